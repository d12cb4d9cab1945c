"""Images with a world file, and the bending of any picture into the model's coordinates."""

from __future__ import annotations

import io
import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from PIL import Image

from app.streets.coordinates import Box, Conversion, box_of, grid_over
from app.streets.site import Site
from app.streets.sources import WORLD_FILES, Bundle, Source
from engine.errors import InputError

MAX_PIXELS = 80_000_000  # of all images together
CELLS = 8  # a view is bent in this many cells each way
_SIXTEEN_BITS = 257  # 65535 / 255

Size = tuple[int, int]


class Picture(Protocol):
    """Anything that can be painted under the network."""

    @property
    def attribution(self) -> str: ...

    def paint(self, box: Box, size: Size) -> Image.Image | None:
        """What it shows of a box of the model's coordinates, with transparency. May raise InputError."""


@dataclass(frozen=True, eq=False)
class PlacedImage:
    image: Image.Image
    world: np.ndarray  # 3 × 2: (column, row, 1) @ world is the middle of that pixel
    conversion: Conversion
    attribution: str = ""

    def paint(self, box: Box, size: Size) -> Image.Image | None:
        there = self.conversion.backward(grid_over(box, CELLS))
        return bent(self.image, (there - self.world[2]) @ np.linalg.inv(self.world[:2]) + 0.5, size)


def bent(image: Image.Image, pixels: np.ndarray, size: Size) -> Image.Image | None:
    """The view whose `grid_over` points fall on these pixels of the image; None if it misses the image."""
    if not np.isfinite(pixels).all():
        return None
    low = np.clip(np.floor(pixels.min(axis=0)) - 2, 0, image.size).astype(int)
    high = np.clip(np.ceil(pixels.max(axis=0)) + 2, 0, image.size).astype(int)
    if (high <= low).any():
        return None
    # Averaging first keeps thin lines, which sampling alone would drop.
    shrink = int(np.clip(np.hypot(*(pixels[CELLS] - pixels[0])) / size[0], 1, min(high - low)))
    part = image.reduce(shrink, (*low.tolist(), *high.tolist())).convert("RGBA")
    corners = ((pixels - low) / shrink).reshape(CELLS + 1, CELLS + 1, 2)
    x, y = (np.linspace(0, side, CELLS + 1).round().astype(int).tolist() for side in size)
    mesh = [
        (
            (x[i], y[j], x[i + 1], y[j + 1]),
            corners[[j, j + 1, j + 1, j], [i, i, i + 1, i + 1]].ravel().tolist(),
        )
        for j in range(CELLS)
        for i in range(CELLS)
    ]
    return part.transform(size, Image.Transform.MESH, mesh, Image.Resampling.BILINEAR)


def decoded(name: str, data: bytes, most_pixels: int = MAX_PIXELS) -> Image.Image:
    """An image in grey or colour. Raises InputError if it is damaged or has too many pixels."""
    too_large = InputError(
        f"{name} is past the limit of {MAX_PIXELS / 1e6:.0f} million pixels for all images together. "
        "Clip it to the district, or export it as MBTiles."
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            image: Image.Image = Image.open(io.BytesIO(data), formats=("PNG", "JPEG", "TIFF", "WEBP"))
            if image.width * image.height > most_pixels:
                raise too_large
            image.load()
        if image.mode.startswith("I;16"):
            return Image.fromarray((np.asarray(image) // _SIXTEEN_BITS).astype(np.uint8))
        mode = "RGBA" if image.has_transparency_data else "L" if image.mode in ("1", "L") else "RGB"
        return image if image.mode == mode else image.convert(mode)
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, ValueError, SyntaxError, EOFError):
        raise InputError(
            f"{name} is not a PNG, JPEG or TIFF image, or is damaged. Export it again."
        ) from None


def world_file(source: Source) -> np.ndarray:
    """Its six numbers, as `PlacedImage.world`. Raises InputError unless they place an image."""
    words = source.text().split()
    try:
        world = np.array([float(word.replace(",", ".")) for word in words]).reshape(3, 2)
        if np.isfinite(world).all() and np.linalg.det(world[:2]):
            return world
    except ValueError:
        pass
    raise InputError(
        f"{source.name} is not a world file, which has six numbers, one on each line, and a pixel size "
        "above zero. Export it again with the image."
    )


def read_image(bundle: Bundle, site: Site, most_pixels: int = MAX_PIXELS) -> PlacedImage:
    """An image, placed by its world file and its .prj. Raises InputError if it is not at the network."""
    main = bundle.main
    own = (f".{main.suffix[1]}{main.suffix[-1]}w", f"{main.suffix}w", ".wld")
    found = [bundle.companions[suffix] for suffix in (*own, *WORLD_FILES) if suffix in bundle.companions]
    if not found:
        raise InputError(f"{main.name} needs its world file, {main.stem}{own[0]}, to place it. Add that too.")
    world, image = world_file(found[0]), decoded(main.name, main.read(), most_pixels)
    extent = box_of(grid_over((0, 0, *image.size), 1) @ world[:2] + world[2])
    return PlacedImage(image, world, site.fit(main.name, bundle.crs, extent)[0])
