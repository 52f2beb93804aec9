"""`wattmesh bench import`"""

import click

from wattmesh.cli.output import json_option, print_json, progress

COLUMNS = {
    "Homes": ("homes", ","),
    "Rows": ("rows", ","),
    "File MB": ("file_mb", ",.0f"),
    "Seconds": ("seconds", ".1f"),
    "CPU s": ("cpu_seconds", ".1f"),
    "Peak MB": ("memory_mb", ",.0f"),
}


@click.command()
@click.option(
    "--homes",
    multiple=True,
    default=(75, 300),
    show_default=True,
    type=click.IntRange(1, 1400),
    help="Measure a file of this many. Repeatable.",
)
@click.option("--days", default=365, show_default=True, type=click.IntRange(1, 366), help="Of quarter-hours.")
@json_option
def command(homes: tuple[int, ...], days: int, as_json: bool) -> None:
    """Time and memory to import a made-up meter file and write its scenario."""
    from wattmesh.cli.tables import console, table
    from wattmesh.importing.benchmark import measure

    runs = []
    for count in homes:
        progress(f"Writing and importing {count:,} homes")
        runs.append(measure(count, days))
    if as_json:
        print_json({"days": days, "runs": runs})
        return
    shown = table(*COLUMNS)
    for run in runs:
        shown.add_row(*(format(run[key], spec) for key, spec in COLUMNS.values()))
    console().print(shown)
