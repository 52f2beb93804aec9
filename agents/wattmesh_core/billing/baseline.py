"""A home's usual import: the baseline for demand response, and the estimate for slots that it left out."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from itertools import islice

import numpy as np

from wattmesh_core.account import Address
from wattmesh_core.billing.readings import Readings, Series, credible, slot_limit
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.records import Call, date_of
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.series.estimates import usual_at
from wattmesh_core.series.repair import USUAL_KW

LIKE_DAYS = 10
"""A judgement, like the spans below: more days are harder to game, fewer follow the season. Home and
aggregator must agree on all of them, so a change needs a new version of the bills."""
LOOK_BACK_DAYS = range(2, 61)
"""The day before an event has not ended when homes plan for it."""
ESTIMATE_DAYS, ESTIMATE_LOOK_BACK_DAYS = 7, range(1, 36)

Reported = Callable[[int, ChainTariff], Mapping[Address, Readings]]
"""Gives an earlier day's readings on the chain."""


@lru_cache(maxsize=64)
def _clock_minutes(tariff: ChainTariff) -> list[int]:
    return [start.hour * 60 + start.minute for start in tariff.slots().starts]


def mean_import(tariff: ChainTariff, earlier: Sequence[tuple[ChainTariff, Series]]) -> Series:
    """By local clock time: an hour that a day had twice counts twice, and one that it skipped not at all.

    A gap counts as no import, so holding back a low reading cannot raise the baseline.
    """
    wanted = _clock_minutes(tariff)
    starts, minutes, imports = set(wanted), [], []
    for past, net in earlier:
        for first, value in zip(_clock_minutes(past), net, strict=True):
            for minute in starts.intersection(range(first, first + past.slot_minutes)):
                minutes.append(minute)
                imports.append(max(value or 0, 0) * tariff.slot_minutes // past.slot_minutes)
    return tuple(usual_at(np.array(wanted), np.array(minutes, int), np.array([imports], object), None)[0])


class Estimates:
    """Every home's mean import on the last days that it reported. It never credits an export."""

    def __init__(self, contracts: Contracts, day: int, reported: Reported, connection_kw: float) -> None:
        self._contracts, self._day, self._connection_kw = contracts, day, connection_kw
        self._tariff = cache(contracts.tariff)
        self._reported = cache(lambda past: reported(past, self._tariff(past)))

    def of(self, home: Address) -> tuple[int, ...]:
        tariff, kw = self._tariff(self._day), self._connection_kw
        earlier = (
            (self._tariff(past), credible(self._reported(past)[home], self._tariff(past), kw))
            for past in self._days
            if home in self._reported(past)
        )
        usual = mean_import(tariff, list(islice(earlier, ESTIMATE_DAYS)))
        return tuple(slot_limit(tariff, USUAL_KW) if value is None else value for value in usual)

    @cached_property
    def _days(self) -> list[int]:
        opened, today = self._contracts.read("market", "openedDays"), date_of(self._day)
        return sorted(
            (d for d in opened if (today - date_of(d)).days in ESTIMATE_LOOK_BACK_DAYS), reverse=True
        )


class Baselines:
    """Every home's baseline for one day: its mean import on the last like days without an event."""

    def __init__(self, contracts: Contracts, day: int, reported: Reported, connection_kw: float) -> None:
        self._contracts, self._connection_kw = contracts, connection_kw
        self._tariff = contracts.tariff(day)
        days = self._like_days(day) if any(self._tariff.event_slots) else []
        calls = [Call("vertical", "tariff", (past,)) for past in days]
        tariffs = [ChainTariff(*fields) for fields in contracts.read_many(calls)]
        self._quiet = {
            past: (tariff, reported(past, tariff))
            for past, tariff in zip(days, tariffs, strict=True)
            if not any(tariff.event_slots)
        }

    def of(self, home: Address) -> Series:
        """A day on which the home was billed counts even without readings, or it could leave days out."""
        if not self._quiet:
            return (None,) * len(self._tariff.energy_price)
        entries = self._contracts.read_many([Call("ledger", "entry", (day, home)) for day in self._quiet])
        earlier = (
            (tariff, self._measured(readings.get(home), tariff))
            for (tariff, readings), (billed, _) in zip(self._quiet.values(), entries, strict=True)
            if billed or home in readings
        )
        return mean_import(self._tariff, list(islice(earlier, LIKE_DAYS)))

    def _measured(self, readings: Readings | None, tariff: ChainTariff) -> Series:
        net = credible(readings, tariff, self._connection_kw)
        return readings.only_measured(net) if readings else net

    def _like_days(self, day: int) -> list[int]:
        """Weekdays for a weekday, Saturdays and Sundays for a weekend; newest first."""
        today = date_of(day)
        return [
            past
            for past in sorted(self._contracts.read("market", "openedDays"), reverse=True)
            if (today - date_of(past)).days in LOOK_BACK_DAYS
            and (date_of(past).weekday() > 4) == (today.weekday() > 4)
        ]
