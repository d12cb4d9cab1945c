"""Everything that a hand-over says, gathered from a saved run or from a command line."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from app import VERSION
from app.presentation.units import chosen_units, summary_in
from app.workspace import Run, StoredFile, Workspace, loading
from app.workspace.rows import now
from app.workspace.scoring import found_pipe, score
from engine.errors import InputError
from engine.methods.table import LOCALIZERS
from engine.network.model import Network
from engine.readings.model import Readings
from engine.results import Localization
from engine.studies.metrics import Kpis
from engine.units import Units


@dataclass(frozen=True, eq=False)
class HandOver:
    title: str
    network: Network
    readings: Readings  # without the sensors that were left out
    localization: Localization
    reference: tuple[str, str]
    window: tuple[str, str]
    methods: dict[str, Any]  # from `methods_used`
    files: Sequence[StoredFile]
    units: Units
    reading: dict[str, Any] = field(default_factory=dict)  # the options that the readers were given
    excluded: Sequence[Sequence[str]] = ()
    crs: str = ""
    notes: str = ""
    leak_pipe: str = ""
    kpis: Kpis | None = None
    created: str = field(default_factory=now)
    version: str = VERSION

    @property
    def warnings(self) -> list[str]:
        return list(
            dict.fromkeys([*self.network.warnings, *self.readings.warnings, *self.localization.warnings])
        )

    @property
    def summary(self) -> str:
        return summary_in(self.network, self.localization, self.units)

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
        localization=localization,
        reference=tuple(run.request["reference"]),
        window=tuple(run.request["window"]),
        methods=workspace.result(run, "methods"),
        files=run.files,
        units=chosen_units(network, units or investigation.choices.get("units")),
        reading=run.reading,
        excluded=excluded,
        crs=investigation.crs,
        notes=investigation.notes,
        leak_pipe=found_pipe(workspace, run),
        kpis=score(workspace, run),
        created=run.created,
        version=run.version,
    )
