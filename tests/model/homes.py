"""Days and homes for the model's tests: written out, or drawn from a seed."""

from dataclasses import dataclass, fields, replace
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.central import solve_central
from wattmesh_agent.model.task import LocalTask
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.day import DayTariff, Forecast, HomeState, Slots

ORDINARY_DAY, SHORT_DAY, LONG_DAY = date(2016, 9, 6), date(2016, 3, 13), date(2016, 11, 6)
_ZONE = ZoneInfo("America/Los_Angeles")


@dataclass(frozen=True)
class Home:
    spec: HomeSpec
    slots: Slots
    tariff: DayTariff
    forecast: Forecast
    state: HomeState
    vertical: bool = True

    def task(self):
        return LocalTask(
            self.spec, self.slots, self.tariff, self.forecast, self.state, vertical=self.vertical
        )


def central(homes, *, trading=True):
    first = homes[0]
    inputs = [(home.spec, home.forecast, home.state) for home in homes]
    return solve_central(inputs, first.slots, first.tariff, vertical=first.vertical, trading=trading)


def make_slots(day=ORDINARY_DAY, minutes=60):
    start, end = (datetime.combine(day + timedelta(d), time(), _ZONE).astimezone(UTC) for d in (0, 1))
    step = timedelta(minutes=minutes)
    starts = tuple((start + i * step).astimezone(_ZONE) for i in range((end - start) // step))
    return Slots(starts, minutes / 60)


def make_tariff(slots, energy=0.2, peak=0.0, feed_in=0.05, dr_hours=(0, 0), dr_price=0.0, rule="baseline"):
    events = slots.within(dr_hours)
    flat = np.zeros(len(slots))
    return DayTariff(flat + energy, peak, flat + feed_in, events, events * dr_price, rule, None)


def make_home(devices=None, *, slots=None, tariff=None, state=None, **series):
    slots = slots or make_slots()
    columns = {field.name: np.zeros(len(slots)) + series.pop(field.name, 0.0) for field in fields(Forecast)}
    spec = HomeSpec.model_validate({"id": "h1", **(devices or {})})
    tariff = make_tariff(slots, **(tariff or {}))
    return Home(spec, slots, tariff, Forecast(**columns, **series), state or HomeState())


def random_day(rng, *, awkward):
    """Awkward days have clock changes, short slots, and prices of zero and below."""
    slots = make_slots()
    if awkward:
        day = (ORDINARY_DAY, SHORT_DAY, LONG_DAY)[rng.integers(3)]
        slots = make_slots(day, int(rng.choice([60, 30, 15, 5], p=[0.6, 0.2, 0.15, 0.05])))
    hour = [start.hour for start in slots.starts]
    lowest = rng.choice([-0.15, 0.05]) if awkward else 0.1
    tariff = make_tariff(
        slots,
        energy=rng.uniform(lowest, 0.5, 24).round(1)[hour],
        peak=rng.choice([0.0, 0.3, 0.8]),
        feed_in=rng.choice([-0.06, 0.0, 0.08]) if awkward else 0.05,
        dr_hours=_window(rng),
        dr_price=rng.uniform(0, 0.4),
        rule=("scheduled", "baseline")[rng.integers(2)],
    )
    return slots, tariff


def random_home(rng, slots, tariff, *, awkward, name="h1"):
    """Awkward homes have limits that are out of reach, and weights and powers of zero."""

    def pick(usual, *odd):
        return float(rng.choice(odd)) if awkward and rng.random() < 0.25 else usual

    def storage(capacity, level):
        return {
            "capacity_kwh": capacity,
            "initial_kwh": capacity * pick(level, 0, 1),
            "charge_kw": pick(rng.uniform(7, 11), 0, 0.5, 50),
            "discharge_kw": pick(rng.uniform(2, 7), 0),
            "charge_efficiency": pick(rng.uniform(0.85, 0.98), 1),
            "discharge_efficiency": pick(rng.uniform(0.85, 0.98), 1),
            "wear_weight": pick(rng.uniform(0.01, 0.1), 0),
        }

    devices = {
        "shiftable": {"weight": pick(rng.uniform(0.2, 2), 0, 100), "hours": _window(rng)},
        "curtailable": {"weight": pick(rng.uniform(0.2, 2), 0, 100)},
        "hvac": {
            "mode": rng.choice(["heating", "cooling", "both"]).item() if awkward else "both",
            "alpha": rng.uniform(0.5, 1.5),
            "beta": pick(rng.uniform(0.05, 0.2), 0, 1),
            "weight": pick(rng.uniform(0.05, 1), 0),
            "min_c": pick(15, 21, 24),
            "max_c": pick(32, 24),
            "initial_c": pick(rng.uniform(18, 24), 5, 40),
            "max_kw": pick(10, 0, 1),
        },
        "battery": storage(pick(rng.uniform(5, 14), 0), rng.uniform(0, 1)),
        "ev": {
            **storage(rng.uniform(30, 60), rng.uniform(0.5, 0.7)),
            "trip_kwh": pick(rng.uniform(2, 12), 0, 100),
            "away": _window(rng) if awkward else (rng.integers(7, 10).item(), rng.integers(15, 20).item()),
        },
    }
    chosen = {key: device for key, device in devices.items() if rng.random() < 0.65}
    hour = np.array([start.hour for start in slots.starts])
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0).round(4)

    def load(most_kw):
        return rng.uniform(0, most_kw, len(slots)) * (rng.random(len(slots)) < 0.9) * slots.dt

    home = make_home(
        {"id": name, "grid_limit_kw": pick(20, 0, 1, 3), **chosen},
        slots=slots,
        inflexible_kwh=load(2),
        shiftable_kwh=load(0.8),
        curtailable_kwh=load(0.5),
        renewable_kwh=sun * rng.choice([0, 3, 10]) * slots.dt,
        outdoor_c=rng.uniform(5, 28) + 6 * sun,
        dr_baseline_kwh=load(2),
    )
    return replace(home, tariff=tariff)


def seeded_homes(seed, count=1, *, awkward):
    rng = np.random.default_rng(seed)
    slots, tariff = random_day(rng, awkward=awkward)
    vertical = bool(rng.random() < 0.7)
    homes = [random_home(rng, slots, tariff, awkward=awkward, name=f"h{i}") for i in range(count)]
    return [replace(home, vertical=vertical) for home in homes]


def seeded_signal(seed, slots, lowest_price=0.05):
    """A price, an anchor and a rho, as a round of the market might send them."""
    rng = np.random.default_rng(seed)
    price = rng.uniform(lowest_price, 0.5, len(slots))
    anchor = rng.uniform(-1, 1, len(slots)) * slots.dt
    return price, anchor, 10 ** rng.uniform(-1.5, 0.5, len(slots)) / slots.dt


def _window(rng):
    return tuple(rng.integers(0, 25, 2).tolist())
