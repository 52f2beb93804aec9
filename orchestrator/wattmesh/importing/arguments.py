"""The importer's options as a user types them. The command and `import_meters` both parse these."""

import re
import shlex
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import click

_ROLES = (
    *("time", "hour", "end", "home", "ignore"),
    *("consumption", "generation", "import", "export", "net", "charge", "discharge", "ev", "hvac"),
)


def _parsed(parse: Callable[[Any], object]) -> Callable[[click.Context, click.Parameter, Any], object]:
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

    from wattmesh_core.zones import known_zone

    return ZoneInfo(known_zone(name))


def _encoding(name: str) -> str:
    from wattmesh_core.reading.text import check_encoding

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


def _option(*names: str, **settings: Any) -> click.Option:
    return click.Option(names, **settings)


def _rule(name: str, *words: str, help: str) -> click.Option:
    """An option that is one of `words`, the first by default."""
    return _option(name, type=_choice(*words), default=words[0], show_default=True, help=help)


_share = partial(_option, metavar="SHARE", type=click.FloatRange(0, 1), default=0.0)
_price = partial(_option, metavar="PRICE", type=float)

FILES = click.Argument(["files"], metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
_READING = (
    _option(
        "--timezone",
        metavar="ZONE",
        callback=_parsed(_zone),
        help="Such as Europe/Berlin.  [default: the files', or UTC]",
    ),
    _option("--unit", type=_choice("kWh", "Wh", "MWh", "kW", "W"), help="Of the values in a table."),
    _option("--stamp", type=_choice("start", "end"), help="Which end of its reading a stamp marks."),
    _option("--cumulative/--no-cumulative", default=None, help="The values are a running total."),
    _option("--date-order", type=_choice("day-first", "month-first"), help="How to read 01/02/2025."),
    _option("--decimal", type=_choice("point", "comma"), help="How to read 1,250."),
    _option("--encoding", metavar="NAME", callback=_parsed(_encoding), help="A code page, such as cp1251."),
    _option("--sheet", metavar="NAME", help="Of a workbook.  [default: the finest readings]"),
    _option("--table", metavar="N", type=click.IntRange(1), help="Only the Nth of the tables in a sheet."),
    _option("--home-columns", is_flag=True, help="Each column of values is one home's consumption."),
    _option(
        "--column",
        "columns",
        metavar="ROLE=NAME",
        multiple=True,
        callback=_parsed(_column),
        help=f"A column, a word in one, or a sensor. Repeatable. Roles: {', '.join(_ROLES)}.",
    ),
    _option(
        "--solar-kw", metavar="KW", type=click.FloatRange(0, 1000), help="Installed on a CityLearn building."
    ),
)
"""Those that say how to read a file, which `--for` can give to single files."""


def given_in(words: str, options: Sequence[click.Option]) -> dict[str, Any]:
    """The values of just those options that stand in `words`."""
    context = click.Command("import", params=[*options], add_help_option=False).make_context(
        "import", shlex.split(words)
    )
    is_default = click.core.ParameterSource.DEFAULT
    return {
        key: value for key, value in context.params.items() if context.get_parameter_source(key) != is_default
    }


def _for_file(given: Sequence[str]) -> tuple[str, dict[str, Any]]:
    try:
        return given[0], given_in(given[1], _READING)
    except click.UsageError as error:
        known = ", ".join(option.opts[0] for option in _READING)
        raise ValueError(f"{error.format_message().rstrip('.')}. A single file takes {known}") from None


OPTIONS = (
    *_READING,
    _option(
        "--for",
        "per_file",
        metavar="FILE OPTIONS",
        nargs=2,
        multiple=True,
        callback=_parsed(_for_file),
        help='Any of the options above for one file, such as --for ash.csv "--unit Wh". Repeatable.',
    ),
    _option(
        "--name",
        "names",
        metavar="ID",
        multiple=True,
        help="Once for each home, in order. The same name joins files.",
    ),
    _option("--homes", metavar="N", type=click.IntRange(1), help="Take only the first N homes."),
    _option("--from", "first_day", metavar="DATE", callback=_parsed(_day), help="The first day."),
    _option("--to", "last_day", metavar="DATE", callback=_parsed(_day), help="The last day, included."),
    _option(
        "--slot",
        type=_choice(5, 10, 15, 20, 30, 60),
        help="Minutes.  [default: as the coarsest file, at least 15]",
    ),
    _rule("--gaps", "fill", "zero", "refuse", help="For time without readings."),
    _rule("--repeats", "refuse", "first", "last", help="For two values of one time."),
    _option(
        "--year",
        metavar="YEAR",
        type=click.IntRange(1972, 2190),
        help="Move the readings there, by whole weeks.",
    ),
    _option(
        "--outdoor", metavar="FILE", type=click.Path(path_type=Path), help="A table of outdoor temperatures."
    ),
    _option("--outdoor-column", metavar="NAME", help="Of a table with several."),
    _option(
        "--ev", metavar="[HOME=]FILE", multiple=True, help="A car's own meter, behind the home's. Repeatable."
    ),
    _option(
        "--hvac", metavar="[HOME=]FILE", multiple=True, help="The same for a heat pump. Needs --outdoor."
    ),
    _share("--shiftable", help="Of the load, may move within the day."),
    _share("--curtailable", help="Of the load, may be turned down."),
    _price("--energy-price", help="Per kWh drawn.  [default: the files', or 0.2]"),
    _price("--feed-in-price", help="Per kWh fed in.  [default: 0.05]"),
    _option(
        "--prices",
        metavar="FILE",
        type=click.Path(path_type=Path),
        help="Day-ahead prices: a table, XML, JSON or ZIP. A kWh then costs "
        "(price * factor + markup) * (1 + tax).",
    ),
    _option(
        "--price-unit", type=_choice("MWh", "kWh", "ct/kWh"), help="Of a CSV's prices, if it names none."
    ),
    _option("--price-column", metavar="NAME", help="Of a CSV with several prices."),
    _option("--price-timezone", metavar="ZONE", callback=_parsed(_zone), help="Of a table that states none."),
    _option("--price-sequence", metavar="N", type=click.IntRange(1), help="ENTSO-E's auction.  [default: 1]"),
    _price("--price-factor", metavar="FACTOR", help="On the exchange's price.  [default: 1]"),
    _price("--price-markup", help="Fees per kWh drawn, before tax.  [default: 0]"),
    _price("--price-tax", metavar="SHARE", help="Such as 0.19.  [default: 0]"),
    _price("--feed-in-factor", metavar="FACTOR", help="Feed-in follows the exchange too, with this factor."),
    _price("--feed-in-markup", help="The same with this markup, mostly negative."),
    _price("--feed-in-tax", metavar="SHARE", help="The same with this tax."),
    _price("--peak-price", default=0.0, help="Per kW of a day's highest draw."),
    _option(
        "--demand-response",
        metavar="A-B=PRICE",
        multiple=True,
        callback=_parsed(_event),
        help="A daily event, such as 18-20=0.15. Repeatable.",
    ),
    _option("--currency", metavar="LABEL", help="Such as EUR."),
)
