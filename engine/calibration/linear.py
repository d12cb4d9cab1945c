"""The problem near one guess: a linear Gaussian model of the groups' mean residuals.

Everything is solved in the space of the readings (groups × sensors), so no matrix is nodes × nodes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from engine.calibration.algebra import add_products, mirrored, rounding, with_rounding
from engine.calibration.jacobians import ALL, Jacobians, pieces
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Load, Problem, Unknowns
from engine.hydraulics.sensitivity import Linearisation
from engine.hydraulics.state import compact, repeated
from engine.network.model import DAY_S
from engine.progress import tick

_UNFELT = 1e-8  # a variance, summed over the rows, in units of their noise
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
        return np.flatnonzero(self.variance if self.variance.ndim == 1 else self.variance.max(axis=0))

    def multiple_of(self, other: "Term") -> float:
        """The factor from the other's variances to these; 0 if there is none."""
        ours, theirs = self.variance, other.variance
        if (self.family, ours.shape, len(self.members)) != (other.family, theirs.shape, len(other.members)):
            return 0.0
        factor = float(ours.sum() / max(theirs.sum(), 1e-300))
        return factor if (np.abs(ours - factor * theirs) <= 1e-12 * ours).all() else 0.0


Coupled = list[tuple[Term, np.ndarray]]  # terms, each with its correlation between every two groups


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
    def _membership(self) -> tuple[np.ndarray, np.ndarray]:
        """Groups × instants, and each group's count."""
        member = 1.0 * (self.group_of == np.arange(len(self.groups))[:, None])
        return member, member.sum(axis=1, keepdims=True)

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """Each group's mean of an array with a row per instant, and no gaps."""
        member, counts = self._membership
        means = member @ values.reshape(len(values), -1) / counts
        return means.reshape(len(self.groups), *values.shape[1:])

    @cached_property
    def busy_spread(self) -> np.ndarray:
        """Groups × nodes: what the demand noise by day is proportional to."""
        return self.by_group(self.load.spread * self.load.busy[:, None])

    @cached_property
    def mean_spread(self) -> np.ndarray:
        """Per node: the load's spread, over all instants."""
        return self.load.spread.mean(axis=0)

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
        effect, drawing = self._direct_effect(unknowns)
        if any(len(values) > 1 for _, values in drawing):
            for at, rows in enumerate(self.groups):
                own = [
                    (family, values[None] if len(values) == 1 else values[None, rows])
                    for family, values in drawing
                ]
                effect[rows] += self._drawn(own, slice(at, at + 1))[0]
        elif drawing:
            steady = [(family, values[None]) for family, values in drawing]
            effect += self.by_instant(self._drawn(steady)[:, 0])
        return effect

    def mean_effect(self, unknowns: Unknowns) -> np.ndarray:
        """Each group's mean of the `effect`."""
        effect, drawing = self._direct_effect(unknowns)
        means = [
            (family, self.by_group(repeated(values, len(effect)))[:, None]) for family, values in drawing
        ]
        return self.by_group(effect) + (self._drawn(means)[:, 0] if means else 0.0)

    def _direct_effect(self, unknowns: Unknowns) -> tuple[np.ndarray, list[tuple[str, np.ndarray]]]:
        """That of the small families; and the others, which act through outflows."""
        effect, drawing = np.zeros(self.problem.seen.values.shape), []
        for family, values in unknowns.items():
            values, family = compact(values), _ACTS_LIKE.get(family, family)
            if not values.any():
                continue
            if family in self.jacobians.diagonals:
                effect += values * self.by_instant(self.jacobians.diagonals[family])
            elif family in ("operation", "cause_head"):
                for rows, block in zip(self.groups, self.jacobian(family), strict=True):
                    effect[rows] += (values if len(values) == 1 else values[rows]) @ block.T
            else:
                drawing.append((family, values))
        return effect, drawing

    def _drawn(self, drawing: list[tuple[str, np.ndarray]], groups: slice = ALL) -> np.ndarray:
        """Groups × rows × sensors. All are taken as outflows, so one pass over those derivatives does."""
        tick()
        parts = (self.jacobians.as_outflows(family, values, groups) for family, values in drawing)
        drawn, metered = (reduce(np.add, some) for some in zip(*parts, strict=True))
        return self.jacobians.times("outflow", drawn, groups) + metered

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
        """A product that is proportional to a term's variances. It may not be written to.

        The costly ones are kept, since a term comes again at another level, and in the tangent's next step.
        """
        for other, known, product in self._kept:
            if known == what and (factor := term.multiple_of(other)):
                return factor * product
        product = make()
        if len(term.members) > self.jacobians.sensors and product.size <= _MOST_KEPT:
            product.flags.writeable = False
            self._kept.append((term, what, product))
        return product

    def own_covariance(self, term: Term) -> np.ndarray:
        """Groups × sensors × sensors: what a term adds within each group."""

        def make() -> np.ndarray:
            own = np.zeros((len(self.groups), self.jacobians.sensors, self.jacobians.sensors))
            if term.family in self.jacobians.diagonals:
                np.einsum("gss->gs", own)[:] = self.jacobians.diagonals[term.family] ** 2 * term.variance
                return own
            for scaled in self._scaled(self._felt(term)):
                own += with_rounding(scaled.transpose(1, 2, 0) @ scaled.transpose(1, 0, 2))
            return own

        return self._once(term, "own", make)

    def _felt(self, term: Term) -> Term:
        """One with fewer members and the same covariance.

        Between two groups, that holds only if the variances are the same in both.
        """
        if term.family == "outflow" and len(term.members) > self.jacobians.sensors:
            return replace(term, variance=self.problem.dead_ends.at_roots(term.variance))
        if term.family == "resistance":
            return replace(term, variance=term.variance * self.problem.dead_ends.felt)
        return term

    def _most_in_single(self, family: str, members: int) -> float:
        """What each of so many members may add to the rows' variances, if single precision is to do."""
        rows = len(self.groups) * self.jacobians.sensors
        allowed = _MOST_ROUNDING if self.jacobians.size(family) * rows > _COSTLY_VALUES else _SLIGHT_ROUNDING
        return allowed * rows / rounding(rows) / members if members > self.jacobians.sensors else 0.0

    def _scaled(self, term: Term, groups: slice = ALL, *, exact: bool = False) -> Iterator[np.ndarray]:
        """Members × groups × sensors, in pieces: the effect of each member's standard deviation.

        Unless it is to be `exact`, it has the Jacobians' precision where the rounding stays below the noise.
        """
        members, jacobians = term.members, self.jacobians
        variance = term.variance[groups] if term.variance.ndim == 2 else term.variance[None]
        lean = not exact and jacobians.precision is np.float32
        most = self._most_in_single(term.family, len(members)) if lean else 0.0
        least = _UNFELT if term.family == "resistance" else 0.0  # many pipes have next to no effect
        for piece in pieces(len(members), len(self.groups) * jacobians.sensors):
            some = members[piece]
            deviations = np.sqrt(variance[:, some]).T
            scaled = jacobians.columns(term.family, some, groups, deviations, np.float32 if most else float)
            if not most:
                yield scaled
                continue
            squares = np.einsum("mgs,mgs->m", scaled, scaled)
            # Where single precision will not do for all, that is often the fault of a few.
            strong = (squares > most) & (squares.mean() > most)
            weak = ~(strong | (squares <= least))
            if weak.any():
                yield scaled if weak.all() else scaled[weak]
            if strong.any():
                yield scaled[strong].astype(float)

    def products(self, term: Term, groups: slice = ALL, *, exact: bool = False) -> np.ndarray:
        """Rows × rows: J·Σ·Jᵀ, as if all these groups shared the term. Only the lower triangle is made."""
        rows = len(self.groups[groups]) * self.jacobians.sensors

        def make() -> np.ndarray:
            lower, felt = np.zeros((rows, rows)), self._felt(term) if term.variance.ndim == 1 else term
            for scaled in self._scaled(felt, groups, exact=exact):
                add_products(lower, scaled.reshape(-1, rows))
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
        coupled: dict[str, Coupled] = {}  # by the family whose derivatives they take
        for term, coupling in _merged([*alike, *between]):
            if term.family in self.jacobians.diagonals:
                scaled = self.jacobians.diagonals[term.family] * np.sqrt(term.variance)
                np.einsum("gshs->gsh", blocks)[:] += scaled[:, :, None] * scaled.T * coupling[:, None]
            elif np.tril(coupling, -1).any():
                family = "outflow" if term.family == "share" else term.family
                coupled.setdefault(family, []).append((term, coupling))
            else:
                own = self.own_covariance(term) * np.diag(coupling)[:, None, None]
                np.einsum("gsgt->gst", blocks)[:] += own
        for family, some in coupled.items():
            if len(some) == 1 and np.abs(some[0][1] - 1).max() < 1e-12:
                lower += self.products(some[0][0])
            else:
                self._add_coupled(blocks, family, some)
        return mirrored(lower)

    def _add_coupled(self, blocks: np.ndarray, family: str, coupled: Coupled) -> None:
        """The block of groups g and h is J_g·W·J_hᵀ, up to the diagonal.

        W has each member's covariance between the two groups, so one product serves all these terms.
        """
        jacobians, sensors, rows = (
            self.jacobians,
            self.jacobians.sensors,
            len(blocks) * self.jacobians.sensors,
        )
        runs = self._between_groups(family, coupled)
        members = np.flatnonzero(np.any([between.any(axis=0) for _, between in runs], axis=0))
        for piece in pieces(len(members), 4 * rows):
            some = members[piece]
            columns = jacobians.columns(family, some, dtype=jacobians.precision)
            squares = np.vecdot(columns, columns)
            total = sum(squares[:, run.stop - 1] @ between[-1, some] for run, between in runs)
            dtype = columns.dtype if total / len(some) < self._most_in_single(family, len(members)) else float
            columns = columns.transpose(1, 2, 0).astype(dtype, order="C")
            for run, between in runs:
                group, weighed = (
                    run.stop - 1,
                    columns[run] * between.take(some, axis=1).astype(dtype)[:, None],
                )
                products = (columns[group] @ weighed.reshape(-1, len(some)).T).reshape(sensors, -1, sensors)
                with_rounding(products[:, -1], rows)
                blocks[group, :, run] += products

    def _between_groups(self, family: str, coupled: Coupled) -> list[tuple[slice, np.ndarray]]:
        """For each group: those from the first that it is coupled with up to itself, and W's diagonals."""
        couplings, runs = np.array([coupling for _, coupling in coupled]), []
        deviations = np.empty((len(coupled), len(self.groups), self.jacobians.size(family)))
        for own, (term, _) in zip(deviations, coupled, strict=True):
            own[:] = np.sqrt(term.variance) * (self.jacobians.unmetered if term.family == "share" else 1.0)
        for group, linked in enumerate(np.tril(couplings.any(axis=0))):
            if linked.any():
                run = slice(linked.argmax(), group + 1)
                parts = couplings[:, group, run], deviations[:, group], deviations[:, run]
                between = np.einsum("th,tm,thm->hm", *parts)
                runs.append(
                    (run, self.problem.dead_ends.at_roots(between) if family == "outflow" else between)
                )
        return runs


def _merged(coupled: Coupled) -> Coupled:
    """Terms that differ only by a factor need one product between them."""
    merged: Coupled = []
    for term, coupling in (one for one in coupled if len(one[0].members)):
        for other, total in merged:
            if factor := term.multiple_of(other):
                total += factor * coupling
                break
        else:
            merged.append((term, coupling.copy()))
    return merged
