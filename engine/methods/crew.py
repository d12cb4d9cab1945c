"""What the crew learnt, put into an answer by Bayes' rule, without a new fit.

A leak's probability on pipe i becomes p_i · w_i · m_i, rescaled to sum to 1. The weight w_i says how much
more prone to leak the pipe is, and m_i is the chance that all its surveys would have missed a leak there.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from engine.calibration.priors import PRIORS, pipe_prior
from engine.diagnosis.leaks import search_area
from engine.errors import InputError, listed
from engine.methods.table import LOCALIZERS
from engine.network.distances import distances_to_pipe
from engine.network.model import Network
from engine.results import Leak, Localization, Wording
from engine.units import Units

_FLOOR = 1e-15  # far from a leak its probability underflows, and a crew may clear all the rest


@dataclass(frozen=True, eq=False, kw_only=True)
class UpdatedLocalization(Localization):
    """An answer with the crew's findings in it. `leaks` and `search_area` are those still to be sought."""

    original: Localization  # from the readings alone
    missed: np.ndarray  # per link: the chance that its surveys would have missed a leak; 1 without any
    weights: np.ndarray  # per link
    found: tuple[int, ...]  # the pipes on which the crew found a leak
    accounted: tuple[tuple[int, float], ...] = ()  # those that were leaks sought, each with that leak's flow
    surveyed_share: float = 0.0  # of a sought leak's probability, the most that lay on the surveyed pipes

    @property
    def cleared(self) -> np.ndarray:
        """The pipes surveyed with nothing found."""
        return np.setdiff1d(np.flatnonzero(self.missed < 1), self.found).astype(np.intp)

    @property
    def finished(self) -> bool:
        """Whether every leak that the readings call for has been found."""
        return bool(self.accounted) and not self.leaks


def update_search(
    network: Network,
    localization: Localization,
    *,
    cleared: Iterable[str] | Mapping[str, float] = (),
    found: Iterable[str] = (),
    miss_chance: float | None = None,
    weights: Mapping[str, float] | None = None,
    confidence: float = 0.9,
) -> Localization:
    """Put what the crew found, and what is known of the pipes, into an answer. It takes no new fit.

    Args:
        network: The model that the answer was made with.
        localization: From `locate`, or from an earlier call, to whose findings these are added.
        cleared: The IDs of pipes surveyed with nothing found. One that is named twice was surveyed twice.
            A mapping gives each pipe its own chance of a miss.
        found: The IDs of pipes on which a leak was found. It ends the search for a leak whose search area
            is on or beside that pipe. Anywhere else, it is taken for a further leak, and the search goes on.
        miss_chance: That a survey of the leaking pipe finds nothing; by default 0.1.
        weights: By ID, how many times more prone to leak a pipe is than others of its length.
        confidence: The probability that the new search area holds the leak.

    Returns:
        The answer with new scores, ranking, search area and summary. `leaks` are those still to be found.
        A doubt is added once most of the probability has been surveyed. LCSM's scores are no probabilities,
        so they are only scaled by the chance of a miss, and take no weights.

    Raises:
        InputError: An ID is not a pipe's, or a chance or a weight is out of range.
    """
    missed, factors = np.ones((2, len(network.link_ids)))
    leaking = _pipes(network, found)
    if isinstance(localization, UpdatedLocalization):
        missed, factors = localization.missed.copy(), localization.weights.copy()
        leaking, localization = [*localization.found, *leaking], localization.original
    names = [cleared] if isinstance(cleared, str) else list(cleared)
    usual = PRIORS.miss_chance if miss_chance is None else miss_chance
    chances = list(cleared.values()) if isinstance(cleared, Mapping) else [usual] * len(names)
    if not all(0 <= chance < 1 for chance in (usual, *chances)):
        raise InputError("The chance that a survey misses a leak must be at least 0 and below 1, like 0.1.")
    if not all(0 < weight < np.inf for weight in (weights or {}).values()):
        raise InputError("A pipe's weight must be a number above 0.")
    np.multiply.at(missed, _pipes(network, names), chances)
    factors[_pipes(network, weights or {})] *= list((weights or {}).values())

    result = UpdatedLocalization(
        **{field.name: getattr(localization, field.name) for field in fields(Localization)},
        original=localization,
        missed=missed,
        weights=factors,
        found=tuple(dict.fromkeys(leaking)),
    )
    if not LOCALIZERS[result.method].gives_probability:
        result = _rescored(network, result)
    elif result.verdict != "unclear":
        result = _reweighed(network, result, confidence)
    said = (str(words(network, result, network.units)), *progress_sentences(network, result, network.units))
    return replace(result, summary=" ".join(said))


