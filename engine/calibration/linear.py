"""The problem near one guess: a linear Gaussian model of the groups' mean residuals.

Everything is solved in the space of the readings (groups × sensors), so no matrix is nodes × nodes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce

import numpy as np
from scipy import sparse

from engine.calibration.algebra import add_products, mirrored, rounding, with_rounding
from engine.calibration.jacobians import ALL, Jacobians, pieces
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Load, Problem, Unknowns
from engine.hydraulics.sensitivity import Linearisation
from engine.hydraulics.state import compact
from engine.network.model import DAY_S
from engine.progress import tick

_UNFELT = 1e-12  # a variance, summed over the rows, in units of their noise
# The variance that a term's rounding may add to the mean row. Where it saves seconds, more is allowed.
_SLIGHT_ROUNDING, _MOST_ROUNDING, _COSTLY_VALUES = 1e-4, 0.01, 2_500_000
_MOST_KEPT = 2_000_000  # values of one product
_ACTS_LIKE = {"cause_outflow": "outflow", "cause_reading": "sensor"}


@dataclass(frozen=True, eq=False)
class Term:
    """Independent Gaussian values for a family's members, shared over one of LEVELS or over the "window"."""

    name: str
    family: str
    level: str
    variance: np.ndarray  # per member; per group and member where it varies with the demand
    size: str = ""  # the learnt factor that multiplies it, if any
    weight: np.ndarray | float = 1.0  # per instant: a factor on a day's value

    @property
    def is_demand_noise(self) -> bool:
        return self.family == "outflow" and self.level in ("group", "instant")

    def variance_in(self, group: int) -> np.ndarray:
        return self.variance[group] if self.variance.ndim == 2 else self.variance

    @cached_property
    def members(self) -> np.ndarray:
        """Those that have any variance."""
        return np.flatnonzero(np.atleast_2d(self.variance).any(axis=0))

    def multiple_of(self, other: "Term") -> float:
        """The factor from the other's variances to these; 0 if there is none."""
        ours, theirs = self.variance, other.variance
        if (self.family, ours.shape, len(self.members)) != (other.family, theirs.shape, len(other.members)):
            return 0.0
        factor = float(ours.sum() / max(theirs.sum(), 1e-300))
        return factor if (np.abs(ours - factor * theirs) <= 1e-12 * ours).all() else 0.0


