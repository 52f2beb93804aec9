"""`wattmesh import`"""

import os
import re
import shlex
from collections.abc import Callable
from datetime import date
from itertools import count
from pathlib import Path
from typing import Any

import click

from wattmesh.cli.output import json_option, print_json, warn

_ROLES = ("time", "end", "home", "consumption", "generation", "import", "export", "net")
_LONG_RUN_DAYS = 31


def _parsed(parse: Callable[[str], object]) -> Callable[[click.Context, click.Parameter, Any], object]:
    def callback(_context: click.Context, _parameter: click.Parameter, value: Any) -> object:
        try:
            if isinstance(value, tuple):
                return tuple(map(parse, value))
            return None if value is None else parse(value)
        except ValueError as error:
            raise click.BadParameter(f"{error}.") from None

    return callback


def _zone(name: str) -> object:
    from zoneinfo import ZoneInfo

    from wattmesh_agent.zones import known_zone

    return ZoneInfo(known_zone(name))


def _encoding(name: str) -> str:
    from wattmesh_agent.reading.text import check_encoding

    return check_encoding(name)


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a date. Write it like 2025-07-01") from None


def _column(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if role.strip().lower() not in _ROLES or not name.strip():
        raise ValueError(f"write ROLE=NAME, where ROLE is one of {', '.join(_ROLES)}")
    return role.strip().lower(), name.strip()


def _event(text: str) -> tuple[float, ...]:
    if not (found := re.fullmatch(r"([\d.]+)-([\d.]+)=([\d.]+)", text)):
        raise ValueError("write the hours and the price like 18-20=0.15")
    return tuple(map(float, found.groups()))


def _choice(*words: object) -> click.Choice[Any]:
    return click.Choice(words, case_sensitive=False)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where to write.  [default: a new folder, imported]",
)
@click.option(
    "--timezone",
    metavar="ZONE",
    callback=_parsed(_zone),
    help="Such as Europe/Berlin.  [default: the files', or UTC]",
)
@click.option("--unit", type=_choice("kWh", "Wh", "MWh", "kW", "W"), help="Of the values in a table.")
@click.option("--stamp", type=_choice("start", "end"), help="Which end of its reading a stamp marks.")
@click.option("--cumulative/--no-cumulative", default=None, help="The values are a running total.")
@click.option("--date-order", type=_choice("day-first", "month-first"), help="How to read 01/02/2025.")
@click.option("--decimal", type=_choice("point", "comma"), help="How to read 1,250.")
@click.option("--encoding", metavar="NAME", callback=_parsed(_encoding), help="A code page, such as cp1251.")
@click.option("--sheet", metavar="NAME", help="Of a workbook.  [default: the first with readings]")
@click.option(
    "--column",
    "columns",
    metavar="ROLE=NAME",
    multiple=True,
    callback=_parsed(_column),
    help=f"A column or sensor, by name or number. Repeatable. Roles: {', '.join(_ROLES)}.",
)
@click.option(
    "--solar-kw", metavar="KW", type=click.FloatRange(0, 1000), help="Installed on a CityLearn building."
)
@click.option(
    "--name",
    "names",
    metavar="ID",
    multiple=True,
    help="Once for each home, in order. The same name joins files.",
)
@click.option("--homes", metavar="N", type=click.IntRange(1), help="Take only the first N homes.")
@click.option("--from", "first_day", metavar="DATE", callback=_parsed(_day), help="The first day.")
@click.option("--to", "last_day", metavar="DATE", callback=_parsed(_day), help="The last day, included.")
@click.option(
    "--slot",
    type=_choice(5, 10, 15, 20, 30, 60),
    help="Minutes.  [default: as the coarsest file, at least 15]",
)
@click.option(
    "--gaps",
    type=_choice("fill", "zero", "refuse"),
    default="fill",
    show_default=True,
    help="For time without readings.",
)
@click.option(
    "--repeats",
    type=_choice("refuse", "first", "last"),
    default="refuse",
    show_default=True,
    help="For two values of one time.",
)
@click.option(
    "--shiftable",
    metavar="SHARE",
    type=click.FloatRange(0, 1),
    default=0.0,
    help="Of the load, may move within the day.",
)
@click.option(
    "--curtailable",
    metavar="SHARE",
    type=click.FloatRange(0, 1),
    default=0.0,
    help="Of the load, may be turned down.",
)
@click.option(
    "--energy-price", metavar="PRICE", type=float, help="Per kWh drawn.  [default: the files', or 0.2]"
)
@click.option("--feed-in-price", metavar="PRICE", type=float, help="Per kWh fed in.  [default: 0.05]")
@click.option(
    "--peak-price", metavar="PRICE", type=float, default=0.0, help="Per kW of a day's highest draw."
)
@click.option(
    "--demand-response",
    metavar="A-B=PRICE",
    multiple=True,
    callback=_parsed(_event),
    help="A daily event, such as 18-20=0.15. Repeatable.",
)
@click.option("--currency", metavar="LABEL", help="Such as EUR.")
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
