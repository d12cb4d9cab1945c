"""How much more prone to leak each pipe is than others of its length, from a table of its condition."""

from dataclasses import dataclass

import numpy as np

from engine.calibration.priors import PRIORS, pipe_prior
from engine.errors import listed
from engine.network.model import Network
from engine.readings.parsing.words import vocabulary, words
from engine.readings.pipe_table import PipeTable

_MATERIALS = {  # the first with a word of the cell takes it, so "ductile iron" is not cast iron
    "ductile iron": vocabulary("ductile di dip dicl ggg duktil ductil"),
    "galvanised iron": vocabulary("galvanised galvanized galv gi gs"),
    "asbestos cement": vocabulary("asbestos ac acp az fibrocemento amiante transite"),
    "cast iron": vocabulary("cast spun grey gray ci cip cicl si gg grauguss fonte iron"),
    "PVC": vocabulary("pvc upvc pvcu mpvc opvc mopvc pvco polyvinyl"),
    "polyethylene": vocabulary("pe pe80 pe100 hdpe mdpe hppe ldpe pehd pead polyethylene polythene poly"),
    "steel": vocabulary("steel st stl ms mscl stahl acier acero"),
    "concrete": vocabulary("concrete conc pccp rcp psc beton"),
}


def _material_weights() -> dict[str, float]:
    return {
        "cast iron": PRIORS.brittle_iron_weight,
        "galvanised iron": PRIORS.brittle_iron_weight,
        "asbestos cement": PRIORS.cement_weight,
        "steel": PRIORS.steel_weight,
        "ductile iron": PRIORS.sound_material_weight,
        "PVC": PRIORS.sound_material_weight,
        "concrete": PRIORS.sound_material_weight,
        "polyethylene": PRIORS.polyethylene_weight,
    }


@dataclass(frozen=True)
class PipeWeights:
    weights: dict[str, float]  # by ID, as `update_search` takes them; the average pipe has 1
    reasons: dict[str, str]  # by ID, like "cast iron, laid 1931, 2 bursts"
    rules: tuple[str, ...]  # how they were reached, in sentences
    warnings: tuple[str, ...]


def weigh_pipes(network: Network, table: PipeTable) -> PipeWeights:
    """Each fact is a factor about 1, so a pipe that lacks it counts as average."""
    prior, weight = pipe_prior(network), np.ones(len(network.link_ids))
    reasons: dict[int, list[str]] = {}
    rules = []

    def scale(factors: dict[int, float]) -> None:
        pipes, values = list(factors), np.array(list(factors.values()))
        weight[pipes] *= values / np.average(values, weights=prior[pipes])

    def say(texts: dict[int, str]) -> None:
        for pipe, text in texts.items():
            reasons.setdefault(pipe, []).append(text)

    named = {text: _material(text) for text in dict.fromkeys(table.material.values())}
    if materials := {pipe: name for pipe, text in table.material.items() if (name := named[text])}:
        usual = _material_weights()
        scale({pipe: usual[name] for pipe, name in materials.items()})
        say(materials)
        present = set(materials.values())
        ratios = ", ".join(f"{name} {value:g}" for name, value in usual.items() if name in present)
        rules.append(f"Materials are taken to leak in these ratios: {ratios}.")
    if table.laid or table.age:
        for ages in filter(None, ({pipe: -year for pipe, year in table.laid.items()}, table.age)):
            youngest = min(ages.values())
            scale({pipe: 2 ** ((age - youngest) / PRIORS.doubling_years) for pipe, age in ages.items()})
        say({pipe: f"laid {year:.0f}" for pipe, year in table.laid.items()})
        say({pipe: f"{age:.0f} years old" for pipe, age in table.age.items()})
        rules.append(f"A pipe's chance of a leak is taken to double every {PRIORS.doubling_years} years.")
    if any(table.bursts.values()):
        # Bursts come as a Poisson process, at a rate that has a gamma prior about the pipe's usual one.
        counts = np.bincount(list(table.bursts), list(table.bursts.values()), len(weight))
        covered = np.isin(np.arange(len(weight)), list(table.bursts)) if not all(table.bursts.values()) else 1
        expected = counts.sum() * covered * prior * weight / (covered * prior * weight).sum()
        weight *= (PRIORS.burst_shape + counts) / (PRIORS.burst_shape + expected)
        say({pipe: f"{n:.0f} burst{'s' * (n != 1)}" for pipe, n in table.bursts.items() if n})
        rules.append(
            f"A pipe that has burst is likelier to leak again. Its weight is multiplied by "
            f"({PRIORS.burst_shape} + its bursts) / ({PRIORS.burst_shape} + the number to expect of it)."
        )
    weight = weight.clip(1 / PRIORS.most_pipe_weight, PRIORS.most_pipe_weight)
    if table.weight:
        weight[list(table.weight)] *= list(table.weight.values())
        say({pipe: f"your weight {value:g}" for pipe, value in table.weight.items()})
        rules.append("Your own weights multiply the chances as they stand.")
    unknown = [text for text, name in named.items() if not name]
    doubts = [f"These materials are not known, and count as average: {listed(unknown)}."] * bool(unknown)
    return PipeWeights(
        {network.link_ids[pipe]: float(weight[pipe]) for pipe in np.flatnonzero(network.is_pipe)},
        {network.link_ids[pipe]: ", ".join(texts) for pipe, texts in reasons.items()},
        tuple(rules),
        (*table.warnings, *doubts),
    )


def _material(text: str) -> str | None:
    own = {*words(text.lower()), "".join(words(text))}  # "uPVC" is one word, and so is "C.I."
    return next((name for name, known in _MATERIALS.items() if known & own), None)
