"""Options that several commands share, and what turns them into the engine's values."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.presentation.units import UNIT_SYSTEMS
from engine.errors import InputError
from engine.methods.table import DEFAULT_ESTIMATOR, ESTIMATORS, LOCALIZERS

if TYPE_CHECKING:
    from engine.network.model import Network
    from engine.readings.inspection import Inspection
    from engine.readings.model import Readings

Command = Callable[..., None]
_FILES = {
    "pressures": "Pressure readings: CSV, TSV or .xlsx.",
    "flows": "Flow meter readings.",
    "levels": "Tank levels.",
    "demands": "Customer meter (AMR) readings.",
}
_READER_OPTIONS = {
    "pressure_unit": ("U", "m, ft, bar, kPa or psi. By default the header's unit, else the model's."),
    "flow_unit": ("U", "Such as L/s, m3/h, ML/d or gpm."),
    "level_unit": ("U", "m or ft."),
    "demand_unit": ("U", "Such as L/h, or m3 for a cumulative meter."),
    "sensors": ("F", "A sensor file, which maps tags to the model's IDs."),
    "date_order": ("ORDER", "day-first, month-first or year-first, for dates that fit more than one."),
    "decimal": ("MARK", "'.' or ',', for numbers that fit both."),
    "good_quality": ("CODE", "The quality code of a good reading."),
    "start": ("TIME", "The date and time of 0, for files whose times count from a start."),
    "elapsed_unit": ("U", "seconds, minutes, hours or days, where such a file does not say."),
    "timezone": ("ZONE", "The network's, such as Europe/Berlin, for times with UTC offsets."),
}

FILE = click.Path(dir_okay=False, path_type=Path)
network_argument = click.argument("model", metavar="NET.inp", type=click.Path(path_type=Path))
start_day_option = click.option(
    "--start-day",
    metavar="DAY",
    help="The weekday or the date on which the model's run starts, if its days differ. By default the "
    "readings suggest it, and a simulation starts it on a Monday.",
)
estimator_option = click.option(
    "--estimator",
    metavar="NAME",
    type=str.lower,
    help=f"{', '.join(ESTIMATORS)}; by default {DEFAULT_ESTIMATOR}.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in SI.")
workspace_option = click.option(
    "--workspace",
    metavar="DIR",
    envvar="SEEPLINE_WORKSPACE",
    help="Where investigations and districts are saved; by default in your data folder.",
)
sources_option = click.option(
    "--sources",
    type=FILE,
    metavar="F",
    envvar="SEEPLINE_SOURCES",
    help="A TOML file that names the districts' folders and databases.",
)
units_option = click.option(
    "--units",
    type=click.Choice(["model", *UNIT_SYSTEMS], case_sensitive=False),
    default="model",
    help="Of tables and reports; by default the model's.",
)


def period_option(name: str, text: str, *, required: bool = True) -> Callable[[Command], Command]:
    return click.option(name, nargs=2, required=required, metavar="FROM TO", help=text, callback=_period)


def _period(
    context: click.Context, _: click.Parameter, ends: tuple[str, str] | None
) -> tuple[str, ...] | None:
    if not ends:
        return None
    if any(end.startswith("--") for end in ends):
        raise click.BadParameter("it takes two times, like '2024-02-01 00:00' '2024-02-01 23:30'.")
    from engine.readings.typed import typed_end, typed_time

    order = context.params.get("date_order")
    # With the same date twice, nobody means the one instant at midnight.
    times = typed_time(ends[0], order), typed_end(ends[1], order, whole_day=ends[0] == ends[1])
    return tuple(str(time).replace("T", " ") for time in times)


def time_in(context: click.Context, _: click.Parameter, text: str | None) -> str | None:
    """The callback of an option that takes a time. It follows --date-order, as the files do."""
    if text is None:
        return None
    from engine.readings.typed import typed_time

    return str(typed_time(text, context.params.get("date_order")))


class Number(click.ParamType):
    """An option's number, with either decimal mark and with or without thousands separators."""

    name = "number"

    def __init__(self, least: float = 0, *, whole: bool = True) -> None:
        self.least, self.whole = least, whole

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if isinstance(value, str):
            from engine.readings.typed import typed_number

            try:
                value = typed_number(value, whole=self.whole)
            except InputError as error:
                self.fail(str(error), param, ctx)
        if value < self.least:
            self.fail(f"it must be at least {self.least:g}.", param, ctx)
        return int(value) if self.whole else float(value)


