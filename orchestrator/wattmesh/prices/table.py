"""Day-ahead prices in a CSV file or a workbook: a row for each time."""

import re
import shlex
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from wattmesh.prices.exchange import ExchangePrices, in_order
from wattmesh.prices.settings import PER_MWH, PriceSettings, PriceUnit
from wattmesh_core.meter_files.formats.plain.columns import ColumnLayout, position_of
from wattmesh_core.meter_files.formats.plain.table import Sample
from wattmesh_core.meter_files.levels import open_table, read_level
from wattmesh_core.meter_files.options import ReadOptions
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.vocabulary import has_word, says, unit_of
from wattmesh_core.reading.words import quote, some
from wattmesh_core.series.local_time import HOUR_SECONDS

_CURRENCY = re.compile(r"(?<![A-Z])(EUR|GBP|CHF|USD|AUD|DKK|NOK|SEK|PLN|CZK|HUF|RON)(?![A-Z])")
_AEMO = "settlementdate"
_CLOCKS = {
    _AEMO: ("AEMO", "Australia/Brisbane"),
    "elspot|nord ?pool|hours sys": ("Nord Pool", "Europe/Oslo"),
    "deutschland luxemburg|germany luxembourg": ("SMARD", "Europe/Berlin"),
}
"""Sources that keep one clock for all their areas, by words in their titles or header."""


def read_table(path: Path, settings: PriceSettings, zone: ZoneInfo) -> ExchangePrices:
    """Stamps without an offset are in `zone`, unless the file or its source states another."""
    options = ReadOptions(zone, decimal=settings.decimal, date_order=settings.date_order, cumulative=False)
    source = Source(path, options, zone)
    with open_table(source) as (sample, layout):
        titles = " ".join(cell for row in sample.titles.rows for cell in row)
        top = f"{titles} {' '.join(sample.table.header[:100])}"
        if settings.timezone:
            source.zone = ZoneInfo(settings.timezone)
        elif known := next((each for words, each in _CLOCKS.items() if says(top, words)), None):
            source.own_zone = source.zone = ZoneInfo(known[1])
            source.assume(f"stamps are clock times in {known[1]}, as {known[0]}'s are.")
        if says(top, _AEMO):
            sample, titles = (
                replace(sample, known=sample.known.model_copy(update={"stamp": "end"})),
                "AUD/MWh",
            )
        at, other_areas = _choose(sample, layout, settings.column)
        name = sample.table.header[at]
        said = " ".join([sample.described(at), *(sample.columns[each][0] for each in layout.labels)])
        if not (unit := settings.unit or unit_in(said) or unit_in(titles)):
            raise source.error(
                sample.table.header_line,
                f"{quote(name)} ({', '.join(sample.columns[at][:3])}) names no unit. "
                "Set the key `unit` to MWh, kWh or ct/kWh.",
            )
        other_auction = re.compile(rf"(?i)sequence (?!{settings.sequence}$)\d+")
        starts, ends, prices = read_level(
            source,
            sample,
            layout,
            at,
            lambda word: word not in other_areas and not other_auction.fullmatch(word),
        )
    if (ends - starts).min() > HOUR_SECONDS:
        raise source.error(None, "has no two prices within an hour. Give one for each 15, 30 or 60 minutes.")
    currency = _CURRENCY.search(f"{said} {titles}".upper().replace("€", " EUR "))
    clock = (line.partition(": ")[2] for line in source.notes.assumed.lines() if "stamp" in line)
    notes = (
        f"{quote(name)} is the price, by the {unit}.",
        *(line.replace(" (--stamp)", "").replace("--timezone", "the key `timezone`") for line in clock),
    )
    read = in_order(str(path), starts, ends, (prices * PER_MWH[unit]).round(9))
    return replace(
        read,
        currency=currency[1] if currency else "",
        notes=notes,
        faults=(*read.faults, *source.notes.warnings.lines()),
    )


def unit_in(text: str) -> PriceUnit | None:
    unit = unit_of(text)
    if unit == "kWh":
        return "ct/kWh" if says(text, "c|ct|cents?|snt|p|pence|ore|rp|rappen|gr") or "¢" in text else "kWh"
    return "MWh" if unit == "MWh" else None


def _choose(sample: Sample, layout: ColumnLayout, wanted: str | None) -> tuple[int, set[str]]:
    """The column of prices, and the words of those rows that are of another area than the one wanted."""
    names = sample.table.header
    areas = {
        word
        for at in layout.labels
        if says(names[at], r"\w*area|region\w*|zone")
        for word in sample.columns[at]
    }
    found = [at for at in layout.values if sample.columns[at]]
    if wanted and (at := position_of(names, wanted)) is not None:
        return at, set()
    named = [
        at
        for at in found
        if has_word(names[at], "other_quantity") or unit_of(names[at]) or names[at] == "RRP"
    ]
    found = [at for at in named if not says(names[at], "intraday|volume")] or named or found
    choices = [names[at] for at in found] if len(found) != 1 else sorted(areas)
    if len(found) == 1 and (wanted in areas or (not wanted and len(areas) < 2)):
        return found[0], areas - {wanted} if wanted else set()
    raise sample.ask(
        f"cannot tell which of {some(map(quote, choices or names), 8)} holds the price. "
        "Name it with the key `column`.",
        {f"it is {quote(each)}": f"--price-column {shlex.quote(each)}" for each in choices},
    )
