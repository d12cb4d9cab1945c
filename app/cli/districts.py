"""`seepline districts`."""

from pathlib import Path

import click

from app.cli import options
from app.cli.output import ShowProgress, print_json, print_table, print_warnings


@click.command("districts")
@options.sources_option
@options.workspace_option
@click.option(
    "--digest",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write digest.html and digest.json here too.",
)
@click.option("--only", multiple=True, metavar="NAME", help="Run just this district. May repeat.")
@click.option("--start-over", is_flag=True, help="Watch the stored readings again from their first day.")
@click.option(
    "--read-again", is_flag=True, help="Drop the stored readings, and read each folder or database anew."
)
@click.option("--workers", type=options.Number(1), metavar="N", help="By default one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Do the watching on this Dask cluster.")
@options.json_option
def command(
    sources: Path | None,
    workspace: str | None,
    digest: Path | None,
    only: tuple[str, ...],
    start_over: bool,
    read_again: bool,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Take in every district's new readings once, and write the digest.

    The exit status is 1 if a district failed or has a file that could not be read.
    """
    from app.districts import Districts
    from app.districts.digest import digest_json, headline
    from app.districts.morning import run_districts
    from app.districts.running import forget_readings
    from app.districts.sources import read_sources
    from app.districts.store import DistrictStore
    from app.presentation.watch import ATTENTION, freshness
    from app.workspace import Workspace
    from engine.errors import InputError, listed

    named = read_sources(sources) if sources else None
    catalog = Districts(Workspace(workspace))
    if named:
        named.enter(catalog.workspace.root)
    every = catalog.all()
    if not every:
        raise InputError(
            f"{catalog.workspace.root} has no districts. Name a file of sources with --sources, or add one "
            "in the Districts view."
        )
    if unknown := [name for name in only if name.casefold() not in {one.name.casefold() for one in every}]:
        names = listed(sorted(one.name for one in every), 30)
        raise InputError(f"There is no district {listed(unknown)}. Choose from: {names}.")
    chosen = [one for one in every if not only or one.name.casefold() in map(str.casefold, only)]
    if not named and (unasked := [one.name for one in chosen if not one.editable]):
        raise InputError(
            f"The readings of {listed(unasked)} come from a folder or a database. Give --sources."
        )
    ids = {one.id for one in chosen}
    for key in ids if start_over else ():
        catalog.start_over(key)
    for one in named.districts if named and read_again else ():
        if one.id in ids:
            forget_readings(DistrictStore(catalog.workspace.root, one.id))
    with ShowProgress(after_s=0.5) as progress:
        ranked = run_districts(
            catalog.workspace,
            named,
            only=ids,
            workers=workers,
            scheduler=scheduler,
            digest=digest,
            progress=progress,
        )
    answer = digest_json(ranked)
    if as_json:
        print_json(answer, answer["warnings"])
    else:
        click.echo(headline(ranked))
        rows = [
            (
                one.name,
                ATTENTION[one.attention],
                freshness(one.latest),
                len(one.open_leaks),
                one.units.flow_text(one.flow) if one.open_leaks else "–",
            )
            for one in ranked
        ]
        print_table(("District", "Attention", "Newest reading", "Open leaks", "Losing"), rows, text_columns=3)
        print_warnings(answer["warnings"])
    if any(one.failure or one.problems for one in ranked if one.id in ids):
        raise click.exceptions.Exit(1)
