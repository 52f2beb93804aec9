"""Day-ahead prices in the JSON of Energy-Charts, aWATTar and Nord Pool."""

import json
import re
import shlex
from dataclasses import replace
from typing import Any

import numpy as np

from wattmesh.prices.exchange import ExchangePrices, in_order
from wattmesh.prices.settings import PER_MWH, PriceSettings
from wattmesh.prices.table import unit_in
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.ambiguity import Ambiguity
from wattmesh_core.meter_files.notes import printable
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.reading.words import quote, some
from wattmesh_core.reading.xml_tree import MAX_DEPTH
from wattmesh_core.series.lengths import lengths_after
from wattmesh_core.series.local_time import HOUR_SECONDS


def read_json(text: str, place: str, settings: PriceSettings) -> ExchangePrices:
    # The parser would overflow the stack, since a library raises Python's limit on recursion.
    signs = np.frombuffer(re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text).encode(errors="replace"), np.uint8)
    if np.cumsum(np.isin(signs[np.isin(signs, [*b"[{]}"])], [*b"[{"]) * 2 - 1).max(initial=0) > MAX_DEPTH:
        raise InputError(
            f"{place}: is nested deeper than the limit of {MAX_DEPTH} levels. Download it again."
        )
    try:
        reply = json.loads(text)
        times, values, said = _series(reply, place, settings.column)
        starts, prices = np.array(times, np.int64), np.array(values, np.float64)
        if starts.ndim != 1 or starts.shape != prices.shape or not ((starts > 0) & (starts < 2**33)).all():
            raise ValueError
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise InputError(
            f"{place}: is not Energy-Charts' JSON, nor aWATTar's or Nord Pool's, with a price for each time. "
            "Download it again."
        ) from None
    lengths = np.minimum(lengths_after(starts), HOUR_SECONDS) if len(set(starts)) > 1 else HOUR_SECONDS // 4
    currency = said.partition("/")[0].strip().upper() if "/" in said else ""
    licence = printable(str(reply.get("license_info") or reply.get("license") or ""))[:500]
    return replace(
        in_order(place, starts, starts + lengths, prices * PER_MWH[settings.unit or unit_in(said) or "MWh"]),
        currency=currency if len(currency) == 3 else "",
        licence=licence and f"Prices from Energy-Charts.info: {licence.rstrip('.')}.",
    )


def _series(reply: Any, place: str, area: str | None) -> tuple[list[float], list[float | None], str]:
    """The starts in Unix seconds, the prices, and the words for their unit."""
    if "unix_seconds" in reply:
        return reply["unix_seconds"], reply["price"], str(reply.get("unit", ""))
    if "multiAreaEntries" in reply:
        rows = [(row["deliveryStart"], row["entryPerArea"]) for row in reply["multiAreaEntries"]]
        unit = f"{reply.get('currency', '')}/MWh"
    elif (data := reply["data"]) and "marketprice" in data[0]:
        return (
            [row["start_timestamp"] // 1000 for row in data],
            [row["marketprice"] for row in data],
            str(data[0].get("unit", "")),
        )
    else:
        rows, unit = [(row["timestamp"], row["values"]) for row in data], str(reply.get("unit", ""))
    names = list(dict.fromkeys(name for _, prices in rows for name in prices))
    if rows and area not in names and (area or len(names) > 1):
        raise Ambiguity(
            f"{place}: has the prices of {some(map(quote, names), 8)}. Name one with the key `column`.",
            (),
            {f"it is {quote(name)}": f"--price-column {shlex.quote(name)}" for name in names},
        )
    stamps = [parse_stamp(time, "day-first") for time, _ in rows]
    if not all(stamp.tzinfo for stamp in stamps):
        raise ValueError
    return [stamp.timestamp() for stamp in stamps], [prices.get(area or names[0]) for _, prices in rows], unit
