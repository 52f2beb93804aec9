"""The spellings of a date and time."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from typing import Literal

from wattmesh_core.reading.words import quote

DateOrder = Literal["day-first", "month-first"]

_YEARS = range(1971, 2200)
_MONTHS = (
    *("jan|jän|ene|gen", "feb|f[eé]v", "m[aä]r|mrt|mrz", "a[pbv]r", "ma[yijg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]"),
)
_CLOCK = re.compile(
    r"(?<![\d:+])(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s?[ap]\.?m))"
    r"\s?(?:(?P<half>[ap])\.?m\.?)?\s?(?P<utc>z|utc|gmt)?\s?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_FILLERS = re.compile(r"\b(?:kl|klo|uhr|dst|(?:[cew]es?t|mes?z))\b\.?|[()]")
"""Words for "o'clock", and those names of zones that `times` of a plain table takes up."""
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th|t$)")
_WEEKDAY = re.compile(
    r"\D{2,3}|tues|thurs?|\D+(?:day|[td]ag|tai|viikko|woch|d[iì]|[nltv]es|a[dt]o|ngo|ica|che)"
)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def parse_stamp(text: str, order: DateOrder) -> datetime:
    """Read a stamp, to the second. It is naive unless the text has an offset.

    `order` applies only to dates such as 01/02/2024. With dots, the day is always first.
    """
    with suppress(ValueError, OverflowError):
        try:
            stamp = datetime.fromisoformat(text) if text[4:5] == "-" else _parse_loosely(text, order)
        except ValueError:
            stamp = _parse_loosely(text, order)
        if stamp.microsecond:
            # Spreadsheets keep times as fractions of a day, and write 00:59:59.999 for 01:00.
            stamp = (stamp + timedelta(seconds=0.5)).replace(microsecond=0)
        if stamp.year in _YEARS:
            return stamp
    raise ValueError(
        f"{quote(text)} is not a date and time. Write it like 2025-07-01T13:00+02:00 or 2025-07-01 13:00"
    )


def _parse_loosely(text: str, order: DateOrder) -> datetime:
    text = " ".join(_FILLERS.sub(" ", unicodedata.normalize("NFKC", text[:100]).lower()).split())
    text = re.sub(
        r" ([ecmp])([sd])t$", lambda zone: f" -0{'ecmp'.index(zone[1]) + 5 - (zone[2] == 'd')}", text
    )
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        days = float(text.replace(",", "."))
        return _SPREADSHEET_EPOCH + timedelta(minutes=round(days * 24 * 60))
    if re.fullmatch(r"1\d{9}(000)?", text):
        return datetime.fromtimestamp(int(text[:10]), UTC)
    if re.fullmatch(r"\d{8}([t ]?\d{4,6}\S*)?", text):
        clock_text = text[8:].lstrip("t ").upper() or "00"
        return datetime.fromisoformat(f"{text[:8]}T{clock_text}")
    clock = _CLOCK.search(text)
    if clock is None:
        return _parse_date(text, order)
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 60:
        raise ValueError(text)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    stamp = _parse_date(text[: clock.start()], order) + timedelta(hours=hour, minutes=minute, seconds=second)
    if not (clock["utc"] or clock["sign"]):
        return stamp
    offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    return stamp.replace(tzinfo=timezone(-offset if clock["sign"] == "-" else offset))


def _parse_date(text: str, order: DateOrder) -> datetime:
    parts = re.findall(r"\d+|[a-zß-ɏ]+", _ORDINAL.sub("", text))
    first, second, third = parts[1:] if len(parts) == 4 and _WEEKDAY.fullmatch(parts[0]) else parts
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "month-first" and second.isdigit() and "." not in text):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    number = int(month) if month.isdigit() else [bool(re.match(m, month)) for m in _MONTHS].index(True) + 1
    return datetime(int(year) + (2000 if len(year) == 2 else 0), number, int(day))
