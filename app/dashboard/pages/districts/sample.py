"""The sample districts: installed in one click, and then watched like any others."""

from __future__ import annotations

import tempfile
from datetime import date
from pathlib import Path

import dash_mantine_components as dmc
from dash import Dash, Input, Output

from app.dashboard.view import Services, navigate, pressed, refresh
from app.districts import Districts
from sample_networks.samples import TOWN_CRS, sample_districts


def button() -> dmc.Button:
    return dmc.Button("Watch four sample districts", id="install-districts", variant="light")


def install(districts: Districts) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, files in sample_districts(date.today()).items():
            for file, content in files.values():
                Path(folder, file).write_bytes(content)
            paths = [(role, Path(folder, file)) for role, (file, _) in files.items()]
            districts.install(name, paths, crs=TOWN_CRS, sample=True)


def register(app: Dash, services: Services) -> None:
    districts = Districts(services.workspace)

    @app.callback(
        Input("install-districts", "n_clicks"),
        running=[(Output("install-districts", "loading"), True, False)],
        prevent_initial_call=True,
    )
    def add(_: int) -> None:
        pressed()
        install(districts)
        navigate("/districts")

    @app.callback(Input("remove-sample", "n_clicks"), prevent_initial_call=True)
    def remove(_: int) -> None:
        pressed()
        for one in districts.all():
            if one.sample:
                districts.remove(one.id)
        refresh()
