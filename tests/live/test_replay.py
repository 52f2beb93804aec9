"""Replays: what they save, that they see no future, and that every device keeps its limits."""

import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from tests.operations.support import invoke

from wattmesh.replaying.options import ReplayOptions
from wattmesh.replaying.run import replay_scenario
from wattmesh.scenario import MarketDay, generate, load_scenario
from wattmesh_core.calendar import slots_of
from wattmesh_core.day import Forecast
from wattmesh_core.errors import InputError

FIRST = date(2025, 3, 17)


def replayed(scenario, **options):
    first = FIRST if scenario.name.startswith("street") else None
    return replay_scenario(scenario, ReplayOptions(**{"workers": 0, "first": first} | options))


def meters(result):
    """Homes by slots."""
    return np.hstack([[trace.net_kwh for trace in day.live.values()] for day in result.days])


def with_devices(scenario, key, **settings):
    homes = [
        home.model_copy(update={key: getattr(home, key).model_copy(update=settings)})
        if getattr(home, key)
        else home
        for home in scenario.homes
    ]
    return replace(scenario, homes=tuple(homes))


@pytest.fixture(scope="module")
def street(shared):
    """Two homes with a battery and two without; two days to bill."""
    whole = load_scenario(shared / "streets/street-tou")
    homes = tuple(home for home in whole.homes if home.id in ("h01", "h03", "h04", "h09"))
    return replace(whole, homes=homes, days=whole.days[:16])


@pytest.fixture(scope="module")
def plain(street):
    return replayed(street)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["street-tou", "street-flat", "street-dynamic"])
def test_a_shared_street_matches_its_yardsticks_and_gets_most_of_the_gain(shared, name):
    expected = json.loads((shared / "streets" / name / "expected.json").read_text())
    result = replayed(
        load_scenario(shared / "streets" / name), first=date.fromisoformat(expected.pop("from")), workers=None
    )
    assert {key: result.bills[key] for key in expected} == pytest.approx(expected, rel=1e-4)
    assert 0.85 <= result.gain <= 1
    assert all(bills.live <= bills.alone for bills in result.homes.values())


def test_live_beats_sharing_and_batteries_obey_their_physics(street, plain):
    bills = plain.bills
    assert bills["foresight"] < bills["live"] < bills["shared"] < bills["alone"]
    assert [day.clearings for day in plain.days] == [24, 24]
    for home, net in zip(street.homes, meters(plain), strict=True):
        series = [day.forecasts[home.id] for day in street.days[14:]]
        drawn = net - np.concatenate([each.inflexible_kwh - each.renewable_kwh for each in series])
        if not home.battery:
            assert drawn == pytest.approx(0, abs=1e-9)
            continue
        levels = np.concatenate([day.live[home.id].levels["battery"] for day in plain.days])
        stored = np.where(drawn > 0, 0.95 * drawn, drawn / 0.95)
        assert np.diff(levels, prepend=home.battery.capacity_kwh / 2) == pytest.approx(stored, abs=1e-9)
        assert -1e-9 <= levels.min() <= levels.max() <= home.battery.capacity_kwh + 1e-9
        assert abs(drawn).max() <= 5 + 1e-9


def test_changing_later_load_and_sun_changes_nothing_before(street, plain):
    def doubled(day, first):
        factor = np.where(np.arange(24) >= first, 2.0, 1.0)
        changed = {
            home: replace(
                each, inflexible_kwh=each.inflexible_kwh * factor, renewable_kwh=each.renewable_kwh / factor
            )
            for home, each in day.forecasts.items()
        }
        return replace(day, forecasts=changed)

    days = (*street.days[:14], doubled(street.days[14], 14), doubled(street.days[15], 0))
    changed = meters(replayed(replace(street, days=days)))
    assert np.array_equal(changed[:, :14], meters(plain)[:, :14])
    assert not np.allclose(changed[:, 14], meters(plain)[:, 14])


def test_tomorrows_prices_are_known_from_noon_and_not_before(street, plain):
    last = street.days[15]
    dear = replace(last, tariff=replace(last.tariff, energy_price=last.tariff.energy_price * 3))
    changed = meters(replayed(replace(street, days=(*street.days[:15], dear)), last=FIRST))
    assert np.array_equal(changed[:, :12], meters(plain)[:, :12])
    assert not np.allclose(changed[:, 12:], meters(plain)[:, 12:24], atol=0.1)


