"""The roof that the agent learns, against roofs that are simulated in another way. `-s` prints the errors."""

from datetime import date, timedelta

import numpy as np
import pytest
from tests.weather.roofs import ADELAIDE, FONTANA, KONSTANZ, SYDNEY, Roof, Sky, sun
from tests.weather.server import open_meteo
from tests.weather.support import settle, weather_in

from wattmesh_agent.forecast import Forecaster
from wattmesh_agent.weather import roof
from wattmesh_core.calendar import slots_of

JUNE = date(2025, 6, 10)


def forecasts(folder, sky, days, minutes=60, *, ahead=1, back=30):
    """For each day ahead, as known at noon before it: its readings, the 14-day mean's forecast, and ours."""
    found, now = [], sky.now
    with open_meteo(sky.forecast, lambda: now) as server:
        weather = weather_in(folder, latitude=sky.latitude, longitude=sky.longitude, url=server.url)
        for today in (sky.today + timedelta(each) for each in range(ahead)):
            slots = slots_of(today + timedelta(1), sky.zone, minutes)
            history = {day: read for day, read in days.items() if 0 < (today - day).days <= back}
            ours = settle(weather, now).series(slots, history)["renewable_kwh"]
            found.append((days[slots.date], Forecaster(history, slots, 50).predict(slots), ours))
            now += 86400
    return found


def errors(found):
    """Of the mean and of ours: the sum of absolute errors, as a share of the generation."""
    made = sum(read.generation_kwh.sum() for read, *_ in found)
    misses = [
        [abs(guess - read.generation_kwh).sum() for guess in (mean["renewable_kwh"], ours)]
        for read, mean, ours in found
    ]
    return np.sum(misses, axis=0) / made


ROOFS = {
    "south": (KONSTANZ, JUNE, Roof(), 60),
    "east and west, as the clocks go forward": (
        KONSTANZ,
        date(2025, 3, 27),
        Roof(((3, 25, 80), (4, 25, 260))),
        15,
    ),
    "behind a hill, as the clocks go back": (KONSTANZ, date(2025, 10, 23), Roof(hill=(90, 165, 35)), 30),
    "December, shaded": (KONSTANZ, date(2025, 12, 10), Roof(hill=(200, 260, 15)), 60),
    "Sydney, a small inverter": (SYDNEY, date(2025, 10, 2), Roof(((8, 25, 340),), inverter_kw=4), 60),
    "Adelaide, a wall": (ADELAIDE, date(2025, 4, 3), Roof(((2, 90, 300),)), 60),
}


@pytest.mark.parametrize("name", ROOFS)
def test_a_learnt_roof_about_halves_the_error_of_the_mean(tmp_path, name):
    place, today, panels, minutes = ROOFS[name]
    sky = Sky(place, today)
    mean, ours = errors(forecasts(tmp_path, sky, panels.days(sky, minutes), minutes, ahead=7))
    print(f"\n{name}: the 14-day mean misses by {mean:.0%}, the learnt roof by {ours:.0%}")
    assert ours < 0.6 * mean
    assert ours < 0.35


def test_without_a_generation_meter_the_surplus_is_forecast(tmp_path):
    sky = Sky(KONSTANZ, JUNE)
    mean, ours = errors(forecasts(tmp_path, sky, Roof().days(sky, 60, metered=False), ahead=7))
    print(f"\nno generation meter: the 14-day mean misses by {mean:.0%}, the learnt roof by {ours:.0%}")
    assert ours < 0.65 * mean


def foreseen(place, today, clear=None):
    """A sky whose forecast is right, so that any error is the roof's."""
    sky = Sky(place, today, clear=clear)
    sky.truth = sky.forecast
    return sky


@pytest.mark.parametrize(
    ("place", "panels", "minutes", "most"),
    [
        (KONSTANZ, Roof(((3, 40, 90), (3, 40, 270))), 5, 0.06),
        (FONTANA, Roof(hill=(60, 120, 40)), 15, 0.06),
        (ADELAIDE, Roof(((6, 30, 0),)), 60, 0.04),
    ],
    ids=["two ways", "shade", "north"],
)
def test_with_a_true_forecast_little_error_is_left(tmp_path, place, panels, minutes, most):
    sky = foreseen(place, JUNE, lambda days: np.where(days % 3 == 0, 0.4, 0.95))
    found = forecasts(tmp_path, sky, panels.days(sky, minutes), minutes)
    assert errors(found)[1] < most


def test_the_brightest_day_yet_stops_at_the_inverters_limit(tmp_path):
    sky = foreseen(KONSTANZ, JUNE, lambda days: np.where(days < 0, 0.3 + 0.1 * (days % 6), 1))
    found = forecasts(tmp_path, sky, Roof(inverter_kw=2.5).days(sky, 60))
    assert found[0][2].max() == pytest.approx(2.5)
    assert errors(found)[1] < 0.06


def test_the_first_bright_day_after_a_dull_month_is_foreseen(tmp_path):
    sky = Sky(KONSTANZ, date(2025, 12, 10), clear=lambda days: np.where(days < 0, 0.2, 0.9))
    mean, ours = errors(forecasts(tmp_path, sky, Roof().days(sky, 60)))
    assert ours < 0.5 * mean


def test_snow_gaps_and_spikes_do_not_bend_the_roof(tmp_path):
    sky = foreseen(KONSTANZ, JUNE)
    days = Roof().days(sky, 60)
    for back in range(2, 7):
        days[JUNE - timedelta(back)].generation_kwh[:] = 0
    days[JUNE - timedelta(8)].generation_kwh[9:15] = np.nan
    days[JUNE - timedelta(9)].generation_kwh[12] = 5000
    days[JUNE - timedelta(10)] = Roof().days(sky, 30)[JUNE - timedelta(10)]
    assert errors(forecasts(tmp_path, sky, days))[1] < 0.05


@pytest.mark.parametrize("case", ["four days", "no days", "no panels", "wind", "a wrong place"])
def test_history_that_shows_no_roof_gives_no_forecast(tmp_path, case, caplog):
    sky = Sky(KONSTANZ, JUNE)
    days = Roof(((5 * (case != "no panels"), 30, 180),)).days(sky, 60)
    if case == "wind":
        for seed, read in enumerate(days.values()):
            read.generation_kwh[:] = np.random.default_rng(seed).gamma(2, 1, 24)
    if case == "a wrong place":
        sky = Sky((47.66, -100, "Europe/Berlin"), JUNE)
    ((*_, ours),) = forecasts(tmp_path, sky, days, back={"four days": 4, "no days": 0}.get(case, 30))
    assert np.isnan(ours).all()
    assert ("how the roof answers" in caplog.text) == (not case.startswith("no "))


def test_five_days_are_enough(tmp_path):
    sky = foreseen(KONSTANZ, JUNE)
    assert errors(forecasts(tmp_path, sky, Roof().days(sky, 60), back=5))[1] < 0.1


def test_the_sun_stands_where_another_almanac_has_it():
    rng = np.random.default_rng(1)
    times = rng.uniform(1.6e9, 2.2e9, 500)
    for latitude, longitude in rng.uniform((-70, -180), (70, 180), (20, 2)):
        elevation, bearing = sun(times, latitude, longitude)
        theirs = np.sin(elevation), -np.cos(elevation) * np.sin(bearing), -np.cos(elevation) * np.cos(bearing)
        assert np.linalg.norm(np.subtract(roof._sun(times, latitude, longitude), theirs), axis=0).max() < 0.02
