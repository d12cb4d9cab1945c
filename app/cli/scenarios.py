"""Options that `simulate` and `compare` share: the leaks, the sensors, and the errors and noise."""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli.options import Command, Number, ids_in
from engine.errors import InputError

if TYPE_CHECKING:
    from engine.network.model import Network
    from engine.progress import Progress
    from engine.studies.layout import Layout
    from engine.studies.scenario import ScenarioLeak

STRATEGIES = ("information", "coverage")
zone_option = click.option("--zone", metavar="N", help="Keep to this pressure zone; `inspect` lists them.")
seed_option = click.option(
    "--seed", type=Number(), default=0, metavar="N", help="The same seed gives the same result."
)


def parse_flows(network: Network, text: str) -> tuple[float, float]:
    """A flow or a range in m³/s. Without a unit it is the model's."""
    from engine.readings.typed import typed_flows

    return typed_flows(text, network.units.flow)


@dataclass(frozen=True)
class ScenarioOptions:
    leak: tuple[str, ...]
    leak_node: tuple[str, ...]
    random: int
    flow: str | None
    growth: float
    layout: tuple[Path, ...]
    loggers: tuple[int, ...]
    amrs: int
    strategy: tuple[str, ...]
    scenario: tuple[str, ...]
    zone: str | None
    seed: int

    def settings(self) -> dict[str, str]:
        from engine.studies.simulation import conditions_from

        if malformed := [pair for pair in self.scenario if "=" not in pair]:
            raise InputError(*(f"--scenario {pair}: write it as NAME=VALUE." for pair in malformed))
        pairs = (pair.partition("=") for pair in self.scenario)
        settings = {name.strip().replace("-", "_"): value for name, _, value in pairs}
        conditions_from(settings)
        return settings

    def leaks(self, network: Network) -> list[ScenarioLeak]:
        from engine.studies.scenario import plan_leaks

        named: list[Any] = []
        for on, texts, index in (
            ("pipe", self.leak, network.link_index),
            ("node", self.leak_node, network.node_index),
        ):
            for text in texts:
                element, _, flow = (
                    (text, "", "") if text in index or "=" not in text else text.rpartition("=")
                )
                size = sum(parse_flows(network, flow)) / 2 if flow else None
                named += [(on, name, size) for name in ids_in([element], index) or (element,)]
        flows = parse_flows(network, self.flow) if self.flow else None
        return plan_leaks(
            network, named, self.random, flow=flows, zone=self.zone, growth_hours=self.growth, seed=self.seed
        )

    def layouts(self, network: Network, progress: Progress) -> dict[str, Layout]:
        """Those of the files, and one for each count and strategy; with neither, one of a usual size."""
        from engine.studies.layout import read_layout
        from engine.studies.placement import place_sensors, usual_count

        stems = [path.stem for path in self.layout]
        found = {
            path.stem if stems.count(path.stem) == 1 else str(path): read_layout(network, path)
            for path in self.layout
        }
        if found and not self.loggers and (self.amrs or self.strategy):
            raise InputError(
                "--amrs and --strategy go with --loggers. To add to a layout, use `seepline place`."
            )
        for count in self.loggers or (() if found else (usual_count(network),)):
            for strategy in self.strategy or STRATEGIES[:1]:
                found[f"{count} by {strategy}"] = place_sensors(
                    network,
                    count,
                    strategy=strategy,
                    amrs=self.amrs,
                    zone=self.zone,
                    seed=self.seed,
                    progress=lambda _, message: progress(0.0, message),
                ).layout
        return found


def scenario_options(command: Command) -> Command:
    """Add the options. The command gets them as `scenario`, a ScenarioOptions."""

    @click.option(
        "--leak", multiple=True, metavar="PIPE[=FLOW]", help="A leak halfway along a pipe. May repeat."
    )
    @click.option(
        "--leak-node", multiple=True, metavar="NODE[=FLOW]", help="A leak at a junction. May repeat."
    )
    @click.option("--random", type=Number(), default=0, metavar="N", help="Draw N more leaks.")
    @click.option(
        "--flow", metavar="FLOW", help="Like 5 (in the model's unit), '18 m3/h' or the range '2-8 L/s'."
    )
    @click.option(
        "--growth", type=Number(whole=False), default=0, metavar="HOURS", help="Leaks grow for this long."
    )
    @click.option(
        "--layout", multiple=True, type=click.Path(path_type=Path), metavar="F", help="Sensors, from a CSV."
    )
    @click.option("--loggers", multiple=True, type=Number(1), metavar="N", help="Place N loggers.")
    @click.option("--amrs", type=Number(), default=0, metavar="N", help="Place N AMRs with them.")
    @click.option(
        "--strategy",
        multiple=True,
        type=click.Choice(STRATEGIES, case_sensitive=False),
        help="How to place them.",
    )
    @click.option(
        "--scenario",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set an error, a noise or a period. May repeat.",
    )
    @click.option(
        "--list-scenario",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_list_scenario,
        help="Show what --scenario can set, and exit.",
    )
    @zone_option
    @seed_option
    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        scenario = ScenarioOptions(**{one.name: given.pop(one.name) for one in fields(ScenarioOptions)})
        command(scenario=scenario, **given)

    return gathered


def _list_scenario(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from engine.studies.scenario import describe_conditions

        page = context.make_formatter()
        page.write_dl(
            [
                (f"{one.name}={one.default}", one.help + (one.unit and f" Unit: {one.unit}."))
                for one in describe_conditions()
            ]
        )
        click.echo(page.getvalue(), nl=False)
        context.exit()
