"""Day-ahead prices in the XML of ENTSO-E's Transparency Platform (document type A44)."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from xml.etree.ElementTree import Element

import numpy as np

from wattmesh.prices.exchange import ExchangePrices, in_order
from wattmesh_core.errors import InputError
from wattmesh_core.reading.words import quote
from wattmesh_core.reading.xml_tree import parse_xml, text_in
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS

_QUARTER = HOUR_SECONDS // 4
_QUARTER_HOURS_SINCE = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()
"""Until then Europe's main auction was by the hour, and a quarter-hourly series beside it a local one."""
_MOST_QUARTERS = 3700 * DAY_SECONDS // _QUARTER
_DAY_AHEAD, _REPEATING = "A01", "A03"


def read_entsoe(text: str, place: str, sequence: int) -> ExchangePrices:
    """`sequence` is the auction's number, where an area has several. A reply of "no data" has no prices."""
    root = parse_xml(text, place)
    if not root.tag.endswith(("Publication_MarketDocument", "Acknowledgement_MarketDocument")):
        raise InputError(f"{place}: is not a document of ENTSO-E's prices. Ask for documentType=A44.")
    all_series = [
        each
        for each in root.findall("{*}TimeSeries")
        if text_in(each, "contract_MarketAgreement.type") in ("", _DAY_AHEAD)
    ]
    series = [
        each
        for each in all_series
        if text_in(each, "classificationSequence_AttributeInstanceComponent.position") in ("", str(sequence))
    ]
    notes = [f"only auction {sequence} is read (the key `sequence`)."] * (len(series) < len(all_series))
    for tag in ("in_Domain.mRID", "currency_Unit.name"):
        if len(found := {text_in(each, tag) for each in series}) > 1:
            raise InputError(f"{place}: mixes {' and '.join(map(quote, sorted(found)))}. Keep one of them.")
    faults = [
        f"ENTSO-E says: {each[:300]}" for each in [" ".join(text_in(root, "Reason/text").split())] if each
    ]
    rows: list[tuple[int, bool, float]] = []
    try:
        for start, step, price in (point for each in series for point in _points(each)):
            is_usual = (step == _QUARTER) == (start >= _QUARTER_HOURS_SINCE)
            rows += [(quarter, is_usual, price) for quarter in range(start, start + step, _QUARTER)]
            if len(rows) > 2 * _MOST_QUARTERS:
                raise ValueError("over ten years of prices")
        usual, held = {start for start, is_usual, _ in rows if is_usual}, {start for start, _, _ in rows}
        others = (
            start for each in all_series if each not in series for start, _, _ in islice(_points(each), 1)
        )
        if lacking := [start for start in others if start not in held]:
            faults.append(
                f"From {datetime.fromtimestamp(max(lacking), UTC):%Y-%m-%d %H:%M} UTC there are only prices "
                f"of another auction than number {sequence}. Wait for it, or set the key `sequence`."
            )
    except (ValueError, OverflowError) as error:
        raise InputError(f"{place}: a series cannot be read: {error}. Download it again.") from None
    table = np.array([row for row in rows if row[1] or row[0] not in usual]).reshape(-1, 3)
    starts = table[:, 0].astype(np.int64)
    read = in_order(place, starts, starts + _QUARTER, table[:, 2])
    currency = text_in(series[0], "currency_Unit.name") if series else ""
    return ExchangePrices(read.per_mwh, currency, tuple(notes), (*faults, *read.faults))


def _points(series: Element) -> Iterator[tuple[int, int, float]]:
    """The start, length and price per MWh of each position."""
    unit = text_in(series, "price_Measure_Unit.name").upper()
    if unit not in ("", "MWH", "KWH"):
        raise ValueError(f"its prices are per {quote(unit)}")
    for period in series.findall("{*}Period"):
        start, end = (_instant(text_in(period, f"timeInterval/{tag}")) for tag in ("start", "end"))
        if not (found := re.fullmatch(r"PT(15M|30M|60M|1H)", resolution := text_in(period, "resolution"))):
            raise ValueError(f"its resolution is {quote(resolution)}, not 15, 30 or 60 minutes")
        step = HOUR_SECONDS if found[1] == "1H" else int(found[1][:2]) * 60
        given = {
            int(text_in(each, "position")): float(text_in(each, "price.amount"))
            for each in period.findall("{*}Point")
        }
        positions, price = range(1, (end - start) // step + 1), math.nan
        if not all(position in positions and math.isfinite(each) for position, each in given.items()):
            raise ValueError("a point lies outside its period, or has no finite price")
        if len(positions) > _MOST_QUARTERS:
            raise ValueError("over ten years of prices")
        is_repeating = text_in(series, "curveType") == _REPEATING
        for position in positions:
            price = given.get(position, price if is_repeating else math.nan)
            if not math.isnan(price):
                yield start + (position - 1) * step, step, price * (1000 if unit == "KWH" else 1)


def _instant(text: str) -> int:
    time = datetime.fromisoformat(text)
    return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())
