"""A scenario from meter files."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal, TypedDict, Unpack

import click

from wattmesh.api.scenarios import PathLike, Scenario, as_date, as_path
from wattmesh.importing.arguments import FILES, OPTIONS
from wattmesh_core.errors import InputError
from wattmesh_core.reading.words import suggestion


class ImportOptions(TypedDict, total=False):
    timezone: str
    unit: Literal["kWh", "Wh", "MWh", "kW", "W"]
    stamp: Literal["start", "end"]
    cumulative: bool
    date_order: Literal["day-first", "month-first"]
    decimal: Literal["point", "comma"]
    encoding: str
    sheet: str
    table: int
    home_columns: bool
    per_file: Mapping[str, str]
    columns: Sequence[str]
    solar_kw: float
    names: Sequence[str]
    homes: int
    first_day: date | str
    last_day: date | str
    slot: int
    gaps: Literal["fill", "zero", "refuse"]
    repeats: Literal["refuse", "first", "last"]
    year: int
    outdoor: PathLike
    outdoor_column: str
    ev: Sequence[str]
    hvac: Sequence[str]
    shiftable: float
    curtailable: float
    energy_price: float
    feed_in_price: float
    prices: PathLike
    price_unit: Literal["MWh", "kWh", "ct/kWh"]
    price_column: str
    price_timezone: str
    price_sequence: int
    price_factor: float
    price_markup: float
    price_tax: float
    feed_in_factor: float
    feed_in_markup: float
    feed_in_tax: float
    peak_price: float
    demand_response: Sequence[str]
    currency: str


def import_meters(files: PathLike | Sequence[PathLike], **options: Unpack[ImportOptions]) -> Scenario:
    """Read meter files as `wattmesh import` does, with its options. Nothing is written."""
    from wattmesh.importing.assemble import import_files
    from wattmesh.importing.options import ImportSettings

    paths = [as_path(path) for path in ([files] if isinstance(files, str | os.PathLike) else files)]
    command = click.Command("import", params=[FILES, *OPTIONS])
    try:
        context = command.make_context("import", ["--", *map(str, paths)], default_map=_as_typed(options))
    except click.UsageError as error:
        raise InputError(error.format_message()) from None
    chosen = {name: context.params[name] for name in ImportOptions.__annotations__}
    imported = import_files(paths, ImportSettings(**chosen), "imported")
    return Scenario(imported.scenario, imported.assumptions)


def _as_typed(options: Mapping[str, object]) -> dict[str, object]:
    """As they would stand on a command line."""
    known, typed = ImportOptions.__annotations__, dict[str, object]()
    for name, value in options.items():
        if name not in known:
            raise InputError(f"import_meters has no option {name!r}.{suggestion(name, known)}")
        if value is None:
            continue
        if name == "per_file":
            if not isinstance(value, Mapping):
                raise InputError(
                    'per_file maps files to their options. Write it like {"ash.csv": "--unit Wh"}.'
                )
            typed[name] = [(str(file), str(words)) for file, words in value.items()]
        elif known[name] == Sequence[str]:
            typed[name] = [str(each) for each in (value if isinstance(value, list | tuple) else [value])]
        else:
            typed[name] = str(as_date(value) if isinstance(value, date) else value)
    return typed