def _pipes(network: Network, names: Iterable[str]) -> list[int]:
    names = [names] if isinstance(names, str) else list(names)
    links = [network.link_index.get(name, -1) for name in names]
    if wrong := [name for name, at in zip(names, links, strict=True) if at < 0 or not network.is_pipe[at]]:
        raise InputError(f"{network.name} has no pipe {listed(wrong)}. Check the IDs.")
    return links


def _reweighed(network: Network, old: UpdatedLocalization, confidence: float) -> UpdatedLocalization:
    scored = np.isfinite(old.pipe_scores)
    accounted = _accounted(network, old)
    sought = [leak for at, leak in enumerate(old.leaks) if at not in accounted]
    # Without a leak, the scores say where one would be.
    before = [leak.probability for leak in sought] if old.leaks else [np.nan_to_num(old.pipe_scores)]
    updates = [_bayes(one + _FLOOR * scored * pipe_prior(network), old) for one in before]
    after, shares, unheard = zip(*updates, strict=True) if updates else ((), (), ())
    leaks = tuple(_moved(network, *pair, confidence) for pair in zip(sought, after, strict=False))

    scores = np.zeros(len(scored))
    for probability in after:  # that any of the leaks is there; this form keeps the smallest ones
        scores += probability * (1 - scores)
    if not after:
        scores[list(accounted.values())] = 1.0
    area = dict.fromkeys(pipe for leak in leaks if old.leak_detected for pipe in leak.search_area)
    result = replace(
        _ranked(network, old, np.where(scored, scores, np.nan), np.array(list(area), dtype=np.intp)),
        leaks=leaks,
        accounted=tuple((pipe, old.leaks[at].flow) for at, pipe in accounted.items()),
        surveyed_share=max(shares, default=0.0),
        leak_probability=1.0 if accounted else _still_leaking(old.leak_probability, max(unheard)),
    )
    if old.leak_detected and leaks:
        result = replace(result, verdict="leak" if any(leak.located for leak in leaks) else "zone")
        result = replace(result, doubts=(*old.doubts, *_exhausted(result, after[int(np.argmax(shares))])))
    return result


def _bayes(probability: np.ndarray, crew: UpdatedLocalization) -> tuple[np.ndarray, float, float]:
    """The posterior, the share that lay on the surveyed pipes, and the chance of hearing nothing there."""
    weighted, surveyed = probability * crew.weights, crew.missed < 1
    inside, outside = weighted[surveyed].sum(), weighted[~surveyed].sum()
    share = inside / (inside + outside)
    if share > PRIORS.most_certain and outside > 0:
        weighted[~surveyed] *= inside / outside * (1 / PRIORS.most_certain - 1)
    joint = weighted / weighted.sum() * np.maximum(crew.missed, _FLOOR**2)
    return joint / joint.sum(), float(share), float(joint.sum())


def _still_leaking(probability: float | None, unheard: float) -> float | None:
    if probability is None:
        return None
    return probability * unheard / (probability * unheard + (1 - probability))


def _accounted(network: Network, crew: UpdatedLocalization) -> dict[int, int]:
    """By a leak's position, the pipe on which it was found. The likeliest pairs are made first."""
    prior, pairs = pipe_prior(network), []
    for pipe in crew.found:
        hops = distances_to_pipe(network, pipe, hops=True)
        for at, leak in enumerate(crew.leaks):
            if leak.probability[pipe] >= prior[pipe] or hops[leak.search_area].min() <= PRIORS.found_within:
                pairs.append((-leak.probability[pipe], at, pipe))
    accounted: dict[int, int] = {}
    for _, at, pipe in sorted(pairs):
        if at not in accounted and pipe not in accounted.values():
            accounted[at] = pipe
    return accounted


def _moved(network: Network, leak: Leak, probability: np.ndarray, confidence: float) -> Leak:
    """The leak with this probability, and the shortest search area that goes with it."""
    pipe = int(probability.argmax())
    area, zone, located = search_area(network, probability, confidence, pipe)
    length = float(network.length[area].sum())
    return replace(
        leak, pipe=pipe, zone=zone, probability=probability, search_area=area, length=length, located=located
    )


