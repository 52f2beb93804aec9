"""A column of stamps as instants: the order of day and month, and local times around a clock change."""

from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.day import Mask
from wattmesh_core.reading.numbers import CellError
from wattmesh_core.reading.stamps import DateOrder, parse_stamp
from wattmesh_core.reading.table import Indices, Labels
from wattmesh_core.reading.words import quote
from wattmesh_core.series.local_time import Instants, instants_of


def parse_times(
    stamps: Labels, meters: Indices, zone: ZoneInfo, order: DateOrder | None = None
) -> tuple[Instants, frozenset[int]]:
    """Each row's instant, and the offsets in seconds that stamps have. Raises `CellError` with the row.

    A stamp without one is local to `zone`. The order of each meter's rows tells a repeated hour's two passes.
    """
    try:
        earlier, later, offsets = _read_distinct(stamps.distinct, zone, order)
    except CellError as error:
        raise CellError(stamps.first_row(error.index), str(error)) from None
    instants = earlier[stamps.codes]
    twofold = (earlier != later)[stamps.codes]
    if twofold.any():
        second = _second_passes(stamps, meters, instants, twofold)
        instants[second] = later[stamps.codes[second]]
    return instants, offsets


# Files of one community mostly hold the same stamps, so the last answer serves the next file.
@lru_cache(maxsize=1)
def _read_distinct(
    texts: tuple[str, ...], zone: ZoneInfo, order: DateOrder | None
) -> tuple[Instants, Instants, frozenset[int]]:
    seconds, is_local, offsets = parse_stamps(texts, order)
    earlier, later = (np.where(is_local, instants, seconds) for instants in instants_of(seconds, zone))
    if (skipped := earlier > later).any():
        index = int(skipped.argmax())
        raise CellError(
            index,
            f"{quote(texts[index])} does not exist in {zone.key}, where the clocks skip it. If the meter "
            "ignores daylight saving, add its offset to every stamp; else correct the key `timezone`",
        )
    return earlier, later, frozenset(offsets)


def parse_stamps(texts: tuple[str, ...], order: DateOrder | None) -> tuple[Instants, Mask, list[int]]:
    """The stamps in seconds, which of them are clock times without an offset, and the others' offsets.

    Without `order`, the dates must show it. Raises `CellError` with the position.
    """
    stamps = _parse_all(texts, order) if order else _parse_either_way(texts)
    seconds = np.array(
        [(each if each.tzinfo else each.replace(tzinfo=UTC)).timestamp() for each in stamps], np.int64
    )
    offsets = [int(offset.total_seconds()) for stamp in stamps if (offset := stamp.utcoffset()) is not None]
    return seconds, np.array([stamp.tzinfo is None for stamp in stamps]), offsets


def _parse_all(texts: tuple[str, ...], order: DateOrder) -> list[datetime]:
    stamps: list[datetime] = []
    try:
        for text in texts:
            stamps.append(parse_stamp(text.strip(), order))
    except ValueError as error:
        raise CellError(len(stamps), str(error)) from None
    return stamps


def _parse_either_way(texts: tuple[str, ...]) -> list[datetime]:
    if all(text[4:5] == "-" and text[:4].isdigit() for text in texts):
        return _parse_all(texts, "day-first")
    candidates, errors = [], []
    for order in ("day-first", "month-first"):
        try:
            candidates.append(_parse_all(texts, order))
        except CellError as error:
            errors.append(error)
    if not candidates:
        raise max(errors, key=lambda error: error.index)
    if candidates[0] == candidates[-1]:
        return candidates[0]
    unbroken = [stamps for stamps in candidates if _has_every_day(stamps)]
    if len(unbroken) == 1:
        return unbroken[0]
    index, one, other = next(
        (index, *pair) for index, pair in enumerate(zip(*candidates, strict=True)) if pair[0] != pair[1]
    )
    raise CellError(
        index,
        f"{quote(texts[index])} is ambiguous: {one.day} {one:%B} or {other.day} {other:%B}. "
        "Set the key `date_order` to day-first or month-first",
    )


def _has_every_day(stamps: list[datetime]) -> bool:
    days = {stamp.toordinal() for stamp in stamps}
    return max(days) - min(days) + 1 == len(days)


def _second_passes(stamps: Labels, meters: Indices, instants: Instants, twofold: Mask) -> list[int]:
    """The rows that belong to the second pass through a repeated hour."""
    by_meter = np.argsort(meters, kind="stable")
    second = []
    for rows in np.split(by_meter, np.flatnonzero(np.diff(meters[by_meter])) + 1):
        steps = np.diff(instants[rows[~twofold[rows]]])
        repeated = rows[twofold[rows]].tolist()
        if repeated and (steps < 0).any():
            if (steps > 0).any():
                raise CellError(
                    repeated[0],
                    f"{quote(stamps.distinct[stamps.codes[repeated[0]]])} comes twice as the clocks go back, "
                    "and the rows are in no order that tells which is which. Sort them, or add offsets",
                )
            repeated.reverse()
        seen = set()
        for row in repeated:
            if instants[row] in seen:
                second.append(row)
            seen.add(instants[row])
    return second
