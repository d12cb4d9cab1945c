"""The `seepline` command. Each subcommand is a module here, with a click command named `command`.

They import the engine inside their functions, so that `--help` answers at once.
"""

import io
import sys
from importlib import import_module
from typing import Any

import click

from app import VERSION
from engine.errors import SeeplineError

COMMANDS = ("serve", "inspect", "estimate", "locate", "events", "place", "simulate", "compare")
_OWN_OPTIONS = ("-h", "--help", "--version")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args or (args[0].startswith("-") and args[0] not in _OWN_OPTIONS):
            args = ["serve", *args]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SeeplineError as error:
            message = str(error)
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            message = (
                f"{error.filename or 'A file'} cannot be used: {error.strerror or error}. Check the path."
            )
        click.echo(f"Error: {message}", err=True)
        ctx.exit(2)


@click.group(
    "seepline",
    cls=_Commands,
    context_settings={"help_option_names": _OWN_OPTIONS[:2], "max_content_width": 110},
)
@click.version_option(VERSION, prog_name="Seepline")
def cli() -> None:
    """Find leaks in a water network, from its EPANET model and logger exports.

    With no command, opens the dashboard.
    """


def main() -> None:
    from app.cli.output import PLAIN_LETTERS

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=PLAIN_LETTERS)
    cli(prog_name="seepline")
