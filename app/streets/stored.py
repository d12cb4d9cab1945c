"""An investigation's places, from its stored files and choices.

The choices are `street_field`, the column of street names, and `tiles`: {url, attribution, set_in}.
"""

from __future__ import annotations

from contextlib import suppress

from app.streets.places import Places, read_places
from app.streets.sources import Source
from app.streets.tiles import TileServer
from app.workspace import Investigation, Workspace, loading
from app.workspace.cache import Memory
from app.workspace.records import Inputs
from engine.errors import InputError

_places = Memory(2)


def places_of(workspace: Workspace, inputs: Inputs) -> Places:
    """For the model of an investigation or of a run, with the investigation's present background."""
    saved = inputs if isinstance(inputs, Investigation) else workspace.get(inputs.investigation)
    network = loading.network(workspace, inputs)
    model, files = inputs.of("network")[0], saved.of("background")
    server, field = tile_server(saved), str(saved.choices.get("street_field") or "")

    damaged = [file for file in files if not workspace.is_whole(saved.id, file)]

    def compute() -> Places:
        sources = [Source(file.name, workspace.path(saved.id, file)) for file in files if file not in damaged]
        inp = workspace.path(saved.id, model).read_bytes()
        places = read_places(network, inp, sources, crs=saved.crs, name_field=field, server=server)
        places.background.problems.extend(
            f"The stored copy of {file.name} is damaged or missing. Add the same file again."
            for file in damaged
        )
        return places

    held = [model.sha256, model.name, *((file.id, file in damaged) for file in files)]
    key = [str(workspace.folder(saved.id)), held, saved.crs, field, server and vars(server)]
    return _places.get(key, compute)


def tile_choice(investigation: str, server: TileServer) -> dict[str, str]:
    """The value of the choice `tiles`."""
    return {"url": server.url, "attribution": server.attribution, "set_in": investigation}


def tile_server(saved: Investigation) -> TileServer | None:
    """Only one that was set here. An import gets a new ID, so another's choice contacts nothing."""
    with suppress(InputError, LookupError, TypeError):
        if (choice := saved.choices["tiles"])["set_in"] == saved.id:
            return TileServer(choice["url"], choice["attribution"])
    return None
