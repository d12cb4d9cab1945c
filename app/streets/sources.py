"""Background files: their kinds and limits, and which of them belong together."""

from __future__ import annotations

import sqlite3
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from engine.errors import InputError
from engine.text import detect_encoding

MAX_BYTES = 100_000_000  # of a file that is read whole, and of all that a zip unpacks to
MAX_DATABASE_BYTES = 1_000_000_000  # GeoPackage and MBTiles, of which only a part is read
MAX_ZIP_MEMBERS = 200
GEOJSON, IMAGES = (".geojson", ".json"), (".png", ".jpg", ".jpeg", ".tif", ".tiff")
DATABASES = (".gpkg", ".mbtiles")
WORLD_FILES = (".pgw", ".pngw", ".jgw", ".jpgw", ".jpegw", ".tfw", ".tifw", ".tiffw", ".wld")
_MAIN = (*GEOJSON, ".shp", *IMAGES, *DATABASES)
_COMPANIONS = (".dbf", ".prj", ".cpg", *WORLD_FILES)
_NOT_NEEDED = (".shx", ".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".xml", ".ovr")  # come with any GIS export
_SAMPLE_BYTES = 20_000_000
_QUERY_STEPS = 200_000_000  # of SQLite's engine: a view may be written never to end


@dataclass(frozen=True)
class Source:
    """A file as the user named it, and where its bytes are."""

    name: str
    content: Path | bytes

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @property
    def stem(self) -> str:
        return self.name[: len(self.name) - len(self.suffix)]

    def read(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else self.content.read_bytes()

    def text(self) -> str:
        data = self.read()
        return data.decode(encoding_of(data), errors="replace")


@dataclass(frozen=True)
class Bundle:
    """A background file, and its companions of the same name by their endings."""

    main: Source
    companions: dict[str, Source]

    @property
    def crs(self) -> str:
        return self.companions[".prj"].text().strip() if ".prj" in self.companions else ""


def check_kind(source: Source) -> None:
    """Raises InputError unless the file is of a known kind, and within its limit."""
    if source.suffix not in (*_MAIN, *_COMPANIONS, *_NOT_NEEDED, ".zip"):
        raise InputError(
            f"{source.name} is not a kind of background that Seepline reads. Use GeoJSON, a shapefile, "
            "a GeoPackage, MBTiles, or a PNG, JPEG or TIFF image with its world file."
        )
    size = len(source.content) if isinstance(source.content, bytes) else source.content.stat().st_size
    limit = MAX_DATABASE_BYTES if source.suffix in DATABASES else MAX_BYTES
    if size > limit:
        raise InputError(
            f"{source.name} is over the limit of {limit / 1e6:,.0f} MB. Clip it to the district."
        )


def with_companions(path: Path) -> list[Source]:
    """A file on disk, and those beside it that belong to it."""
    if path.suffix.lower() not in (".shp", *IMAGES) or not path.is_file():
        return [Source(path.name, path)]
    beside = [
        other
        for other in sorted(path.parent.iterdir())
        if other.stem.lower() == path.stem.lower() and other.suffix.lower() in _COMPANIONS
    ]
    return [Source(one.name, one) for one in (path, *beside)]


def bundles(sources: Sequence[Source]) -> tuple[list[Bundle], list[str]]:
    """The files sorted into backgrounds, and a sentence for each that cannot be used."""
    files: list[Source] = []
    problems: list[str] = []
    for source in sources:
        try:
            check_kind(source)
            files += unzipped(source) if source.suffix == ".zip" else [source]
        except InputError as error:
            problems += error.problems
        except OSError as error:
            problems.append(f"{source.name} cannot be read: {error.strerror}. Add it again.")
    parts = [file for file in files if file.suffix in _COMPANIONS]
    found = [
        Bundle(main, {part.suffix: part for part in parts if part.stem.lower() == main.stem.lower()})
        for main in files
        if main.suffix in _MAIN
    ]
    stems = {bundle.main.stem.lower() for bundle in found}
    problems += [
        f"{part.name} belongs to a .shp file or an image of the same name. Add that too."
        for part in parts
        if part.stem.lower() not in stems
    ]
    return found, problems


def unzipped(source: Source) -> list[Source]:
    """The backgrounds in a zip, read into memory: no name in it is used as a path."""
    assert isinstance(source.content, Path)
    try:
        with zipfile.ZipFile(source.content) as archive:
            members = [
                member
                for member in archive.infolist()
                if Source(member.filename, b"").suffix in (*_MAIN, *_COMPANIONS)
                and not member.filename.startswith("__MACOSX/")
            ]
            if len(members) > MAX_ZIP_MEMBERS or sum(one.file_size for one in members) > MAX_BYTES:
                raise InputError(
                    f"{source.name} unpacks past the limit of {MAX_BYTES / 1e6:.0f} MB or {MAX_ZIP_MEMBERS} "
                    "files. Unzip it, and add the layers that you need."
                )
            files = []
            for member in members:
                # Only these two stop at the declared size.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise NotImplementedError
                with archive.open(member) as stream:
                    files.append(
                        Source(f"{source.name}/{member.filename}", stream.read(member.file_size + 1))
                    )
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise InputError(
            f"{source.name} is damaged, or is not a plain zip. Unzip it, and add its files."
        ) from None
    if not any(file.suffix in _MAIN for file in files):
        raise InputError(f"{source.name} holds no shapefile or other background. Check what was zipped.")
    return files


@contextmanager
def database(source: Source, kind: str) -> Iterator[sqlite3.Connection]:
    """Open a GeoPackage or MBTiles to read. Any failure becomes an InputError that names it."""
    try:
        on_disk = isinstance(source.content, Path)
        address = f"{source.content.resolve().as_uri()}?immutable=1&mode=ro" if on_disk else ":memory:"  # type: ignore[union-attr]
        with closing(sqlite3.connect(address, uri=True)) as db:
            if isinstance(source.content, bytes):
                # Bytes 18 and 19 may ask for a write-ahead log, which a copy in memory cannot have.
                db.deserialize(source.content[:18] + b"\1\1" + source.content[20:])
            db.text_factory = lambda data: data.decode(errors="replace")
            db.execute("PRAGMA trusted_schema = OFF")
            db.set_progress_handler(lambda: 1, _QUERY_STEPS)
            yield db
    except (sqlite3.Error, UnicodeDecodeError):
        raise InputError(f"{source.name} is not {kind}, or is damaged. Export it again.") from None


def encoding_of(data: bytes) -> str:
    """As for any text file, but UTF-8 survives a few bad bytes: a .dbf cuts long names in mid-letter."""
    text = data[:_SAMPLE_BYTES].decode(errors="replace")
    bad = text.count("\ufffd")
    good = len(text) - len(text.encode("ascii", "ignore")) - bad
    return "utf-8-sig" if 2 * bad < good else detect_encoding(data)


def plain_text(value: object, most: int = 80) -> str:
    """A name from a file, on one line and without control characters."""
    text = "" if value is None else str(value)
    # Joiners are not "printable", but Persian and Indic names need them.
    kept = "".join(letter if letter.isprintable() or letter in "\u200c\u200d" else " " for letter in text)
    return " ".join(kept.split())[:most]