def _ranked(
    network: Network, old: UpdatedLocalization, scores: np.ndarray, area: np.ndarray
) -> UpdatedLocalization:
    node_scores = np.full(len(network.node_ids), np.nan)
    for ends in (network.start, network.end):
        np.fmax.at(node_scores, ends, scores)
    # Where the readings' probability has underflowed, the old order is all that is left of them.
    known = np.where(scores > 10 * _FLOOR, scores, -1.0 * (old.missed < 1))
    return replace(
        old,
        pipe_scores=scores,
        node_scores=node_scores,
        ranking=old.ranking[np.argsort(-known[old.ranking], kind="stable")],
        candidate_nodes=np.union1d(network.start[area], network.end[area]),
        search_area=area,
        search_length=float(network.length[area].sum()),
    )


def _rescored(network: Network, old: UpdatedLocalization) -> UpdatedLocalization:
    """LCSM's area gives up the surveyed pipes, and takes as many of the next best."""
    scores = old.pipe_scores * old.missed
    open_pipes = old.ranking[(old.missed[old.ranking] == 1) & (scores[old.ranking] > 0)]
    kept = old.search_area[old.missed[old.search_area] == 1]
    area = np.array(list(dict.fromkeys([*kept, *open_pipes]))[: len(old.search_area)], dtype=np.intp)
    ignored = ("LCSM gives no probabilities, so the pipes' weights were not used.",)
    warnings = old.warnings + ignored * bool((old.weights != 1).any())
    return replace(
        _ranked(network, old, scores, area),
        node_scores=old.node_scores,
        candidate_nodes=old.candidate_nodes,
        warnings=warnings,
    )


def _exhausted(result: UpdatedLocalization, probability: np.ndarray) -> list[str]:
    if result.surveyed_share < PRIORS.mostly_surveyed:
        return []
    missed = probability[result.missed < 1].sum()
    doubt = (
        f"Most of the probability ({_percent(result.surveyed_share)}) has been surveyed without a find. "
        + (f"There is a {_percent(missed)} chance that the crew missed the leak. " if missed >= 0.01 else "")
        + "The model may also be wrong here, so what is left is less sure than its figures say. "
        "Move some loggers, or step-test, before you survey much more."
    )
    return [doubt]


def _percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{min(share, 0.99):.0%}"


def words(network: Network, result: Localization, units: Units) -> Wording:
    """Any localizer's answer in sentences, headline first, also once the search is over."""
    if not (isinstance(result, UpdatedLocalization) and result.finished):
        return LOCALIZERS[result.method].load().words(network, result, units)
    pipes = " and ".join(network.link_ids[pipe] for pipe, _ in result.accounted)
    flow = units.flow_text(sum(flow for _, flow in result.accounted))
    subject = "the leak, on pipe" if len(result.accounted) == 1 else "the leaks, on pipes"
    advice = (
        f"After the repair, the night flow should fall by about {flow}.",
        "If it falls by much less, locate again on new readings.",
    )
    findings = words(network, result.original, units).findings
    return Wording(f"The crew has found {subject} {pipes}.", advice, findings)


def progress_sentences(network: Network, result: Localization, units: Units) -> list[str]:
    """How far the search has come; nothing for an answer from the readings alone."""
    if not isinstance(result, UpdatedLocalization):
        return []
    said, flows, cleared = [], dict(result.accounted), result.cleared
    if len(cleared):
        pipes = f"{len(cleared):,} pipes" if len(cleared) > 1 else "1 pipe"
        text = f"The crew found nothing on {pipes} ({units.length_text(network.length[cleared].sum())})"
        if result.leak_detected and result.leaks:
            whose = "one leak's" if len(result.leaks) > 1 else "the"
            text += f", which held {_percent(result.surveyed_share)} of {whose} probability"
        said.append(f"{text}.")
        if again := int(np.isin(result.search_area, cleared).sum()):
            said.append(f"A survey can miss, so the search area still has {again:,} of the surveyed pipes.")
    for pipe in result.found:
        opening = f"The leak found on pipe {network.link_ids[pipe]}"
        if pipe in flows and not result.finished:
            said.append(f"{opening} is taken for the one of about {units.flow_text(flows[pipe])}.")
        elif pipe not in flows and result.leaks:
            said.append(f"{opening} is too far off to explain the readings, so the search goes on.")
        elif pipe not in flows:
            said.append(f"A leak was {'also ' * result.finished}found on pipe {network.link_ids[pipe]}.")
    if (result.weights != 1).any() and result.leaks:
        said.append("The chances allow for what is known of the pipes' condition.")
    return said
