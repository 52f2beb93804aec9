"""Day-ahead prices in the XML of ENTSO-E's Transparency Platform (document type A44)."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from wattmesh.prices.exchange import ExchangePrices, in_order
from wattmesh_core.errors import InputError
from wattmesh_core.reading.words import quote
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS

_QUARTER = HOUR_SECONDS // 4
_QUARTER_HOURS_SINCE = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()
"""Until then Europe's main auction was by the hour, and a quarter-hourly series beside it a local one."""
_MOST_QUARTERS = 3700 * DAY_SECONDS // _QUARTER
_DAY_AHEAD, _REPEATING = "A01", "A03"


def read_entsoe(text: str, place: str, sequence: int) -> ExchangePrices:
    """`sequence` is the auction's number, where an area has several. A reply of "no data" has no prices."""
    try:
        root = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except (ParseError, DefusedXmlException) as error:
        problem = f"is not valid XML ({error})" if isinstance(error, ParseError) else "has a DOCTYPE"
        raise InputError(f"{place}: {problem}. Download it again.") from None
    if not root.tag.endswith(("Publication_MarketDocument", "Acknowledgement_MarketDocument")):
        raise InputError(f"{place}: is not a document of ENTSO-E's prices. Ask for documentType=A44.")
    all_series = [
        each
        for each in root.findall("{*}TimeSeries")
        if _text(each, "contract_MarketAgreement.type") in ("", _DAY_AHEAD)
    ]
    series = [
        each
        for each in all_series
        if _text(each, "classificationSequence_AttributeInstanceComponent.position") in ("", str(sequence))
    ]
    notes = [f"only auction {sequence} is read (the key `sequence`)."] * (len(series) < len(all_series))
    for tag in ("in_Domain.mRID", "currency_Unit.name"):
        if len(found := {_text(each, tag) for each in series}) > 1:
            raise InputError(f"{place}: mixes {' and '.join(map(quote, sorted(found)))}. Keep one of them.")
    best: dict[int, tuple[bool, float]] = {}
    try:
        for start, step, price in (point for each in series for point in _points(each)):
            is_usual = (step == _QUARTER) == (start >= _QUARTER_HOURS_SINCE)
            for quarter in range(start, start + step, _QUARTER):
                held = best.setdefault(quarter, (is_usual, price))
                if held[0] == is_usual and held[1] != price:
                    raise ValueError(
                        f"two prices for {datetime.fromtimestamp(quarter, UTC):%Y-%m-%d %H:%M} UTC"
                    )
                best[quarter] = max(held, (is_usual, price))
            if len(best) > _MOST_QUARTERS:
                raise ValueError("over ten years of prices")
    except (ValueError, OverflowError) as error:
        raise InputError(f"{place}: a series cannot be read: {error}. Download it again.") from None
    starts, prices = np.array(list(best), np.int64), np.array([price for _, price in best.values()])
    currency = _text(series[0], "currency_Unit.name") if series else ""
    return ExchangePrices(in_order(place, starts, starts + _QUARTER, prices), currency, tuple(notes))


def _points(series: Element) -> Iterator[tuple[int, int, float]]:
    """The start, length and price per MWh of each position."""
    unit = _text(series, "price_Measure_Unit.name").upper()
    if unit not in ("", "MWH", "KWH"):
        raise ValueError(f"its prices are per {quote(unit)}")
    for period in series.findall("{*}Period"):
        start, end = (_instant(_text(period, f"timeInterval/{{*}}{tag}")) for tag in ("start", "end"))
        if not (found := re.fullmatch(r"PT(15M|30M|60M|1H)", resolution := _text(period, "resolution"))):
            raise ValueError(f"its resolution is {quote(resolution)}, not 15, 30 or 60 minutes")
        step = HOUR_SECONDS if found[1] == "1H" else int(found[1][:2]) * 60
        given = {
            int(_text(each, "position")): float(_text(each, "price.amount"))
            for each in period.findall("{*}Point")
        }
        positions, price = range(1, (end - start) // step + 1), math.nan
        if not all(position in positions and math.isfinite(each) for position, each in given.items()):
            raise ValueError("a point lies outside its period, or has no finite price")
        if len(positions) > _MOST_QUARTERS:
            raise ValueError("over ten years of prices")
        is_repeating = _text(series, "curveType") == _REPEATING
        for position in positions:
            price = given.get(position, price if is_repeating else math.nan)
            if not math.isnan(price):
                yield start + (position - 1) * step, step, price * (1000 if unit == "KWH" else 1)


def _instant(text: str) -> int:
    time = datetime.fromisoformat(text)
    return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())


def _text(element: Element, tag: str) -> str:
    return (element.findtext(f"{{*}}{tag}") or "").strip()
