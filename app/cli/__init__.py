"""The `seepline` command. Each subcommand is a module here, with a click command named `command`.

They import the engine inside their functions, so that `--help` answers at once.
"""

import difflib
import gc
import io
import re
import sys
from importlib import import_module
from typing import Any

import click

from app import VERSION
from engine.errors import SeeplineError

COMMANDS = (
    "serve",
    "inspect",
    "estimate",
    "locate",
    "calibrate",
    "events",
    "watch",
    "districts",
    "place",
    "simulate",
    "compare",
)
_OWN_OPTIONS = ("-h", "--help", "--version")
_TIME = re.compile(r"(?i)(--[\w-]+=)?\d{1,4}([-/.])\w{1,9}\2\d{1,4} \d\d?:\d\d\S*( [ap]m)?")


def _with_whole_times(args: list[str]) -> list[str]:
    """Join again a date and its time of day, which the shell parts unless they are quoted."""
    joined: list[str] = []
    for word in args:
        if joined and _TIME.fullmatch(f"{joined[-1]} {word}"):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _with_options_repeated(command: click.Command, args: list[str]) -> list[str]:
    """Let `--flows a b` stand for `--flows a --flows b`, with any option that may repeat, as in `*.csv`."""
    models = [
        word for at, word in enumerate(args) if word.lower().endswith(".inp") or (at == 0 and word[:1] != "-")
    ]
    if not models:  # then any word may be the model
        return args
    repeating = {
        name for param in command.params if param.multiple and param.nargs == 1 for name in param.opts
    }
    spelled: list[str] = []
    option = ""
    for word in args:
        if word.startswith("-") or word in models:
            option = word if word in repeating else ""
        elif option and spelled[-1] != option:
            spelled.append(option)
        spelled.append(word)
    return spelled


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args or (args[0].startswith("-") and args[0] not in _OWN_OPTIONS):
            args = ["serve", *args]
        if args[0] not in (*COMMANDS, *_OWN_OPTIONS):
            meant = difflib.get_close_matches(args[0].lower(), COMMANDS, n=1)
            advice = f"Did you mean '{meant[0]}'?" if meant else f"Start with one of: {', '.join(COMMANDS)}."
            ctx.fail(f"No such command '{args[0]}'. {advice}")
        return super().parse_args(ctx, _with_whole_times(args))

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        return name, command, _with_options_repeated(command, rest) if command else rest

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SeeplineError as error:
            message = str(error)
        except MemoryError:
            message = "There is not enough memory for this. Close other programs, or use shorter periods."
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
    gc.set_threshold(50_000)  # by default, loading libraries and a large model sets off many long searches
    cli(prog_name="seepline")
