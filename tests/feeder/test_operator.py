"""The operator's limits, from aggregator.yaml, a command or a message, to the price that holds them."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest
from tests.live.support import Live
from tests.operations.support import ZONE

from wattmesh.aggregator.days.feeder import FeederWatch, Tightening
from wattmesh_agent.live.outlook import Horizon, Outlook
from wattmesh_core.day import Forecast
from wattmesh_core.errors import InputError
from wattmesh_core.market.clearing import INTERVAL, NO_LIMIT, RUNGS, TOP, Restriction
from wattmesh_core.market.fixed import ONE


def config_at(now):
    return SimpleNamespace(zone=ZONE, slot_minutes=60, clock=lambda: SimpleNamespace(now=lambda: now))


@pytest.mark.parametrize(
    ("payload", "hint"),
    [
        (b"10", "object"),
        (b"\xff", "JSON"),
        (b'{"import_kw": 10}', "minutes"),
        (b'{"minutes": 10}', "limits nothing"),
        (b'{"import_kw": -1, "minutes": 10}', "import_kw: -1 is negative"),
        (b'{"import_kw": NaN, "minutes": 10}', "import_kw"),
        (b'{"import_kw": true, "minutes": 10}', "import_kw"),
        (b'{"import_kw": 1, "minutes": NaN}', "minutes"),
        (b'{"import_kw": 1, "minutes": 10, "start": "2001-01-01T17:00"}', "are over"),
    ],
)
def test_a_bad_order_is_refused_with_the_fix(payload, hint):
    with pytest.raises(InputError, match=hint):
        Tightening.parse(payload).restriction(config_at(1.7e9))


def test_a_tightening_holds_from_the_next_clearing_and_ends_by_itself(caplog):
    """The street draws 12 kW at the grid's price, and 1 kW less at each of the four rungs above it."""
    live = Live(homes=3)
    live.curves = [np.interp(np.arange(RUNGS), [TOP, RUNGS - 1], [4, 4 - 4 / 3])] * 3
    watch = FeederWatch(SimpleNamespace(config=config_at(0)))

    def rungs_after(import_kw):
        wanted = Tightening(import_kw=import_kw, minutes=6).restriction(config_at(live.time + 1))
        live.operate("live", "restrict", wanted)
        for _ in range(3):
            yield live.clear().position / ONE
            watch.poll(live.twin)

    with caplog.at_level(logging.WARNING):
        assert list(rungs_after(10)) == pytest.approx([TOP + 2, TOP + 2, TOP], abs=0.01)
        assert not caplog.records
        assert list(rungs_after(5)) == [RUNGS - 1, RUNGS - 1, TOP]
    assert caplog.text.count("import limit cannot be kept in the slot from") == 1


def test_a_home_plans_its_later_slots_within_its_share_of_a_tightening():
    tariff = Live(homes=3).tariff
    slots = len(tariff.energy_price)
    today = Outlook(tariff, Forecast(*np.zeros((6, slots))), np.ones(slots, bool), members=4)
    start = tariff.start + 2 * tariff.slot_seconds
    tighter = Restriction(start + INTERVAL, start + 2 * tariff.slot_seconds, 8000, NO_LIMIT)
    share = Horizon.of(today, None, tariff.start, tighter).share
    assert (share.import_kwh[:5] / today.slots.dt).tolist() == [np.inf, np.inf, 2, 2, np.inf]
    assert np.isinf(share.export_kwh).all()
    assert Horizon.of(today, None, tighter.end, tighter).share is None
