"""Reading a file of day-ahead prices in the format that its content shows."""

import json
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.prices.entsoe import read_entsoe
from wattmesh.prices.exchange import ExchangePrices, in_order, joined
from wattmesh.prices.settings import PER_MWH, PriceSettings
from wattmesh.prices.table import read_table, unit_in
from wattmesh_core.day import Slots, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.reading.text import open_text
from wattmesh_core.series.lengths import lengths_after
from wattmesh_core.series.local_time import HOUR_SECONDS, local_text

MAX_PRICE_BYTES = 50_000_000


def read_prices(path: Path, settings: PriceSettings, zone: ZoneInfo) -> ExchangePrices:
    """A file's prices, or those of all XML, JSON and CSV files in a folder."""
    if path.is_dir():
        files = sorted(each for each in path.iterdir() if each.suffix.lower() in (".xml", ".json", ".csv"))
        if not files:
            raise InputError(f"{path}: holds no file ending in .xml, .json or .csv. Name the file itself.")
        return joined(str(path), [read_prices(each, settings, zone) for each in files if each.is_file()])
    with open_text(path, MAX_PRICE_BYTES) as stream:
        text = stream.read()
    if text.lstrip().startswith("<"):
        return read_entsoe(text, str(path), settings.sequence)
    if text.lstrip().startswith(("{", "[")):
        return _read_energy_charts(text, str(path), settings)
    return read_table(path, text, settings, zone)


def whole_days(exchange: ExchangePrices, days: Sequence[Slots], place: str, fix: str) -> Vector:
    """The price per MWh of every slot of the days. Raises `InputError`, ending in `fix`, if one has none."""
    by_day = [exchange.by_slot(slots) for slots in days]
    lacking = [
        slots.starts[int(np.isnan(prices).argmax())]
        for slots, prices in zip(days, by_day, strict=True)
        if np.isnan(prices).any()
    ]
    if not lacking:
        return np.concatenate(by_day)
    starts, ends, _ = exchange.per_mwh
    zone = ZoneInfo(str(lacking[0].tzinfo))
    held = (
        f"run from {local_text(int(starts[0]), zone)} to {local_text(int(ends[-1]), zone)}"
        if len(starts)
        else "are none"
    )
    raise InputError(
        f"{place}: has no price for {lacking[0]:%Y-%m-%d %H:%M}; {len(lacking):,} of the {len(days):,} days "
        f"from {days[0].date} to {days[-1].date} lack some. Its prices {held}. "
        f"{' '.join((*exchange.notes, fix))}"
    )


def _read_energy_charts(text: str, place: str, settings: PriceSettings) -> ExchangePrices:
    try:
        reply = json.loads(text)
        starts, prices = np.array(reply["unix_seconds"], np.int64), np.array(reply["price"], np.float64)
        if starts.ndim != 1 or starts.shape != prices.shape or not ((starts > 0) & (starts < 2**33)).all():
            raise ValueError
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise InputError(
            f"{place}: is not Energy-Charts' JSON, with as many `unix_seconds` as `price`. Download it again."
        ) from None
    said = str(reply.get("unit", ""))
    lengths = (
        np.minimum(lengths_after(starts), HOUR_SECONDS)
        if len(set(starts)) > 1
        else np.full(len(starts), HOUR_SECONDS // 4)
    )
    prices = prices * PER_MWH[settings.unit or unit_in(said) or "MWh"]
    currency = said.partition("/")[0].strip() if "/" in said else ""
    return ExchangePrices(
        in_order(place, starts, starts + lengths, prices), currency if len(currency) == 3 else ""
    )
