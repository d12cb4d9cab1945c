"""Everything that a hand-over says, gathered from a saved run or from a command line."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from app import VERSION
from app.presentation.display import moment
from app.presentation.findings import leak_numbers, walks_of
from app.presentation.history import crew_notes
from app.presentation.moves import gain_sentence, move_text
from app.presentation.night import night_sentence
from app.presentation.units import chosen_units, wording
from app.streets.coordinates import along, pipe_line
from app.streets.places import Places, Position
from app.streets.stored import places_of
from app.streets.walks import Walk
from app.workspace import Run, StoredFile, Workspace, loading
from app.workspace.fieldwork import Fieldwork, fieldwork_of, present_answer, present_suggestion, water_price
from app.workspace.rows import now
from app.workspace.scoring import found_pipe, score
from engine.errors import InputError
from engine.methods.crew import UpdatedLocalization, progress_sentences
from engine.methods.next_loggers import Suggestion
from engine.methods.table import LOCALIZERS
from engine.network.model import Network
from engine.readings.model import Readings, to_time
from engine.results import Finding, Localization, Wording
from engine.studies.metrics import Kpis
from engine.units import Units

_CAUSES = {"demand": "Customer", "status": "Valve"}  # any other cause goes by its own name


@dataclass(frozen=True, eq=False)
class PlacedFinding:
    """Something other than a leak, with its place."""

    letter: str  # its mark on the map
    element: str
    title: str  # like "A: Valve at V12"
    sentence: str
    where: str
    xy: np.ndarray
    placed: bool  # False where the model gives no coordinates, and `xy` is schematic
    position: Position | None


@dataclass(frozen=True, eq=False)
class HandOver:
    """One answer, with all that the report and the files say about it."""

    title: str
    network: Network
    readings: Readings  # without the sensors that were left out
    localization: Localization  # with the fieldwork in it
    reference: tuple[str, str] | None
    window: tuple[str, str]
    methods: dict[str, Any]  # from `methods_used`
    files: Sequence[StoredFile]
    units: Units
    places: Places  # of `network`
    reading: dict[str, Any] = field(default_factory=dict)  # the options that the readers were given
    excluded: Sequence[Sequence[str]] = ()
    notes: str = ""
    leak_pipe: str = ""
    kpis: Kpis | None = None
    fieldwork: Fieldwork = field(default_factory=Fieldwork)
    water_price: float | None = None  # of a m³
    suggestion: Suggestion | None = None  # of where to move loggers
    created: str = field(default_factory=now)
    version: str = VERSION
    missing_pictures: list[str] = field(default_factory=list, init=False)  # why; filled as maps are drawn

    @property
    def warnings(self) -> list[str]:
        sources: Any = filter(
            None, (self.network, self.readings, self.fieldwork.table, self.localization, self.suggestion)
        )
        return list(dict.fromkeys(text for source in sources for text in source.warnings))

    @property
    def map_warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.places.warnings, *self.missing_pictures]))

    @cached_property
    def wording(self) -> Wording:
        return wording(self.network, self.localization, self.units)

    @property
    def progress(self) -> str:
        """How far the crew's search has come; empty before it begins."""
        return " ".join(progress_sentences(self.network, self.localization, self.units))

    @property
    def first_answer(self) -> str:
        """What the readings alone said, before any fieldwork."""
        found = self.localization
        original = found.original if isinstance(found, UpdatedLocalization) else found
        return str(wording(self.network, original, self.units))

    @property
    def night(self) -> str:
        """What the night flow implies; empty where there is a reference period."""
        found = self.localization
        return night_sentence(found.night, self.units, self.water_price) if found.standing else ""

    @property
    def next_moves(self) -> list[str]:
        """What the suggested moves should gain, and then each move."""
        if self.suggestion is None:
            return []
        moves = (move_text(self.places, move) for move in self.suggestion.moves)
        return [gain_sentence(self.suggestion, self.units), *moves]

    @property
    def summary(self) -> str:
        return str(self.wording)

    @property
    def cannot_tell(self) -> bool:
        return self.localization.verdict == "unclear"

    @property
    def periods(self) -> dict[str, str]:
        named = {"Window": self.window, "Reference period": self.reference}
        return {
            name: " to ".join(moment(to_time(end)) for end in ends) if ends else "none"
            for name, ends in named.items()
        }

    @property
    def statement(self) -> list[tuple[str, str]]:
        """What must travel with any list of pipes, as labels and sentences."""
        said, reference = self.wording, self.places.site.reference
        return [
            ("Answer", " ".join((said.headline, *said.details))),
            *([("Search so far", self.progress)] if self.progress else []),
            *(("Doubt", doubt) for doubt in self.localization.doubts),
            *((f"Finding {one.letter}", one.sentence) for one in self.findings),
            *([("Where next", " ".join(self.next_moves))] if self.suggestion else []),
            *([("Night flow", self.night)] if self.localization.night else []),
            *((name, f"{period}.") for name, period in self.periods.items()),
            *(
                ("Positions", text)
                for text in (self.places.crs_problem, reference and reference.wgs84.caveat)
                if text
            ),
        ]

    @property
    def in_words(self) -> str:
        """The statement as one paragraph."""
        return " ".join(text if name == "Answer" else f"{name}: {text}" for name, text in self.statement)

    @property
    def survey(self) -> np.ndarray:
        """The pipes to survey, best first."""
        return self.localization.search_area[: 0 if self.cannot_tell else None]

    @cached_property
    def crew_notes(self) -> dict[str, str]:
        return crew_notes(self.fieldwork)

    @cached_property
    def leak_numbers(self) -> dict[int, int]:
        return leak_numbers(self.localization)

    @cached_property
    def walks(self) -> list[Walk]:
        return [] if self.cannot_tell else walks_of(self.places, self.localization)

    def chance(self, pipes: list[int]) -> float:
        """That the leak whose area holds these pipes is on one of them. Never certainty."""
        found, number = self.localization, self.leak_numbers.get(pipes[0])
        scores = found.leaks[number - 1].probability if number else found.pipe_scores
        return min(float(scores[pipes].sum()), 0.99)

    @cached_property
    def findings(self) -> list[PlacedFinding]:
        pairs = zip(self.localization.findings, self.wording.findings, strict=True)
        return [self._placed(at, *pair) for at, pair in enumerate(pairs)]

    def _placed(self, at: int, finding: Finding, sentence: str) -> PlacedFinding:
        network, places = self.network, self.places
        if finding.on == "link":
            link = network.link_index[finding.element]
            xy, placed = along(pipe_line(network, link), 0.5), places.placed[link]
            where, position = places.where(link), places.link_position(link)
        else:
            node = network.node_index[finding.element]
            xy, placed = network.xy[node], network.located[node]
            where, position = places.where_node(node), places.node_position(node)
        letter = chr(ord("A") + at % 26) + (str(at // 26 + 1) if at >= 26 else "")
        cause = _CAUSES.get(finding.cause) or finding.cause.replace("_", " ").capitalize()
        title = f"{letter}: {cause} at {finding.element}"
        return PlacedFinding(letter, finding.element, title, sentence, where, xy, bool(placed), position)

    @property
    def score_name(self) -> str:
        return LOCALIZERS[self.localization.method].score_name


def case_of(workspace: Workspace, run: Run, units: str | None = None) -> HandOver:
    """`units` is "model" or one of UNIT_SYSTEMS; by default, the investigation's choice."""
    investigation = workspace.get(run.investigation)
    localization = workspace.result(run, "localization")
    if run.kind != "locate" or not isinstance(localization, Localization):
        raise InputError("This run has no leak map to hand over. Wait for it, or repeat it.")
    network, excluded = loading.network(workspace, run), run.request.get("excluded") or ()
    return HandOver(
        title=investigation.name,
        network=network,
        # Unchecked: a question that a later reader asks must not cost an old run its report.
        readings=loading.inspection(workspace, run).readings.without(excluded),
        localization=present_answer(workspace, run),
        reference=tuple(run.request.get("reference") or ()) or None,
        window=tuple(run.request["window"]),
        methods=workspace.result(run, "methods"),
        files=(*run.files, *investigation.of("pipes")),
        units=chosen_units(network, units or investigation.choices.get("units")),
        reading=run.reading,
        excluded=excluded,
        places=places_of(workspace, run),
        notes=investigation.notes,
        leak_pipe=found_pipe(workspace, run),
        kpis=score(workspace, run),
        fieldwork=fieldwork_of(workspace, run),
        water_price=water_price(investigation),
        suggestion=present_suggestion(workspace, run),
        created=run.created,
        version=run.version,
    )
