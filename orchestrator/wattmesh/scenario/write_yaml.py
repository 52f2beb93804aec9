"""The text of a scenario.yaml that a person will edit: each key is explained where it first appears."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import groupby

import numpy as np
from pydantic import BaseModel

from wattmesh.scenario.model import MarketDay, ScenarioData
from wattmesh.scenario.settings import FORMAT_VERSION, SERIES_FILE, HomeEntry, Settings
from wattmesh_core.day import Vector
from wattmesh_core.feeder import Limits
from wattmesh_core.reading.schema import NO, YES, unwrap
from wattmesh_core.tariff import PRICE_COLUMNS, SUPPLIER_COLUMNS, DemandResponseEvent, Tariff

_COMMENT_COLUMN = 32
_WIDTH = 110


def scenario_text(
    scenario: ScenarioData, tariff: Mapping[str, object], notes: Sequence[str], feeder: Mapping[str, object]
) -> str:
    top = {
        "version": FORMAT_VERSION,
        "name": scenario.name,
        "timezone": scenario.timezone.key,
        "currency": scenario.currency or None,
        "synthetic": scenario.synthetic or None,
        "series": SERIES_FILE,
        "feeder": feeder or None,
        "billing": scenario.billing.model_dump(exclude_defaults=True) or None,
    }
    opening = [*notes, "After an edit, run `wattmesh check` on this folder."]
    explained: set[tuple[type[BaseModel], str]] = set()
    lines = [f"# {line}" for note in opening for line in _wrapped(note)]
    lines += _block(top, Settings, explained, "")
    lines += ["", "# A price is one number, or 24 by local clock hour.", "tariff:"]
    lines += _block(tariff, Tariff, explained, "  ")
    lines += ["", "# Every device is optional. Keys that all homes share can go under `defaults:`.", "homes:"]
    for home in scenario.homes:
        keys = home.model_dump(exclude_unset=True, exclude_none=True)
        if (peak := scenario.days[0].tariff_of(home.id).peak_price) != tariff["peak_price"]:
            keys["tariff"] = {"peak_price": peak}
        lines += _block(keys, HomeEntry, explained, "  ", "- ")
    return "\n".join(lines) + "\n"


def _wrapped(note: str) -> list[str]:
    indent = "  " if note.startswith("- ") else ""
    return textwrap.wrap(note, _WIDTH - 2, subsequent_indent=indent, break_on_hyphens=False)


def _block(
    keys: Mapping[str, object],
    model: type[BaseModel],
    explained: set[tuple[type[BaseModel], str]],
    indent: str,
    bullet: str = "",
) -> Iterator[str]:
    for key, value in keys.items():
        if value is None:
            continue
        field = model.model_fields[key]
        start, bullet = f"{indent}{bullet}{key}:", " " * len(bullet)
        comment = "" if (model, key) in explained else (field.description or "").replace("`", "")
        explained.add((model, key))
        inner = f"{indent}{bullet}  "
        if isinstance(value, dict) and comment and value:
            yield from _commented(start, comment)
            yield from _block(value, unwrap(field.annotation)[0], explained, inner)
        elif key == "demand_response" and isinstance(value, list):
            yield from _commented(start, comment)
            for event in value:
                yield from _block(event, DemandResponseEvent, explained, inner, "- ")
        elif key == "devices" and isinstance(value, tuple) and value:
            yield from _commented(start, comment)
            yield from (f"{inner}- {_inline(device)}" for device in value)
        else:
            yield from _commented(f"{start} {_inline(value)}", comment)


def _commented(line: str, comment: str) -> Iterator[str]:
    beside = f"{line:<{_COMMENT_COLUMN}}  # {comment}" if comment else line
    if len(beside) <= _WIDTH or not comment:
        yield beside
        return
    lead = " " * (len(line) - len(line.lstrip())) + "# "
    yield from textwrap.wrap(comment, _WIDTH, initial_indent=lead, subsequent_indent=lead)
    yield line


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(key)}: {_inline(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, str):
        is_plain = re.fullmatch(r"[A-Za-z][\w./+-]*", value) and value.lower() not in {*YES, *NO, "null"}
        return value if is_plain else json.dumps(value, ensure_ascii=False)
    return str(value).lower().removesuffix(".0")


def tariff_keys(days: Sequence[MarketDay]) -> dict[str, object]:
    """The shortest `tariff` keys that expand to the days' prices.

    A price that is not the same at each clock hour of every day is left out; it needs a column.
    """
    first = days[0].tariff
    shared = {(day.tariff.peak_price, day.tariff.dr_rule, day.tariff.peer_price is None) for day in days}
    if len(shared) > 1:
        raise ValueError("the days of a scenario must agree in peak price, rule and kind of peer price")
    keys: dict[str, object] = {}
    for name in PRICE_COLUMNS:
        if getattr(first, name) is not None and not (days[0].tariffs and name in SUPPLIER_COLUMNS):
            prices = _by_hour(days, [getattr(day.tariff, name) for day in days])
            if prices is not None:
                keys[name] = prices
    keys["peak_price"] = first.peak_price

    dates: dict[tuple[float, float, float], list[date]] = {}
    for day in days:
        for event in _events(day):
            dates.setdefault(event, []).append(day.slots.date)
    if dates:
        keys["demand_response"] = [
            {"hours": [start, end], "price": price, "rule": first.dr_rule}
            | ({"dates": held} if len(held) < len(days) else {})
            for (start, end, price), held in dates.items()
        ]
    return keys


def feeder_keys(days: Sequence[MarketDay]) -> tuple[dict[str, object], list[str]]:
    """The `feeder` keys that expand to the days' limits, and the names of those that need a column."""
    given = [key for key in Limits._fields if days[0].limits and np.isfinite(getattr(days[0].limits, key)[0])]
    keys = {key: _by_hour(days, [getattr(day.limits, key) for day in days]) for key in given}
    hourly = {key: kw for key, kw in keys.items() if kw is not None}
    return hourly, [key for key in given if key not in hourly]


def _by_hour(days: Sequence[MarketDay], by_day: Sequence[Vector]) -> object:
    """One number or 24, or None unless the values are the same at each clock hour of every day."""
    hours = np.array([start.hour for day in days for start in day.slots.starts])
    values = np.concatenate(by_day)
    hourly = np.full(24, values[0])
    hourly[hours] = values
    if (hourly[hours] != values).any():
        return None
    return hourly.tolist() if np.ptp(hourly) else float(hourly[0])


def _events(day: MarketDay) -> Iterator[tuple[float, float, float]]:
    """Start hour, end hour and price of each run of paid slots."""
    paid = {
        start.hour + start.minute / 60: float(price) if within else None
        for start, within, price in zip(
            day.slots.starts, day.tariff.dr_slots, day.tariff.dr_price, strict=True
        )
    }
    runs = [(next(hours), price) for price, hours in groupby(sorted(paid), paid.get)]
    for (start, price), (end, _) in zip(runs, [*runs[1:], (24.0, None)], strict=True):
        if price is not None:
            yield start, end, price
