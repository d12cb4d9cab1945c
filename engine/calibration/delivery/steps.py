"""From a search for standing faults to a calibrated file, and EPANET's verdict on that file."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from engine.calibration.delivery.comparison import compare, complaints, logged_operation
from engine.calibration.delivery.fitting import fit_for_file
from engine.calibration.delivery.limits import limits, odd_pipes
from engine.calibration.delivery.report import CalibrationReport
from engine.calibration.delivery.writing import write_fit, write_start, written_resistance
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.problem import Unknowns
from engine.errors import listed
from engine.network.changes import ChangedModel, ModelChange
from engine.network.model import Network
from engine.network.reader import parse_network
from engine.network.replay import run_start
from engine.progress import Progress, part
from engine.readings.model import Channel, Readings
from engine.results import Finding, Localization


def deliver(
    network: Network,
    fitted: Readings,
    compared: Readings,
    left_out: Collection[tuple[str, str]],
    search: Localization,
    errors: ModelErrors,
    centre: Unknowns,
    progress: Progress,
) -> tuple[CalibrationReport, np.ndarray, bool]:
    """The report, each link's factor on its head loss in the file, and whether the fit settled.

    The model is fitted to `fitted`. `compared` has more instants, and the sensors that were `left_out` too.
    """
    findings = () if search.verdict == "unclear" else search.findings
    offsets = {one.element: one.size for one in findings if one.cause == "elevation"}
    rises = {one.element: one.size for one in findings if one.cause == "setting"}
    valves = [one for one in findings if one.cause == "status"]
    turned = [one for one in valves if not network.controlled[network.link_index[one.element]]]
    pressures = fitted.pressures.values - [offsets.get(name, 0.0) for name in fitted.pressures.ids]
    fitted = replace(fitted, pressures=Channel(fitted.pressures.ids, pressures))

    fit = partial(fit_for_file, readings=fitted, errors=errors, centre=centre, rises=rises)
    base, changes, about_leaks = _with_faults(network, search, turned)
    found = fit(base, progress=part(progress, 0, 0.4 if turned else 0.8))
    if turned:  # one that is only throttled is better taken for a rough pipe
        unturned, fewer, _ = _with_faults(network, search, [])
        rival = fit(unturned, progress=part(progress, 0.4, 0.8))
        if found.misfit > PRIORS.clearly_worse * rival.misfit:
            base, changes, found, turned = unturned, fewer, rival, []

    progress(0.8, "Writing the calibrated model")
    model, start = ChangedModel(base), run_start(network, compared.times[0])
    notes = write_fit(model, found)
    logged = logged_operation(network, compared.without(left_out))
    if logged:
        write_start(model, logged, int((compared.times[0] - start).astype(np.int64)))
    first, last = (str(time).replace("T", " ")[:16] for time in compared.times[[0, -1]])
    model.editor.remark(f"Calibrated by Seepline to readings from {first} to {last}")
    written = _read(model)
    runs = partial(compare, (network, written), start, compared, left_out)
    sensors = unaided = runs(None, part(progress, 0.85, 0.92 if logged else 1))
    if logged:  # a pump that starts an hour late would hide all that the calibration has gained
        followed = zip(unaided, runs(logged, part(progress, 0.92, 1)), strict=True)
        sensors = tuple(own if own.kind == "levels" else other for own, other in followed)

    resistance = written_resistance(found)
    actions = [*about_leaks, *_about_findings(offsets, valves, turned), *odd_pipes(network, resistance)]
    unexplained = tuple(one for one in sensors if one.kind != "pressures" or one.sensor not in offsets)
    warnings = [*notes, *complaints(unexplained), *_new_warnings(network, written), *found.fit.warnings()]
    if not found.settled:
        warnings.insert(
            0,
            "The model could not be brought to follow the readings, so do not rely on the calibrated file. "
            "Check the units, which element each column belongs to, and the valves' statuses.",
        )
    report = CalibrationReport(
        inp=written.original,
        times=compared.times,
        sensors=sensors,
        unaided=unaided if logged else (),
        search=search,
        actions=tuple(actions),
        limits=tuple(limits(base, found)),
        changes=(*changes, *model.changes),
        warnings=tuple(warnings),
    )
    return report, resistance, found.settled


def _read(model: ChangedModel) -> Network:
    written = parse_network(model.editor.data(), f"{model.network.name}, as calibrated")
    return replace(written, name=model.network.name, start_day=model.network.start_day)


def _with_faults(
    network: Network, search: Localization, turned: list[Finding]
) -> tuple[Network, list[ModelChange], list[str]]:
    """The model with these valves turned and the located leaks put in; and sentences on the leaks."""
    model, said = ChangedModel(network), []
    for valve in turned:
        model.set_status(network.link_index[valve.element], valve.what == "closed", "Check it on site.")
    pressure = network.day.heads.mean(axis=0) - network.elevation
    lost = np.zeros(len(pressure))
    for leak in search.leaks if search.verdict in ("leak", "zone", "weak") else ():
        ends = [network.start[leak.pipe], network.end[leak.pipe]]
        ends = [node for node in ends if network.is_junction[node] and pressure[node] > 1]
        if search.leak_detected and leak.located and ends:
            lost[ends] += leak.flow / len(ends)
            said.append(
                f"The file has the leak near {network.link_ids[leak.pipe]} as emitters at "
                f"{' and '.join(network.node_ids[node] for node in ends)}, so that it does not pass for "
                "roughness. Take them out after the repair."
            )
        else:
            said.append(
                f"A possible leak in {network.zones[leak.zone].name} is not in the file. If it is real, "
                "the fitted demand and roughness there have taken it up."
            )
    if search.verdict == "unclear":
        said.append(
            "If there is a leak or a wrongly set valve, the fitted demand and roughness have taken it up."
        )
    for node in np.flatnonzero(lost).tolist():
        model.add_emitter(node, lost[node], pressure[node], "A suspected leak. Take it out after the repair.")
    return _read(model) if model.changes else network, model.changes, list(dict.fromkeys(said))


def _about_findings(offsets: dict[str, float], valves: list[Finding], turned: list[Finding]) -> list[str]:
    said = [
        f"{one.element} is {'closed' if one.what == 'closed' else 'open'} in the file. Check it on site."
        if one in turned
        else f"{one.element} keeps its status in the file, since a control sets it or turning it fits worse."
        for one in valves
    ]
    return said + [
        f"The fit allows for the offset at {listed(list(offsets))}. The file keeps its elevations, since a "
        "logger's zero may be at fault, so that offset remains in the table."
    ] * bool(offsets)


def _new_warnings(network: Network, written: Network) -> list[str]:
    """EPANET's complaints about the calibrated file that it did not have about the original."""
    old, new = ({text.partition("EPANET warns")[2] for text in one.warnings} for one in (network, written))
    return [f"After calibration, EPANET warns{text}" for text in sorted(new - old - {""})]
