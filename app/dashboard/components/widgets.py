"""Small pieces that every page uses. Text is always passed as text, never as markup."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Literal

import dash_ag_grid as ag
import dash_mantine_components as dmc
from dash import dcc, html

from app.workspace import Run, StoredFile

BLANK = {"data": [], "layout": {"xaxis": {"visible": False}, "yaxis": {"visible": False}}}  # a figure
_ENDINGS = {
    "cancelled": "The run was cancelled",
    "interrupted": "The run was interrupted. Nothing saved is lost.",
}
_GRID_THEME = (
    "themeQuartz.withParams({fontFamily: 'inherit', fontSize: 13, headerFontSize: 12, spacing: 5,"
    " accentColor: '#1467a8', foregroundColor: '#1c2b36', borderColor: '#dfe5ea', wrapperBorderRadius: 4,"
    " headerBackgroundColor: '#f5f7f9', headerFontWeight: 600})"
)
_GRID_OPTIONS: Any = {
    "theme": {"function": _GRID_THEME},
    "animateRows": False,
    # Arrow keys move within a table; Tab leaves it, and does not visit every cell.
    "tabToNextCell": {"function": "false"},
    "tabToNextHeader": {"function": "false"},
}


def attributes(**named: Any) -> dict[str, Any]:
    """HTML attributes with hyphens, to unpack into a component: `aria_label` becomes "aria-label"."""
    return {name.replace("_", "-"): value for name, value in named.items()}


def options(labels: Mapping[str, Any]) -> Any:
    """The `data` of a select or a segmented control."""
    return [{"value": value, "label": label} for value, label in labels.items()]


def tab_bar(
    name: str, titles: Mapping[str, Any], value: str, content: str, *, grow: bool = False
) -> dmc.Tabs:
    """Tabs over the element with the ID `content`, which a callback fills for the chosen one."""
    tabs = dmc.TabsList([dmc.TabsTab(title, value=key) for key, title in titles.items()], grow=grow)
    panels = [dmc.TabsPanel([], value=key, **attributes(aria_owns=content)) for key in titles]
    return dmc.Tabs([tabs, *panels], id=name, value=value)


def empty_state(title: str, advice: str, *actions: Any) -> html.Div:
    """For a place with nothing to show: what is missing, and what to do next."""
    return html.Div([html.H2(title), html.P(advice), *actions], className="empty")


def link_button(text: str, href: str, *, quiet: bool = False) -> dcc.Link:
    return dcc.Link(text, href=href, className="button quiet" if quiet else "button")


def hint(text: Any) -> html.P:
    return html.P(text, className="hint")


def facts(rows: Mapping[str, Any]) -> html.Dl:
    return html.Dl([part for name, value in rows.items() for part in (html.Dt(name), html.Dd(value))])


def notice(tone: Literal["problem", "warning", "info"], title: str, lines: Sequence[Any] = ()) -> html.Div:
    body = [html.Ul([html.Li(line) for line in lines])] if lines else []
    role = "alert" if tone == "problem" else "note"
    return html.Div([html.Strong(title), *body], className=f"notice {tone}", role=role)


def folded(title: str, *content: Any, className: str = "", open: bool = False) -> html.Details:
    return html.Details([html.Summary(title), *content], className=f"folded {className}", open=open)


def table(head: Sequence[str], rows: Sequence[Sequence[Any]]) -> html.Table:
    """A short, fixed table; use `grid` for a long or an interactive one."""
    return html.Table(
        [
            html.Thead(html.Tr([html.Th(name) for name in head])),
            html.Tbody([html.Tr([html.Td(cell) for cell in row]) for row in rows]),
        ],
        className="plain",
    )


def grid(name: Any, columns: list[dict[str, Any]], rows: list[dict[str, Any]], **settings: Any) -> ag.AgGrid:
    """A table that fills its parent. `settings` are AG Grid's options."""
    return ag.AgGrid(
        id=name,
        columnDefs=columns,
        rowData=rows,
        defaultColDef={"flex": 1, "minWidth": 60, "suppressMovable": True, "cellDataType": False},
        dashGridOptions=_GRID_OPTIONS | settings,
        style={"height": "100%", "width": "100%"},
    )


def plot(name: Any, figure: Any = None, *, height: str = "100%", **config: Any) -> dcc.Graph:
    """A Plotly figure; `config` adds to Plotly's configuration."""
    buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]]
    settings: Any = {"displaylogo": False, "modeBarButtons": buttons, "showTips": False, **config}
    return dcc.Graph(
        id=name, figure=figure or BLANK, config=settings, responsive=True, style={"height": height}
    )


def file_line(file: StoredFile) -> html.Li:
    """A stored file in a drop zone. The Data view answers its button."""
    size = f"{file.size / 1e6:.1f} MB" if file.size >= 1e6 else f"{-(-file.size // 1000)} kB"
    label = f"Remove {file.name}"
    return html.Li(
        [
            html.Span(file.name, className="file-name"),
            html.Span(size, className="hint"),
            html.Button("×", id={"remove-file": file.id}, title=label, **attributes(aria_label=label)),
        ]
    )


def progress_bar(fraction: float, message: str) -> html.Div:
    bar = dmc.Progress(value=max(3.0, 100 * fraction), size="sm", **attributes(aria_label="Progress"))
    return html.Div([html.Div(message, className="hint"), bar], className="progress")


def run_status(run: Run) -> html.Div | None:
    """A run's progress, or why it stopped; nothing once it is done."""
    if run.active:
        # The clock shows that the run is alive through a long step, such as a study's first case.
        seconds = max(int((datetime.now(UTC) - datetime.fromisoformat(run.created)).total_seconds()), 0)
        return progress_bar(
            run.progress, f"{run.message or 'Waiting to start'} · {seconds // 60}:{seconds % 60:02}"
        )
    if run.status == "failed":
        return notice("problem", "The run failed", run.error.splitlines())
    return notice("warning", _ENDINGS[run.status]) if run.status in _ENDINGS else None
