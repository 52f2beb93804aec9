"""`wattmesh import`"""

import os
import shlex
import sys
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wattmesh.cli.output import bars, json_option, print_json, warn
from wattmesh.importing.arguments import FILES, OPTIONS
from wattmesh_core.errors import InputError

if TYPE_CHECKING:
    from wattmesh.importing.overview import Profile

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

    Reads utilities' downloads as CSV, xlsx or xls, Green Button XML, NEM12, MSCONS, SDAT, Home Assistant's
    downloads, and Pecan Street, CityLearn and Ausgrid. A folder stands for the files in it. Nothing is ever
    overwritten.
    """
    from wattmesh.importing.assemble import import_files
    from wattmesh.importing.choices import with_options
    from wattmesh.importing.options import ImportSettings
    from wattmesh.importing.overview import profiles_of
    from wattmesh.replaying.options import LEAST_HISTORY_DAYS
    from wattmesh.scenario.write import check_free, write_scenario
    from wattmesh_core.meter_files.ambiguity import Ambiguity

    folder = out or _new_folder()
    check_free(folder)
    options, imported = ImportSettings(**chosen), None
    while imported is None:
        try:
            imported = import_files(files, options, folder.resolve().name or "imported")
        except Ambiguity as error:
            if as_json or not _is_terminal():
                raise
            click.echo(error.text(numbered=True))
            choices = list(error.choices.values())
            if not (number := click.prompt("Which one (0 for none)", type=click.IntRange(0, len(choices)))):
                raise InputError("Nothing was imported.") from None
            click.echo(f"Next time, add: {choices[number - 1]}")
            options = with_options(options, choices[number - 1])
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
    days, profiles = scenario.days, profiles_of(scenario)
    can_replay = len(days) > LEAST_HISTORY_DAYS
    next_command = f"wattmesh {'replay' if can_replay else 'report'} {shlex.quote(str(folder))}"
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
                "profiles": {
                    home: {
                        name: asdict(each) | {"peak_start": each.peak_start.isoformat(timespec="minutes")}
                        for name, each in own.items()
                    }
                    for home, own in profiles.items()
                },
                "assumptions": imported.assumptions,
                "warnings": list(scenario.warnings),
                "next": next_command,
            }
        )
        return
    _show_totals(imported.totals)
    _show_profiles(profiles)
    click.echo(f"Wrote {path}. Add batteries, cars and your own prices there.")
    if len(days) > _LONG_RUN_DAYS:
        click.echo(f"It has {len(days):,} days. For a quick first look, import a week with --from and --to.")
    short = f"  # wattmesh replay needs {LEAST_HISTORY_DAYS + 1} days or more"
    click.echo(f"Next: {next_command}{short * (not can_replay)}")


def _is_terminal() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty()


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


def _show_profiles(profiles: "dict[str, dict[str, Profile]]") -> None:
    click.echo(f"{'':<12}{'kWh a day':>10}{'Peak kW':>9}  {'at':<16}  0h    6h    12h   18h")
    for home, own in profiles.items():
        click.echo(home)
        for name, each in own.items():
            figures = f"{each.daily_kwh:>10,.1f}{each.peak_kw:>9,.1f}  {each.peak_start:%Y-%m-%d %H:%M}"
            click.echo(f"  {name:<10}{figures}  {bars(each.mean_day_kw)}")
    click.echo(
        "The picture is the mean day. Most homes use 5 to 30 kWh a day, and the sun peaks near noon.\n"
    )
