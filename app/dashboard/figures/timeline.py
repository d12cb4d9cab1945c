"""A district's days: its measured night flow, each leak's flow, and under them what happened when."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from app.dashboard.figures.style import GREY, literal, new_figure
from app.presentation.display import CATEGORY_COLOURS, day, scale_of
from app.presentation.watch import STATUS, leak_text, note_text
from engine.units import Units
from engine.watch.register import Register, WatchedLeak

NO_LEAK = ("dismissed", "withdrawn")  # so no flow or loss is shown for them
_BORNE_OUT = ("confirmed", "growing", "repaired", "closed")
_COLOURS = CATEGORY_COLOURS[1:]  # the first is too near the night flow's
_NOTES = {
    "sensor": "Sensor",
    "gap": "Gap",
    "inlet": "Inlet",
    "valve": "Valve",
    "demand": "Demand",
    "unclear": "Unclear",
}
_DAY = np.timedelta64(1, "D")
_LABEL_SHARE = 0.14  # of the time axis, kept free before a bar for its label
_LANE_SHARE, _MOST_LANES_SHARE = 0.09, 0.55  # of the height


def leak_colours(register: Register) -> dict[str, str]:
    """By name. A leak keeps its colour as later ones are added."""
    return {leak.name: _COLOURS[at % len(_COLOURS)] for at, leak in enumerate(register.leaks)}


def lanes_of(spans: Sequence[tuple[Any, Any]]) -> list[int]:
    """For each (first, last), a lane in which it meets no other."""
    ends: list[Any] = []
    lanes = [0] * len(spans)
    for at in sorted(range(len(spans)), key=lambda at: spans[at][0]):
        first, last = spans[at]
        lanes[at] = next((lane for lane, end in enumerate(ends) if end < first), len(ends))
        ends[lanes[at] : lanes[at] + 1] = [last]
    return lanes


def _label(leak: WatchedLeak) -> str:
    what = "Leak" if leak.status in _BORNE_OUT else STATUS[leak.status]
    return literal(f"{what} {leak.pipe}" if leak.located else f"{what} in {leak.zone}")


def _hover(text: str) -> str:
    return "<br>".join(map(literal, textwrap.wrap(text, 56)))


def _add_flows(figure: go.Figure, register: Register, units: Units) -> None:
    """A day's value stands at its noon, and a night's at 03:00."""
    scale, days, colours = (
        scale_of("flows", units),
        register.days.astype("datetime64[h]"),
        leak_colours(register),
    )
    for leak in register.leaks:
        if leak.status not in NO_LEAK:
            when = (leak.start + _DAY * np.arange(len(leak.flows))).astype("datetime64[h]") + 12
            figure.add_bar(
                x=when.astype("datetime64[s]"),
                y=scale(np.array(leak.flows)),
                name=_label(leak),
                width=86400e3,
                showlegend=False,
                marker={"color": colours[leak.name], "opacity": 0.55, "line": {"width": 0}},
                hovertemplate=f"%{{x|%-d %b %Y}}: %{{y:.3~g}} {scale.unit}, estimated",
            )
    if np.isfinite(register.night_flow).any():
        figure.add_scatter(
            x=(days + 3).astype("datetime64[s]"),
            y=scale(register.night_flow),
            name="Night flow, measured",
            mode="lines+markers",
            line={"width": 1.4, "color": "#0b4a7a"},
            marker_size=3,
            hovertemplate=f"%{{x|%-d %b %Y}}: %{{y:.3~g}} {scale.unit}",
        )
    if figure.data and register.leaks:
        figure.add_bar(
            x=[None], y=[None], name="Leak flow, estimated", marker={"color": _COLOURS[0], "opacity": 0.55}
        )


def _add_lanes(figure: go.Figure, register: Register, units: Units) -> int:
    """A bar for each leak and each note. Returns how many lanes they take."""
    colours, today = leak_colours(register), register.days[-1] + _DAY
    bars = [(one, _label(one), colours[one.name], leak_text(one, units)) for one in register.leaks]
    every: list[tuple[Any, str, str, str]] = [*bars]
    every += [
        (one, literal(f"{_NOTES[one.kind]} {one.element}".strip()), GREY, note_text(one))
        for one in register.notes
    ]
    spans = [(one.start, today if one.end is None else one.end) for one, *_ in every]
    room = _DAY * int(_LABEL_SHARE * len(register.days) + 1)
    early = [
        first - room < register.days[0] for first, _ in spans
    ]  # such a label follows its bar, or sits on it
    lanes = lanes_of(
        [(a, b + room) if after else (a - room, b) for (a, b), after in zip(spans, early, strict=True)]
    )
    labels = []
    for (one, label, colour, text), (first, last), lane, after in zip(
        every, spans, lanes, early, strict=True
    ):
        figure.add_bar(
            base=[str(first)],
            x=[max((last - first) / _DAY, 1) * 86400e3],
            y=[lane],
            orientation="h",
            yaxis="y2",
            width=0.45,
            marker={
                "color": colour,
                "opacity": 0.75 if getattr(one, "status", "") in ("", *_BORNE_OUT) else 0.25,
            },
            showlegend=False,
            hoverinfo="text",
            hovertext=_hover(text),
        )
        on_it = after and last + room > today
        labels.append(
            {
                "text": label,
                "x": str(last if after and not on_it else first),
                "y": lane,
                "yref": "y2",
                "xanchor": "left" if after else "right",
                "xshift": 6 if after else -6,
                "showarrow": False,
                "font": {"size": 11},
                "bgcolor": "rgba(255,255,255,0.85)",
                "borderpad": 0,
            }
        )
    figure.layout.annotations = labels
    lane_of = {leak.name: lane for leak, lane in zip(register.leaks, lanes, strict=False)}
    alarms = [
        (
            one.time,
            lane_of[one.leak],
            f"{'Placed anew' if one.again else 'Announced'} on {day(one.time)}, at pipe {one.pipe}",
        )
        for one in register.alarms
        if one.leak in lane_of
    ]
    ends = [
        (one.end, lane_of[one.name], f"{STATUS[one.status]}: gone by {day(one.end)}")
        for one in register.leaks
        if one.end is not None
    ]
    for name, points, symbol, colour in (
        ("Announced", alarms, "diamond", "#1c2b36"),
        ("Ended", ends, "square", "#00694d"),
    ):
        if points:
            times, rows, texts = zip(*points, strict=True)
            figure.add_scatter(
                x=[str(time) for time in times],
                y=rows,
                yaxis="y2",
                name=name,
                mode="markers",
                cliponaxis=False,
                marker={"symbol": symbol, "size": 9, "color": colour, "line": {"color": "white", "width": 1}},
                hoverinfo="text",
                hovertext=[_hover(text) for text in texts],
            )
    return max(lanes, default=-1) + 1


def timeline_figure(register: Register, units: Units) -> go.Figure:
    figure = new_figure("", f"Flow ({units.flow})", showlegend=True, barmode="relative", uirevision="kept")
    if not len(register.days):
        figure.add_annotation(text="The timeline shows once a day has been watched.", showarrow=False)
        return figure.update_xaxes(visible=False).update_yaxes(visible=False)
    _add_flows(figure, register, units)
    lanes = _add_lanes(figure, register, units)
    share, margin = min(_LANE_SHARE * lanes, _MOST_LANES_SHARE), _DAY * (len(register.days) // 100)
    span = [str(register.days[0]), str(register.days[-1] + _DAY + margin)]
    figure.update_layout(
        xaxis={
            "type": "date",
            "range": span,
            "tickformat": "%-d %b %Y",
            "nticks": 7,
            "anchor": "y2" if lanes else "y",
        },
        yaxis={"domain": (share + 0.04 * bool(lanes), 1), "rangemode": "tozero", "fixedrange": True},
        legend={"itemclick": False, "itemdoubleclick": False, "traceorder": "normal"},
    )
    if lanes:
        figure.layout.yaxis2 = {
            "domain": (0, share),
            "range": (lanes - 0.5, -0.5),
            "visible": False,
            "fixedrange": True,
        }
    return figure