def ids_in(texts: Iterable[str], ids: Collection[str]) -> tuple[str, ...]:
    """The IDs that an option names, in any case, one to a word or with commas between them."""
    from engine.readings.typed import typed_id

    parts = (
        part for text in texts for part in ([text] if typed_id(text, ids) in ids else text.split(",")) if part
    )
    return tuple(typed_id(part, ids) for part in parts)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a file that cannot be written or would overwrite another of the command."""
    taken = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        if not path.parent.is_dir():
            raise InputError(f"{path} cannot be written: the folder {path.parent} does not exist. Create it.")
        if path.resolve() in taken:
            raise InputError(f"{path} would overwrite another file of this command. Choose another name.")
        taken.add(path.resolve())


@dataclass(frozen=True)
class ReadingFiles:
    """The READINGS options of a command line."""

    paths: dict[str, tuple[str, ...]]  # by kind
    options: dict[str, Any]
    excluded: tuple[str, ...]

    def __bool__(self) -> bool:
        return any(self.paths.values())

    def inspect(self, network: Network) -> Inspection:
        from engine.readings.reader import inspect_readings

        if not self:
            raise InputError(
                f"No readings were given. Name files with {', '.join(f'--{kind}' for kind in _FILES)}."
            )
        given: dict[str, Any] = self.paths | self.options
        return inspect_readings(network, **given)

    def read(self, network: Network) -> Readings:
        return self.kept(self.inspect(network).checked())

    def kept(self, readings: Readings) -> Readings:
        return readings.without(self.left_out(readings)) if self.excluded else readings

    def every(self) -> list[tuple[str, Path]]:
        """Each file, with its role."""
        sensors = [("sensors", Path(self.options["sensors"]))] if "sensors" in self.options else []
        return [(kind, Path(path)) for kind, paths in self.paths.items() for path in paths] + sensors

    def left_out(self, readings: Readings) -> list[tuple[str, str]]:
        """The sensors that --exclude names, as (kind, ID)."""
        sensors = [(kind, name) for kind in _FILES for name in getattr(readings, kind).ids]
        names = {name for sensor in sensors for name in (sensor[1], ":".join(sensor))}
        found = {
            text: [s for s in sensors if text in (s[1], ":".join(s))] for text in ids_in(self.excluded, names)
        }
        if unknown := [text for text, matches in found.items() if not matches]:
            raise InputError(
                *(f"--exclude {text}: no such sensor. `seepline inspect` lists them." for text in unknown)
            )
        return [sensor for matches in found.values() for sensor in matches]


def reading_options(command: Command) -> Command:
    """Add the READINGS options. The command gets them as `files`, a ReadingFiles."""

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        paths = {kind: given.pop(kind) for kind in _FILES}
        options = {name: value for name in _READER_OPTIONS if (value := given.pop(name)) is not None}
        if moves := given.pop("move"):
            from engine.readings.moves import move_time

            options["moves"] = [[*names, move_time(at, options.get("date_order"))] for *names, at in moves]
        command(files=ReadingFiles(paths, options, given.pop("exclude")), **given)

    options = [
        *(
            click.option(f"--{kind}", multiple=True, metavar="F", help=f"{text} May repeat.")
            for kind, text in _FILES.items()
        ),
        *(
            click.option(
                f"--{name.replace('_', '-')}", metavar=shape, help=text, is_eager=name == "date_order"
            )
            for name, (shape, text) in _READER_OPTIONS.items()
        ),
        click.option(
            "--move",
            nargs=3,
            multiple=True,
            metavar="LOGGER NODE TIME",
            help="A logger, named by its tag or the node that it left, went to NODE at TIME. May repeat.",
        ),
        click.option(
            "--exclude",
            multiple=True,
            metavar="ID",
            help="Leave a sensor out: ID, or KIND:ID such as flows:p7. May repeat.",
        ),
    ]
    decorated: Command = gathered
    for option in reversed(options):
        decorated = option(decorated)
    return decorated


def settings_options(command: Command) -> Command:
    """Add --preset, --set and --list-settings. The command gets `settings`, as the engine takes them."""

    @click.option("--preset", metavar="NAME", help="Start from a preset, such as 'paper'.")
    @click.option(
        "--set", "pairs", multiple=True, metavar="NAME=VALUE", help="Change one setting. May repeat."
    )
    @click.option(
        "--list-settings",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_list_settings,
        help="Show every method's settings, and exit.",
    )
    @functools.wraps(command)
    def gathered(preset: str | None, pairs: tuple[str, ...], **given: Any) -> None:
        if malformed := [pair for pair in pairs if "=" not in pair]:
            raise InputError(*(f"--set {pair}: write it as NAME=VALUE." for pair in malformed))
        settings = {
            name.strip().replace("-", "_"): value.strip()
            for name, _, value in (pair.partition("=") for pair in pairs)
        }
        command(settings=({"preset": preset} if preset else {}) | settings, **given)

    return gathered


def _list_settings(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if not wanted:
        return
    from engine.methods.settings import describe
    from engine.settings import PRESETS

    shared = describe()
    groups = {"Every method": shared}
    groups |= {f"{name}: {method.title}": describe(name) for name, method in ESTIMATORS.items()}
    groups |= {f"{name}: {method.title}": describe(None, name) for name, method in LOCALIZERS.items()}
    page = context.make_formatter()
    for title, settings in groups.items():
        rows = [
            (
                f"{one.name}={'auto' if one.default is None else one.default}",
                " ".join(filter(None, (one.help, one.unit and f"Unit: {one.unit}.", _one_of(one.choices)))),
            )
            for one in settings
            if settings is shared or one not in shared
        ]
        if rows:
            with page.section(title):
                page.write_dl(rows)
    with page.section("Presets"):
        page.write_dl(list(PRESETS.items()))
    click.echo(page.getvalue(), nl=False)
    context.exit()


def _one_of(choices: tuple[Any, ...]) -> str:
    return f"One of: {', '.join(map(str, choices))}." if choices else ""