@dataclass(frozen=True, eq=False)
class Linear:
    problem: Problem
    groups: list[np.ndarray]  # the reference period's come first
    near: list[Linearisation]
    load: Load
    jacobians: Jacobians
    _kept: list[tuple[Term, object, np.ndarray]] = field(default_factory=list)

    @property
    def group_in_window(self) -> np.ndarray:
        return self.problem.in_window[[rows[0] for rows in self.groups]]

    @cached_property
    def group_of(self) -> np.ndarray:
        """Per instant."""
        labels = np.repeat(np.arange(len(self.groups)), [len(rows) for rows in self.groups])
        return labels[np.argsort(np.concatenate(self.groups))]

    @cached_property
    def _summing(self) -> sparse.csr_array:
        instants = np.arange(len(self.group_of))
        return sparse.csr_array((np.ones(len(instants)), (self.group_of, instants)))

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """Each group's mean of an array with a row per instant."""
        means = self._summing @ values.reshape(len(values), -1) / np.bincount(self.group_of)[:, None]
        return means.reshape(len(self.groups), *values.shape[1:])

    def by_instant(self, values: np.ndarray) -> np.ndarray:
        """Give each instant its group's row."""
        return values[self.group_of]

    def jacobian(self, family: str) -> np.ndarray:
        """What a cause does acts like the unknown of the same kind."""
        if family == "cause_head":
            return self.problem.operation.parts(self.jacobians["operation"])["head"]
        return self.jacobians[_ACTS_LIKE.get(family, family)]

    def effect(self, unknowns: Unknowns) -> np.ndarray:
        """What the tangent says these unknowns add to the readings: instants × sensors."""
        effect, jacobians = np.zeros(self.problem.seen.values.shape), self.jacobians
        steady, passing = [], []  # as outflows, so that one pass over their derivatives does for all
        for family, values in unknowns.items():
            values, family = compact(values), _ACTS_LIKE.get(family, family)
            if not values.any():
                continue
            tick()
            if family == "sensor":
                effect += values
            elif family in ("operation", "cause_head"):
                for rows, block in zip(self.groups, self.jacobian(family), strict=True):
                    effect[rows] += (values if len(values) == 1 else values[rows]) @ block.T
            elif family == "outflow" and len(values) > 1:
                passing.append(values)
            elif len(values) == 1 and family != "gain":
                drawn, metered = jacobians.as_outflows(family, values[None])
                steady.append(np.broadcast_to(drawn, (len(self.groups), *drawn.shape[1:])))
                effect += self.by_instant(metered)[:, 0] if isinstance(metered, np.ndarray) else 0.0
            else:
                for at, rows in enumerate(self.groups):
                    own = values[None] if len(values) == 1 else values[None, rows]
                    effect[rows] += jacobians.times(family, own, slice(at, at + 1))[0]
        for at, rows in enumerate(self.groups) if steady or passing else ():
            drawn = reduce(np.add, [*(one[at] for one in steady), *(one[rows] for one in passing)])
            effect[rows] += jacobians.times("outflow", drawn[None], slice(at, at + 1))[0]
        return effect

    def pull(self, family: str, weights: np.ndarray) -> np.ndarray:
        """Jᵀ·w at each instant: from instants × sensors to instants × members."""
        pulled = np.empty((len(weights), self.jacobians.size(family)))
        for at, rows in enumerate(self.groups):
            pulled[rows] = self.jacobians.pull(family, weights[None, rows], slice(at, at + 1))[0]
        return pulled

    def features(self, term: Term) -> np.ndarray:
        """Instants × independent draws: how a term's draws are shared out over time."""
        problem = self.problem
        match term.level:
            case "static":
                return np.ones((len(problem.times), 1))
            case "window":
                return 1.0 * problem.in_window[:, None]
            case "period":
                return (problem.day[:, None] == np.unique(problem.day)) * np.reshape(term.weight, (-1, 1))
            case "daily":
                harmonics = np.arange(1, PRIORS.daily_harmonics + 1)
                angle = 2 * np.pi * np.outer(problem.times.astype(np.int64) % DAY_S / DAY_S, harmonics)
                weight = 1 / (harmonics * np.sqrt((1 / harmonics**2).sum()))
                return np.hstack([weight * np.sin(angle), weight * np.cos(angle)])
            case _:
                return self.by_instant(np.eye(len(self.groups)))

    def _once(self, term: Term, what: object, make: Callable[[], np.ndarray]) -> np.ndarray:
        """A product that is proportional to a term's variances, as a new array.

        The costly ones are kept, since a term comes again at another level, and in the tangent's next step.
        """
        for other, known, product in self._kept:
            if known == what and (factor := term.multiple_of(other)):
                return factor * product
        product = make()
        if len(term.members) > self.jacobians.sensors and product.size <= _MOST_KEPT:
            self._kept.append((term, what, product.copy()))
        return product

    def own_covariance(self, term: Term) -> np.ndarray:
        """Groups × sensors × sensors: what a term adds within each group."""

        def make() -> np.ndarray:
            own = np.zeros((len(self.groups), self.jacobians.sensors, self.jacobians.sensors))
            if term.family in self.jacobians.diagonals:
                np.einsum("gss->gs", own)[:] = self.jacobians.diagonals[term.family] ** 2 * term.variance
                return own
            for scaled in self._scaled(term):
                own += with_rounding(scaled.transpose(1, 2, 0) @ scaled.transpose(1, 0, 2))
            return own

        return self._once(term, "own", make)

    def _scaled(self, term: Term, groups: slice = ALL, *, exact: bool = False) -> Iterator[np.ndarray]:
        """Members × groups × sensors, in pieces: the effect of each member's standard deviation.

        Unless it is to be `exact`, it has the Jacobians' precision where the rounding stays below the noise.
        """
        members, rows = term.members, len(self.groups) * self.jacobians.sensors
        variance = term.variance[groups] if term.variance.ndim == 2 else term.variance[None]
        allowed = _MOST_ROUNDING if len(members) * rows > _COSTLY_VALUES else _SLIGHT_ROUNDING
        lean = not exact and self.jacobians.precision is np.float32 and len(members) > self.jacobians.sensors
        for piece in pieces(len(members), rows):
            some = members[piece]
            made = partial(self.jacobians.columns, term.family, some, groups, np.sqrt(variance[:, some]).T)
            if lean:
                single = made(np.float32)
                if rounding(rows) * np.vdot(single, single) / len(some) * len(members) < allowed * rows:
                    yield single
                    continue
            yield made()

    def products(self, term: Term, groups: slice = ALL, *, exact: bool = False) -> np.ndarray:
        """Rows × rows: J·Σ·Jᵀ, as if all these groups shared the term. Only the lower triangle is made."""
        rows = len(self.groups[groups]) * self.jacobians.sensors

        def make() -> np.ndarray:
            lower = np.zeros((rows, rows))
            for scaled in self._scaled(term, groups, exact=exact):
                scaled = scaled.reshape(-1, rows)
                if term.family == "resistance":  # no sensor feels that of a branch with none beyond it
                    scaled = scaled[np.vecdot(scaled, scaled) > _UNFELT]
                add_products(lower, scaled)
            return lower

        return self._once(term, (groups, exact), make)

    def covariance(self, terms: list[Term], between: Sequence[tuple[Term, np.ndarray]] = ()) -> np.ndarray:
        """What these lasting terms add, over all rows (groups × sensors).

        `between` has further terms, each with its correlation between every two groups.
        """
        count, sensors = len(self.groups), self.jacobians.sensors
        lower, narrow = np.zeros((count * sensors,) * 2), []
        blocks, alike = lower.reshape(count, sensors, count, sensors), []
        for term in terms:
            shared = self.by_group(self.features(term))
            if term.family == "operation" and term.level != "group":  # these are few, and share one product
                for scaled in self._scaled(term):
                    narrow.append((scaled[:, None] * shared.T[:, :, None]).reshape(-1, count * sensors))
            else:
                alike.append((term, np.eye(count) if term.level == "group" else shared @ shared.T))
        if narrow:
            add_products(lower, np.vstack(narrow))
        for term, coupling in _merged([*alike, *between]):
            if term.family in self.jacobians.diagonals:
                scaled = self.jacobians.diagonals[term.family] * np.sqrt(term.variance)
                np.einsum("gshs->gsh", blocks)[:] += scaled[:, :, None] * scaled.T * coupling[:, None]
            elif np.allclose(coupling, 1.0, rtol=1e-12, atol=0.0):
                lower += self.products(term)
            else:
                self._add_coupled(blocks, term, coupling)
        return mirrored(lower)

    def _add_coupled(self, blocks: np.ndarray, term: Term, coupling: np.ndarray) -> None:
        """Only the blocks of groups that share something of the term are worked out, up to the diagonal."""
        np.einsum("gsgt->gst", blocks)[:] += self.own_covariance(term) * np.diag(coupling)[:, None, None]
        # Each run of earlier groups that a group is coupled with takes one product.
        groups, edges = np.nonzero(np.diff(np.tril(coupling, -1) != 0, prepend=False, append=False))
        runs = [(group, slice(*ends)) for group, ends in zip(groups[::2], edges.reshape(-1, 2), strict=True)]
        sensors, ends = self.jacobians.sensors, np.cumsum([others.stop - others.start for _, others in runs])

        def make() -> np.ndarray:
            """Sensors × (the runs' groups, one after another) × sensors."""
            products = np.zeros((sensors, ends[-1], sensors))
            for scaled in self._scaled(term):
                for (group, others), run in zip(runs, np.split(products, ends[:-1], axis=1), strict=True):
                    run += (scaled[:, group].T @ scaled[:, others].reshape(len(scaled), -1)).reshape(
                        run.shape
                    )
            return products

        if runs:
            products = np.split(self._once(term, runs, make), ends[:-1], axis=1)
            for (group, others), run in zip(runs, products, strict=True):
                blocks[group, :, others] += run * coupling[group, others, None]


def _merged(coupled: list[tuple[Term, np.ndarray]]) -> list[tuple[Term, np.ndarray]]:
    """Terms that differ only by a factor need one product between them."""
    merged: list[tuple[Term, np.ndarray]] = []
    for term, coupling in (one for one in coupled if len(one[0].members)):
        for other, total in merged:
            if factor := term.multiple_of(other):
                total += factor * coupling
                break
        else:
            merged.append((term, coupling.copy()))
    return merged
