"""Day-ahead prices in a CSV file: a row for each time."""

import re
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.prices.exchange import ExchangePrices, in_order
from wattmesh.prices.settings import PER_MWH, PriceSettings, PriceUnit
from wattmesh_core.meter_files.formats.plain.columns import find_layouts, position_of
from wattmesh_core.meter_files.formats.plain.table import SAMPLE_LINES, Sample, find_sample
from wattmesh_core.meter_files.formats.plain.times import timing_of
from wattmesh_core.meter_files.formats.tables import load
from wattmesh_core.meter_files.options import ReadOptions
from wattmesh_core.meter_files.readings import Quantity, add_readings
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.vocabulary import has_word, says, unit_of
from wattmesh_core.reading.words import quote, some
from wattmesh_core.series.local_time import HOUR_SECONDS

_CURRENCY = re.compile(r"(?<![A-Z])(EUR|GBP|CHF|USD|AUD|DKK|NOK|SEK|PLN|CZK|HUF|RON)(?![A-Z])")


def read_table(path: Path, text: str, settings: PriceSettings, zone: ZoneInfo) -> ExchangePrices:
    """Times are read as a meter file's are. Those without an offset are in `zone`."""
    options = ReadOptions(zone, decimal=settings.decimal, date_order=settings.date_order, cumulative=False)
    source = Source(path, options, zone)
    sample = find_sample(
        source, path, [f"{line}\n" for line in text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]]
    )
    if sample is None:
        raise source.error(
            None,
            "holds no prices. Give ENTSO-E's XML, Energy-Charts' JSON, or a CSV with the header "
            "`time,price (EUR/MWh)` and rows such as `2025-07-01T13:00+02:00,84.2`.",
        )
    layout = find_layouts(source, sample)[0]
    at = _price_column(source, sample, layout.values, settings.column)
    said = " ".join([sample.described(at), *(sample.columns[each][0] for each in layout.labels)])
    titles = " ".join(cell for row in sample.titles.rows for cell in row)
    if not (unit := settings.unit or unit_in(said) or unit_in(titles)):
        raise source.error(
            sample.table.header_line,
            f"{quote(sample.table.header[at])} ({', '.join(sample.columns[at][:3])}) names no unit. "
            "Set the key `unit` to MWh, kWh or ct/kWh.",
        )
    columns = load(source, sample.table, layout.time, layout.texts, {at: ""})
    timing = timing_of(source, sample, layout, columns)
    # A price is a level, as power is: read as kW, each row's kWh are its price times its hours.
    rows = np.arange(len(columns.lines), dtype=np.int32)
    add_readings(source, "", Quantity("net", "the price", "kW"), timing, rows, columns.numbers[at])
    if not source.meters:
        raise source.error(None, "holds no prices. Check that it is the right download.")
    read = source.meters[""].channels[0]
    lengths = read.ends - read.starts
    if lengths.min() > HOUR_SECONDS:
        raise source.error(None, "has no two prices within an hour. Give one for each 15, 30 or 60 minutes.")
    prices = (read.kwh * HOUR_SECONDS / lengths * PER_MWH[unit]).round(9)
    currency = _CURRENCY.search(f"{said} {titles}".upper().replace("€", " EUR "))
    stamps = [line.partition(": ")[2] for line in source.notes.assumed.lines() if line.endswith("(--stamp).")]
    notes = (
        f"{quote(sample.table.header[at])} is the price, by the {unit}.",
        *(line.replace(" (--stamp)", "") for line in stamps),
        *source.notes.warnings.lines(),
    )
    return ExchangePrices(
        in_order(str(path), read.starts, read.ends, prices), currency[1] if currency else "", notes
    )


def unit_in(text: str) -> PriceUnit | None:
    unit = unit_of(text)
    if unit == "kWh":
        return "ct/kWh" if says(text, "c|ct|cents?|snt|p|pence|ore|rp|rappen|gr") or "¢" in text else "kWh"
    return "MWh" if unit == "MWh" else None


def _price_column(source: Source, sample: Sample, values: list[int], wanted: str | None) -> int:
    names = sample.table.header
    if wanted:
        found = [at for at in [position_of(names, wanted)] if at is not None]
    else:
        found = [at for at in values if sample.columns[at]]
        found = [at for at in found if has_word(names[at], "other_quantity") or unit_of(names[at])] or found
    if len(found) != 1:
        raise source.error(
            sample.table.header_line,
            f"cannot tell which of {some(map(quote, names), 8)} holds the price. "
            "Name it with the key `column`.",
        )
    return found[0]
