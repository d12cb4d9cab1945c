"""The maps' background: its files in, and its lines and pictures out, in the model's coordinates."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from flask import Blueprint, Response, jsonify, request

from app.districts import Districts
from app.workspace import StoredFile, Workspace
from engine.errors import InputError

if TYPE_CHECKING:
    from app.streets.places import Places

_LARGEST_PICTURE = 4096  # pixels a side


def add_background_routes(api: Blueprint, workspace: Workspace) -> None:
    @api.post("/investigations/<investigation>/background")
    def upload_background(investigation: str) -> Response:
        from app.streets.background import check_upload
        from app.streets.sources import Source

        def check(path: Path, file: StoredFile) -> None:
            check_upload(Source(file.name, path))

        name = request.args.get("name", "")
        return jsonify(asdict(workspace.add_file(investigation, "background", name, request.stream, check)))

    def places(investigation: str, district: str) -> "Places":
        from app.streets.stored import places_of

        if district:
            return Districts(workspace).places(district)
        return places_of(workspace, workspace.get(investigation))

    @api.get("/investigations/<investigation>/background")
    @api.get("/districts/<district>/background")
    def background_lines(investigation: str = "", district: str = "") -> Response:
        from app.streets.outline import outline_json

        if district:
            under = places("", district).background
            bare = not (len(under.lines) or len(under.areas) or under.pictures)
        else:
            saved = workspace.get(investigation)
            bare = not saved.of("background") and "tiles" not in saved.choices
        if bare:
            return jsonify(None)
        response = Response(outline_json(places(investigation, district)), mimetype="application/json")
        response.cache_control.no_cache = True
        response.add_etag()
        response.make_conditional(request)
        return response

    @api.get("/investigations/<investigation>/background/picture")
    @api.get("/districts/<district>/background/picture")
    def background_picture(investigation: str = "", district: str = "") -> Response:
        from base64 import b64encode

        west, south, east, north, width, height = (
            request.args.get(name, math.nan, float)
            for name in ("west", "south", "east", "north", "width", "height")
        )
        sized = all(16 <= side <= _LARGEST_PICTURE for side in (width, height))
        if not (sized and 0 < east - west < math.inf and 0 < north - south < math.inf):
            raise InputError(f"Ask for a box of the map, at 16 to {_LARGEST_PICTURE} pixels a side.")
        background = places(investigation, district).background
        picture, problems = background.picture((west, south, east, north), (int(width), int(height)))
        return jsonify(jpeg=picture and b64encode(picture).decode(), problems=problems)
