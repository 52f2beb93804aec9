"""Slots of a day, and prices by slot."""

from datetime import date
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError
from tests.scenario.samples import BERLIN

from wattmesh_core.calendar import slots_of
from wattmesh_core.tariff import Tariff


@pytest.mark.parametrize(
    ("zone", "day", "minutes", "count", "first"),
    [
        ("Europe/Berlin", "2025-10-26", 15, 100, "00:00:00+02:00"),
        ("America/Santiago", "2025-09-07", 60, 23, "01:00:00-03:00"),
        ("America/Havana", "2025-11-02", 60, 25, "00:00:00-04:00"),
        ("Australia/Lord_Howe", "2025-10-05", 30, 47, "00:00:00+10:30"),
    ],
)
def test_slots_fill_the_local_day(zone, day, minutes, count, first):
    slots = slots_of(date.fromisoformat(day), ZoneInfo(zone), minutes)
    assert slots.starts[0].isoformat() == f"{day}T{first}"
    elapsed = [start.timestamp() - slots.starts[0].timestamp() for start in slots.starts]
    assert elapsed == [slot * minutes * 60 for slot in range(count)]


def test_hourly_prices_follow_the_clock():
    tariff = Tariff(energy_price=list(range(24)))
    long, short = (tariff.for_day(slots_of(date(2025, *day), BERLIN, 60)) for day in ((10, 26), (3, 30)))
    assert long.energy_price[:5].tolist() == [0, 1, 2, 2, 3]
    assert short.energy_price[:3].tolist() == [0, 1, 3]
    assert long.peer_price is None


def test_events_keep_their_dates_and_the_higher_price_holds():
    events = [{"hours": [23, 2], "price": 1}, {"hours": [1, 3], "price": 5, "dates": ["2025-07-02"]}]
    first, second = (
        Tariff(demand_response=events).for_day(slots_of(date(2025, 7, day), BERLIN, 60)) for day in (1, 2)
    )
    assert first.dr_price.tolist() == [1, 1] + [0] * 21 + [1]
    assert second.dr_price.tolist() == [1, 5, 5] + [0] * 20 + [1]
    assert second.dr_slots.tolist() == (second.dr_price > 0).tolist()


@pytest.mark.parametrize(
    ("change", "expected"),
    [({"rule": "scheduled"}, "same rule"), ({"price": -1}, "negative"), ({"hours": [3, 3]}, "no time")],
)
def test_a_senseless_event_is_refused(change, expected):
    event = {"hours": [1, 2], "price": 1}
    with pytest.raises(ValidationError, match=expected):
        Tariff(demand_response=[event, event | change])
