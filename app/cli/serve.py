"""`seepline serve`."""

import os
import sys
from pathlib import Path

import click

from app.cli import options


@click.command("serve")
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    metavar="H",
    help="Any address but loopback needs a password, from SEEPLINE_PASSWORD or a prompt.",
)
@click.option(
    "--port", type=click.IntRange(0, 65535), metavar="P", help="8050 by default; if it is taken, a free one."
)
@click.option("--no-browser", is_flag=True, help="Do not open the browser.")
@options.workspace_option
@options.sources_option
@click.option(
    "--allow-host",
    "names",
    multiple=True,
    metavar="NAME",
    help="A host name to answer to, such as a proxy's. Needs a password. May repeat.",
)
def command(
    host: str,
    port: int | None,
    no_browser: bool,
    workspace: str | None,
    sources: Path | None,
    names: tuple[str, ...],
) -> None:
    """Open the dashboard (the default)."""
    from app.server import needs_password, serve

    password = os.environ.get("SEEPLINE_PASSWORD")
    if not password and needs_password(host, names) and sys.stdin.isatty():
        password = click.prompt("Choose a password", hide_input=True, confirmation_prompt=True, err=True)
    serve(workspace, host, port, password, names, browser=not no_browser, sources=sources)
