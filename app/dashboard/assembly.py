"""The Dash app."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from dash import Dash

from app.dashboard import shell
from app.dashboard.components import network_map, period_fields
from app.dashboard.pages import PAGES, START
from app.dashboard.view import Services, notify
from engine.errors import SeeplineError

if TYPE_CHECKING:
    from app.jobs import Jobs
    from app.workspace import Workspace

_APP = Path(__file__).parents[1]
ASSETS = _APP / "assets" if (_APP / "assets").is_dir() else _APP.parent / "assets"  # wheel, else checkout
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>{%metas%}<title>{%title%}</title><link rel="icon" href="/assets/logo.svg">{%css%}</head>
<body>{%app_entry%}<footer>{%config%}{%scripts%}{%renderer%}</footer></body>
</html>"""


def create_app(workspace: Workspace, jobs: Jobs) -> Dash:
    app = Dash(
        __name__,
        title="Seepline",
        update_title="",
        assets_folder=str(ASSETS),
        index_string=_PAGE,
        suppress_callback_exceptions=True,  # each page brings its own components
        on_error=_report,
    )
    app.layout = shell.frame()
    services = Services(workspace, jobs)
    pages = [page.module for page in (START, *PAGES)]
    for module in (shell, network_map, period_fields, *pages):
        module.register(app, services)
    return app


def _report(error: Exception) -> None:
    if isinstance(error, SeeplineError):
        notify(str(error))
        return
    if isinstance(error, MemoryError):
        notify("Seepline ran out of memory. Close other programs, or use shorter files, and try again.")
        return
    logging.getLogger(__name__).error("A callback failed", exc_info=error)
    notify("Something went wrong, and your last change may not be saved. The terminal has the details.")
