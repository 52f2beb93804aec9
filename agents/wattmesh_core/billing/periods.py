"""Periods: the days whose bills are booked together. That is each day alone, or those of a month."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from wattmesh_core.billing.charges import Charges
from wattmesh_core.calendar import DAY
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.postings import Kind
from wattmesh_core.market.records import date_of, day_number

BILLED = (Kind.CORRECTION, Kind.CHARGE)
"""The postings that belong to a period's bills. They carry its first day."""


class Period(NamedTuple):
    days: tuple[int, ...]
    monthly: bool = False
    is_over: bool = True


def period_of(day: int, settled: Sequence[int], charges: Callable[[int], Charges]) -> Period:
    """`settled` holds all settled days, in order."""
    if not charges(day).monthly:
        return Period((day,))
    days = tuple(each for each in settled if each // 100 == day // 100 and charges(each).monthly)
    return Period(days, True, day_number(date_of(settled[-1]) + DAY) // 100 > day // 100)


def settled_days(contracts: Contracts) -> list[int]:
    opened = contracts.read("market", "openedDays")
    return sorted(set(opened).difference(contracts.unsettled(opened)))
