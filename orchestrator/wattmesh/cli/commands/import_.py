"""`wattmesh import`"""

import os
import shlex
from itertools import count
from pathlib import Path
from typing import Any

import click

from wattmesh.cli.output import json_option, print_json, warn
from wattmesh.importing.arguments import FILES, OPTIONS

_LONG_RUN_DAYS = 31
_OUT = click.Option(
    ["--out"],
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where to write.  [default: a new folder, imported]",
)


@click.command(params=[FILES, _OUT, *OPTIONS])
@json_option
def command(files: tuple[Path, ...], out: Path | None, as_json: bool, **chosen: Any) -> None:
    """Turn meter files into a scenario.

    Reads Pecan Street, CityLearn, Green Button XML, NEM12, Ausgrid, Home Assistant history, and a plain CSV
    or xlsx of times and values. A folder stands for the files in it. Nothing is ever overwritten.
    """
    from wattmesh.importing.assemble import import_files
    from wattmesh.importing.options import Options
    from wattmesh.scenario.write import check_free, write_scenario

    folder = out or _new_folder()
    check_free(folder)
    imported = import_files(files, Options(**chosen), folder.resolve().name or "imported")
    scenario = imported.scenario
    comments = [
        "Made by `wattmesh import`, which assumed the following. Options in brackets change it.",
        *(f"- {line}" for line in imported.assumptions),
        *(f"- Warning: {line}" for line in scenario.warnings),
    ]
    path = write_scenario(scenario, folder, comments)
    click.echo("Assumed:\n" + "\n".join(f"- {line}" for line in imported.assumptions), err=as_json)
    for warning in scenario.warnings:
        warn(warning)
    days = scenario.days
    next_command = f"wattmesh report {shlex.quote(str(folder))}"
    if as_json:
        print_json(
            {
                "scenario": str(path),
                "timezone": scenario.timezone.key,
                "first_day": days[0].slots.date.isoformat(),
                "last_day": days[-1].slots.date.isoformat(),
                "days": len(days),
                "slot_minutes": round(days[0].slots.dt * 60),
                "homes": imported.totals,
                "assumptions": imported.assumptions,
                "warnings": list(scenario.warnings),
                "next": next_command,
            }
        )
        return
    _show_totals(imported.totals)
    click.echo(f"Wrote {path}. Add batteries, cars and your own prices there.")
    if len(days) > _LONG_RUN_DAYS:
        click.echo(f"It has {len(days):,} days. For a quick first look, import a week with --from and --to.")
    click.echo(f"Next: {next_command}")


def _new_folder() -> Path:
    names = (Path("imported" if number == 1 else f"imported-{number}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _show_totals(totals: list[dict[str, Any]]) -> None:
    from rich.text import Text

    from wattmesh.cli.tables import console, table

    shown = table("kWh in the files", "Consumption", "Generation", "Import", "Export")
    for home in totals:
        name, *figures = home.values()
        shown.add_row(Text(name), *("" if kwh is None else f"{kwh:,.3f}" for kwh in figures))
    click.echo()
    console().print(shown)
