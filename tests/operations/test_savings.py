"""What trading saves once forecasts are wrong. Run with -s to see the figures in docs/settlement.md.

Five CityLearn homes live through the same days four times: alone or trading, and with the agent's own
forecast or the true series. Every run is billed by the metered statement, on the contracts' twin.
"""

from datetime import date, timedelta
from functools import partial

import numpy as np
import pytest
from tests.market.support import Market
from tests.operations.support import BATTERY, TARIFF, ZONE, citylearn, days_from
from tests.operations.test_settlement import report, settle

from wattmesh_agent.billing.readings import Readings
from wattmesh_agent.calendar import slots_of
from wattmesh_agent.day import HomeState
from wattmesh_agent.forecast import Forecaster
from wattmesh_agent.market.fixed import TOKEN
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.participant import Participant
from wattmesh_agent.market.records import day_number
from wattmesh_agent.service.meter import simulated
from wattmesh_agent.service.planner import day_plan, task_of
from wattmesh_agent.service.store import Inputs
from wattmesh_agent.spec import HomeSpec
from wattmesh_agent.tariff import Tariff

pytestmark = pytest.mark.operations

WEEKS = [days_from(date(*first, 1), 7) for first in ((2016, 11), (2017, 2), (2017, 5), (2017, 7))]
SPEC = HomeSpec(id="home", battery=BATTERY)


def truth_of(shared, building):
    series = {}
    for start, load, solar in citylearn(shared, building, days_from(date(2016, 10, 1), 290)):
        day = series.setdefault(start.date(), {"inflexible_kwh": [], "renewable_kwh": []})
        day["inflexible_kwh"].append(load)
        day["renewable_kwh"].append(solar)
    return {
        day: {name: np.array(values) for name, values in columns.items()} for day, columns in series.items()
    }


def forecaster(truth, slots):
    return Forecaster(lambda past: simulated(truth[past.date], None), slots, 20)


def inputs_of(truth, slots, state, foresight):
    known = truth[slots.date] if foresight else forecaster(truth, slots).predict(slots)
    absent = ("shiftable_kwh", "curtailable_kwh", "outdoor_c", "dr_baseline_kwh")
    series = known | dict.fromkeys(absent, np.zeros(len(slots)))
    return Inputs(spec=SPEC, series=series, state=state, has_baseline=[False] * len(slots))


def total_bill(truths, week, *, trading, foresight):
    market, states, total = Market("pooled", homes=5), [HomeState()] * 5, 0
    for day in week:
        slots = slots_of(day, ZONE, 60)
        market.day, market.offer = day_number(day), Offer.of(slots, Tariff(**TARIFF).for_day(slots))
        inputs = [
            inputs_of(truth, slots, state, foresight) for truth, state in zip(truths, states, strict=True)
        ]
        market.homes = [
            Participant(home, "pooled", partial(task_of, own))
            for home, own in zip(market.addresses, inputs, strict=True)
        ]
        market.open(**{} if trading else {"max_rounds": 0}).finish()
        for index, home in enumerate(market.homes):
            assert home.outcome.trading == trading
            plan = day_plan(home.outcome.plan, inputs[index], market.offer, "market")
            report(market, index, Readings.of(b"", simulated(truths[index][day], plan).net_kwh).net)
            states[index] = plan.end_state
        billed = sum(settle(market)) / TOKEN
        if foresight:
            assert billed == pytest.approx(
                sum(home.outcome.statement.total for home in market.homes) / TOKEN, abs=1e-3
            )
        total += billed
    return total


def test_the_saving_after_forecast_error_beside_that_with_perfect_foresight(shared):
    truths = [truth_of(shared, building) for building in range(1, 6)]
    cases = [(foresight, trading) for foresight in (True, False) for trading in (False, True)]
    bills = np.array([[total_bill(truths, week, trading=t, foresight=f) for f, t in cases] for week in WEEKS])
    print("\nWeek from | foresight: alone, trading, saving | forecast: alone, trading, saving")
    for name, row in zip([*(week[0] for week in WEEKS), "all"], [*bills, bills.sum(axis=0)], strict=True):
        print(
            name,
            *(
                f"| {alone:.2f} {trading:.2f} {1 - trading / alone:.1%}"
                for alone, trading in row.reshape(2, 2)
            ),
        )
    ends = [slots_of(week[-1] + timedelta(2), ZONE, 60) for week in WEEKS]
    errors = np.mean(
        [forecaster(truth, end).back_test(end.date)[1:] for truth in truths for end in ends], axis=0
    )
    print("Forecast error {:.2f} kW, naive {:.2f} kW, mean load {:.2f} kW".format(*errors))
    assert (bills[:, 1] < bills[:, 0]).all()
    assert (bills[:, 2:] > bills[:, :2]).all()
    assert errors[0] < errors[1]
