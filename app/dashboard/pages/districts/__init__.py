"""The Districts view: where do I start this morning? It is the list of all, or the page of one."""

from __future__ import annotations

from dash import Dash, html

from app.dashboard.pages.districts import detail, leaks, listing, manage, sample
from app.dashboard.view import Services, View


def layout(view: View) -> html.Div:
    return detail.layout(view) if view.district else listing.layout(view)


def register(app: Dash, services: Services) -> None:
    for module in (detail, leaks, listing, manage, sample):
        module.register(app, services)
