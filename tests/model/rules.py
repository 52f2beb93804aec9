"""Every rule of the model, checked on a finished plan without any of the model's code."""

from collections import defaultdict

import numpy as np
import pytest

TOLERANCE = 2e-6


def check_plan(home, plan):
    """A limit may be missed only by what the plan reports, and the plan reports nothing else."""
    misses = defaultdict(float)
    for name, column in plan.columns().items():
        assert column.shape == (len(home.slots),)
        assert name in ("sold_kwh", "dr_kwh", "indoor_c") or column.min() >= 0, name
    used = (
        plan.inflexible_kwh
        + plan.flows["shiftable_kwh"]
        + plan.flows["curtailable_kwh"]
        + plan.flows["heat_kwh"]
        + plan.flows["cool_kwh"]
    )
    stored = (
        plan.flows["battery_charge_kwh"]
        + plan.flows["ev_charge_kwh"]
        - plan.flows["battery_discharge_kwh"]
        - plan.flows["ev_discharge_kwh"]
    )
    _same(used + stored + plan.sold_kwh, plan.own_kwh + plan.grid_kwh - plan.cut_kwh)
    _check_money(home, plan, misses)
    discomfort = _check_loads(home, plan) + _check_room(home, plan, misses)
    discomfort += _check_storage(home, plan, "battery", misses) + _check_storage(home, plan, "ev", misses)
    assert plan.discomfort == pytest.approx(discomfort, rel=1e-9, abs=1e-9)
    reported = {shortfall.limit: shortfall.amount for shortfall in plan.shortfalls}
    for limit in {*misses, *reported}:
        assert reported.get(limit, 0.0) == pytest.approx(misses[limit], abs=2e-4), limit


def _same(left, right):
    np.testing.assert_allclose(left, right, rtol=0, atol=TOLERANCE)


def _check_money(home, plan, misses):
    tariff, forecast, dt = home.tariff, home.forecast, home.slots.dt
    misses["grid_limit_kw"] = max(0, plan.grid_kwh.max() / dt - home.spec.grid_limit_kw)
    _same(plan.own_kwh + plan.feed_in_kwh + plan.spilled_kwh, forecast.renewable_kwh)
    assert home.vertical or not plan.feed_in_kwh.any()
    events = tariff.dr_slots & home.vertical
    scheduled = tariff.dr_rule == "scheduled"
    assert not plan.cut_kwh[~(events & scheduled)].any()
    assert (plan.cut_kwh <= plan.grid_kwh + TOLERANCE).all()
    _same(plan.dr_kwh, plan.cut_kwh if scheduled else events * (forecast.dr_baseline_kwh - plan.grid_kwh))
    bill = tariff.energy_price @ plan.grid_kwh + tariff.peak_price * plan.grid_kwh.max() / dt
    rewards = tariff.feed_in_price @ plan.feed_in_kwh + tariff.dr_price @ plan.dr_kwh
    assert plan.cost == pytest.approx(bill - rewards + plan.discomfort)


def _check_loads(home, plan):
    spec, forecast = home.spec, home.forecast
    _same(plan.inflexible_kwh, forecast.inflexible_kwh)
    moved = plan.flows["shiftable_kwh"] - forecast.shiftable_kwh
    curtailed = forecast.curtailable_kwh - plan.flows["curtailable_kwh"]
    _same(moved.sum(), 0)
    assert not moved[~home.slots.within(spec.shiftable.hours if spec.shiftable else (0, 0))].any()
    assert curtailed.min() >= 0
    assert spec.curtailable or not curtailed.any()
    changes = ((spec.shiftable, moved), (spec.curtailable, curtailed))
    return sum(device.weight / home.slots.dt * change @ change for device, change in changes if device)


def _check_room(home, plan, misses):
    hvac, dt, heat, cool = home.spec.hvac, home.slots.dt, plan.flows["heat_kwh"], plan.flows["cool_kwh"]
    if hvac is None:
        assert "indoor_c" not in plan.levels
        assert not (heat + cool).any()
        return 0.0
    assert not (heat * cool).any()
    assert not {"heating": cool, "cooling": heat, "both": 0 * heat}[hvac.mode].any()
    assert (heat + cool).max() <= hvac.max_kw * dt + TOLERANCE
    start = hvac.start_c if home.state.get("indoor_c") is None else home.state.get("indoor_c")
    before = np.r_[start, plan.levels["indoor_c"][:-1]]
    leak = hvac.beta * dt * (before - home.forecast.outdoor_c)
    _same(plan.levels["indoor_c"], before + hvac.alpha * (heat - cool) - leak)
    assert plan.end_state["indoor_c"] == plan.levels["indoor_c"][-1]
    misses["hvac.min_c"] = max(0, hvac.min_c - plan.levels["indoor_c"].min())
    misses["hvac.max_c"] = max(0, plan.levels["indoor_c"].max() - hvac.max_c)
    return hvac.weight * dt * np.sum((plan.levels["indoor_c"] - hvac.setpoint_c) ** 2)


def _check_storage(home, plan, name, misses):
    store, dt = getattr(home.spec, name), home.slots.dt
    charge, discharge, level = (
        plan.columns().get(f"{name}_{x}_kwh") for x in ("charge", "discharge", "level")
    )
    if store is None:
        assert level is None
        assert not (charge + discharge).any()
        return 0.0
    assert not (charge * discharge).any()
    assert charge.max() <= store.charge_kw * dt + TOLERANCE
    assert discharge.max() <= store.discharge_kw * dt + TOLERANCE
    assert level.max() <= store.capacity_kwh
    assert plan.end_state[f"{name}_kwh"] == level[-1]
    misses[f"{name}.initial_kwh"] = max(0, store.start_kwh - level[-1])
    carried = home.state.get(f"{name}_kwh")
    before = np.r_[store.start_kwh if carried is None else carried, level[:-1]]
    lost = before + store.charge_efficiency * charge - discharge / store.discharge_efficiency - level
    if name == "ev":
        assert not (charge + discharge)[home.slots.within(store.away)].any()
        if store.away not in ((24, 0), (store.away[0],) * 2):
            leaves = next(t for t, start in enumerate(home.slots.starts) if start.hour >= store.away[0] % 24)
            emptiest = before[leaves] if leaves else min(before[0], level[-1])
            misses["ev.capacity_kwh"] = store.capacity_kwh - emptiest
            misses["ev.trip_kwh"] = store.trip_kwh - lost[leaves]
            lost[leaves] = 0
    _same(lost, 0)
    return store.wear_weight / dt * discharge @ discharge
