"""How a background's coordinates relate to the model's."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.streets.coordinates import (
    Box,
    Conversion,
    Georeference,
    box_of,
    conversion,
    crs_name,
    grid_over,
    metres_per_unit,
    overlap,
    read_crs,
)
from engine.errors import InputError
from engine.network.model import Network

SURROUNDINGS_M = 1000  # beyond the network, within which a background is kept
_BESIDE_M = 60  # a background must come at least this near
_AS_IT_IS = Conversion(lambda xy: xy, lambda xy: xy)


@dataclass(frozen=True, eq=False)
class Site:
    """A model, with its coordinate system where that was given."""

    network: Network
    reference: Georeference | None = None

    @cached_property
    def metres(self) -> np.ndarray:
        """The length of a unit of x and of y."""
        return metres_per_unit(self.network, self.reference)

    @cached_property
    def surroundings(self) -> Box:
        return box_of(self.network.xy[self.network.located], SURROUNDINGS_M / self.metres)

    def is_drawn_alike(self, extent: Box) -> bool:
        """Whether numbers that could be degrees are rather those of a model drawn in small units."""
        if self.network.geographic or not self.network.located.any():
            return False
        points = self.network.xy[self.network.located]
        span = max(extent[2] - extent[0], extent[3] - extent[1])
        return overlap(box_of(points), extent) and span > max(1, np.ptp(points, axis=0).max() / 10)

    def fit(self, name: str, crs: str, extent: Box) -> tuple[Conversion, Box]:
        """From the coordinates of the file `name` to the model's, and the surroundings in the file's.

        `crs` is what the file declares, if anything. Raises InputError unless its `extent` meets the network.
        """
        network = self.network
        if not network.located.any():
            raise InputError(f"{network.name} has no coordinates, so {name} cannot be laid under it.")
        own = box_of(network.xy[network.located], _BESIDE_M / self.metres)
        try:
            system = read_crs(crs) if crs else None
            if system and self.reference:
                found = conversion(system, self.reference.system)
                there = found.backward(grid_over(self.surroundings))
                if np.isfinite(there).all() and overlap(box_of(found.backward(grid_over(own))), extent):
                    return found, box_of(there)
                raise InputError(
                    f"It is in {crs_name(system)}, and lies elsewhere than the network. "
                    "Check that it is the right file, and check the model's coordinate system."
                )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        # With a system on one side only, the numbers themselves show that both came from one GIS.
        if overlap(own, extent) and (system is None or system.is_geographic == network.geographic):
            return _AS_IT_IS, self.surroundings
        if system:
            raise InputError(
                f"{name} is in {crs_name(system)}. Give the model's coordinate system, so that the two can "
                "be laid together."
            )
        raise InputError(
            f"{name} names no coordinate system, and its coordinates (near {extent[0]:.7g}, {extent[1]:.7g}) "
            f"are not the model's (near {own[0]:.7g}, {own[1]:.7g}). Add its .prj file, or export it "
            "in the model's system."
        )
