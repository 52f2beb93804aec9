"""One home, steered every few minutes, on simulated hardware that may differ from what it is told."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from wattmesh_agent.devices.records import Step
from wattmesh_agent.home import Home
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.outlook import Outlook
from wattmesh_agent.simulated import SimulatedHome
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.calendar import slots_of
from wattmesh_core.day import Forecast
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.tariff import Tariff

ZONE, MONDAY = ZoneInfo("Europe/Berlin"), date(2025, 6, 30)
CHEAP_NIGHT = [0.1] * 5 + [0.35] * 19
BATTERY = {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "wear_weight": 0.001}
CAR = {"capacity_kwh": 60, "charge_kw": 11, "away": (7, 18), "initial_kwh": 20}
SUN = [0] * 8 + [2, 4, 6, 6, 6, 6, 4, 2] + [0] * 8


class House:
    """Hours count from Monday's midnight. Load, sun and prices are by clock hour, and as forecast."""

    def __init__(
        self, prices=CHEAP_NIGHT, feed_in=0.05, load=0.5, sun=0, outdoor=5, minutes=5, steered=True, **keys
    ):
        self.spec, self._minutes, self._steered = HomeSpec(id="home", **keys), minutes, steered
        self.home, self.hardware = Home(self.spec, 50, interval=60 * minutes), SimulatedHome(self.spec)
        self.tariff, none = Tariff(energy_price=prices, feed_in_price=feed_in), np.zeros(24)
        self.forecast = Forecast(none + load, none, none, none + sun, none + outdoor, none)
        self._rows, self.named = [], {}

    def at(self, hour):
        return datetime.combine(MONDAY, datetime.min.time(), ZONE) + timedelta(hours=hour)

    def live(self, first, last, sensed=lambda reading: reading, surprise=lambda hour: 0):
        """`sensed` may alter each reading, and `surprise` adds to the load. Returns all steps so far."""
        for minute in range(round(60 * first), round(60 * last), self._minutes):
            start, hours = self.at(minute / 60), self._minutes / 60
            now, slots = start.timestamp(), slots_of(start.date(), ZONE, 60)
            if int(slots.starts[0].timestamp()) not in self.home.days:
                tariff = ChainTariff.of(slots, self.tariff.for_day(slots))
                self.home.expect(Outlook(tariff, self.forecast, np.zeros(24, bool)))
            rates = {name: values[start.hour] for name, values in vars(self.forecast).items()}
            rates["inflexible_kwh"] += surprise(minute / 60)
            step = Step(start.hour, hours, rates, start=start)
            if not self._rows:
                self.home.measure(sensed(self.hardware.preview(now, step)), now)
            orders = self.home.orders(now) if self._steered else Orders()
            flow = self.hardware.run(orders, step)
            self.home.measure(
                sensed(self.hardware.reading(now + 3600 * hours, 3600 * hours, step, flow)), now
            )
            self.home.watch.check_meter(now, now + 3600 * hours, flow.net_kw)
            self.named = dict.fromkeys(self.home.watch.faults.values(), minute / 60 + hours) | self.named
            price = (
                self.tariff.for_day(slots).energy_price[start.hour]
                if flow.net_kw > 0
                else self.tariff.feed_in_price[0]
            )
            row = {
                "hour": minute / 60,
                "net": flow.net_kw,
                "paid": price * flow.net_kw * hours,
                "orders": orders,
            }
            row |= {"load": rates["inflexible_kwh"], "spill": flow.spill_kw, **flow.levels}
            self._rows.append(row | {f"{name}_kw": kw for name, kw in flow.draws.items()})
        return pd.DataFrame(self._rows).set_index("hour")

    def first_named(self, words):
        return min((hour for message, hour in self.named.items() if words in message), default=None)