def test_on_a_chain_and_with_workers_the_bills_are_the_same(street, plain):
    on_chain = replayed(street, last=FIRST, chain=True, workers=2)
    assert on_chain.days[0].bills == plain.days[0].bills


def test_with_noise_and_late_readings_it_clears_every_five_minutes_and_still_beats_sharing(street):
    result = replayed(street, late_minutes=5, noise=0.4)
    assert [day.clearings for day in result.days] == [288, 288]
    assert result.bills["live"] < result.bills["shared"]
    for day, recorded in zip(result.days, street.days[14:], strict=True):
        series = recorded.forecasts["h09"]
        assert day.live["h09"].net_kwh == pytest.approx(series.inflexible_kwh - series.renewable_kwh)


def test_the_reserve_is_kept_and_a_battery_can_be_kept_from_the_grid(street, plain):
    result = replayed(with_devices(street, "battery", reserve_kwh=3.0, grid_charging=False))

    def charged_while_importing(replay):
        trace = [day.live["h03"] for day in replay.days]
        levels = np.concatenate([each.levels["battery"] for each in trace])
        return levels.min(), ((np.diff(levels) > 1e-6) & (meters(replay)[1, 1:] > 1e-6)).any()

    assert charged_while_importing(result) == (pytest.approx(3.0), False)
    assert charged_while_importing(plain) == (pytest.approx(0, abs=0.01), True)


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"late_minutes": 5, "noise": 0.4}, marks=pytest.mark.slow)]
)
def test_every_device_takes_part_and_keeps_its_limits(options):
    scenario = with_devices(generate(5, 4 if options else 5, 3), "ev", min_charge_kw=1.4)
    result, moved = replayed(scenario, **options), set()
    assert result.bills["live"] < result.bills["shared"]
    for home in scenario.homes:
        for day in result.days:
            live, alone = day.live[home.id].levels, day.alone[home.id].levels
            moved |= {key for key in live if not np.allclose(live[key], alone[key], atol=0.1, equal_nan=True)}
            if home.ev:
                assert live["ev"][int(home.ev.away[0]) - 1] == pytest.approx(home.ev.capacity_kwh, abs=0.05)
            if home.hvac:
                assert home.hvac.min_c - 0.01 <= live["hvac"].min()
                assert live["hvac"].max() <= home.hvac.max_c + 0.01
    assert moved == {"battery", "ev", "hvac"}


def test_a_day_on_which_the_clocks_change_with_half_hour_slots(shared):
    case = load_scenario(shared / "cases/long-day-30min")
    long_day, zone = case.days[0], case.timezone

    def earlier(days):
        slots = slots_of(long_day.slots.date - timedelta(days), zone, 30)
        cut = {
            name: values[:48]
            for name, values in vars(long_day.tariff).items()
            if isinstance(values, np.ndarray)
        }
        forecasts = {
            home: Forecast(*(values[:48] for values in vars(each).values()))
            for home, each in long_day.forecasts.items()
        }
        return MarketDay(slots, replace(long_day.tariff, **cut), forecasts)

    result = replayed(replace(case, days=(*map(earlier, (4, 3, 2, 1)), long_day)))
    assert [day.clearings for day in result.days] == [48, 50]
    assert result.bills["live"] < result.bills["alone"]


def test_where_feed_in_pays_more_than_energy_costs_no_home_loses(street):
    days = [replace(day, tariff=replace(day.tariff, feed_in_price=np.full(24, 0.3))) for day in street.days]
    result = replayed(replace(street, days=tuple(days)))
    assert all(bills.live < bills.alone for bills in result.homes.values())
    assert max(result.bills["live"], result.bills["foresight"]) < result.bills["shared"]


def test_two_homes_plan_alone_and_share(shared):
    winter = load_scenario(shared / "streets/street-dynamic")
    result = replayed(
        replace(winter, homes=winter.homes[:9:8], days=winter.days[:16]), first=winter.days[14].slots.date
    )
    assert (result.days[0].clearings, result.bills["live"] < result.bills["shared"]) == (0, True)
    assert "no live market" in result.warnings[0]


def test_too_little_history_is_refused_with_the_fix(shared, street):
    refused = invoke("replay", shared / "cases/paper-5")
    assert (refused.exit_code, "too little history" in refused.output) == (2, True)
    with pytest.raises(InputError, match="Give 2025-03-06 or later"):
        replayed(street, first=date(2025, 3, 4))
    with pytest.raises(InputError, match="no day from 2026-01-01"):
        replayed(street, first=date(2026, 1, 1))
