"""The controller within a running agent: it is fed readings and overrides, and holds the orders in force."""

from datetime import datetime
from typing import Any, NamedTuple

from wattmesh_agent.live.control import Controller, Curve
from wattmesh_agent.live.outlook import Agreement, Outlook
from wattmesh_agent.live.physics import Flow, Orders
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.control.overrides import in_force
from wattmesh_agent.service.control.sensors import Sensors
from wattmesh_agent.service.control.setpoints import GRACE_SECONDS, live_set_points
from wattmesh_agent.service.control.simulator import Simulator
from wattmesh_agent.service.planner import Planner
from wattmesh_agent.service.store import Levels
from wattmesh_core.calendar import DAY
from wattmesh_core.day import HomeState, Vector
from wattmesh_core.market.clearing import INTERVAL, Clearing, LiveTerms, Restriction
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.tariff import ChainTariff

_LAST_SECONDS = 10
_MOSTLY = 0.8
"""The share of a slot that readings must cover for it to be recorded."""


class _Cleared(NamedTuple):
    orders: Orders
    flow: Flow
    price: float
    expiry: float


class Steering:
    """Both of the agent's threads use it, under the planner's lock."""

    def __init__(self, config: HomeConfig, planner: Planner) -> None:
        self._spec, self._planner, self._store = config.home, planner, planner.store
        self._controller = Controller(config.home)
        self._estimator = estimator = self._controller.estimator
        self.sensors = Sensors(config) if config.sensors else None
        self._simulator = Simulator(config.home, planner) if planner.meter.kind != "meter" else None
        if saved := self._store.levels.load():
            estimator.levels = {key: saved.levels.get(key, level) for key, level in estimator.levels.items()}
        self._outlooks: dict[int, tuple[object, Outlook]] = {}
        self._bid: Curve | None = None
        self._cleared: _Cleared | None = None
        self._given: tuple[Orders, float] | None = None
        self._recorded_to = 0

    def update(self, now: float, tariff: ChainTariff) -> None:
        """Take in the readings up to now."""
        today = self._outlook(tariff)
        if self._simulator:
            readings = self._simulator.readings(now, today.slots, self._estimator.orders_at)
        else:
            readings = self.sensors.readings(now) if self.sensors else []
        for reading in readings:
            self._estimator.measure(reading, today)
        if self.sensors:
            self._record(today)

    def start_state(self, now: float) -> HomeState:
        """The levels that tomorrow will start from, as far as sensors tell."""
        known, levels = self._estimator.known, self._estimator.levels
        measured = {state: levels[key] for key, each in known.items() if (state := each.outputs.state)}
        expected = self._controller.midnight if self._cleared and now < self._cleared.expiry else {}
        return measured | expected if self._estimator.is_fresh(now) else {}

    def curve(
        self, time: int, now: float, tariff: ChainTariff, terms: LiveTerms, tighter: Restriction
    ) -> Vector:
        """The home's bid for the interval at `time`, which lies in the day of `offer`."""
        self.update(now, tariff)
        today = self._outlook(tariff)
        planned = self._store.day(today.slots.date + DAY).plan.load()
        tomorrow = self._outlook(planned.tariff) if planned else None
        moment = min(max(now, time), min(time + INTERVAL, tariff.slot_end(time)) - _LAST_SECONDS)
        _, overrides = in_force(self._store.overrides.load(), self._spec, now)
        self._bid = self._controller.bid(time, moment, today, tomorrow, terms, tighter, overrides)
        return self._bid.curve()

    def follow(self, clearing: Clearing, now: float) -> bool:
        """Take the price, if it answers the home's last bid and is still fresh."""
        if self._bid is None or self._bid.time != clearing.time:
            return False
        bid, self._bid, expiry = self._bid, None, clearing.time + INTERVAL + GRACE_SECONDS
        if not clearing.time - INTERVAL < now < expiry:
            return False
        orders, flow = self._controller.follow(bid, clearing.position, now, expiry)
        self._cleared, self._given = _Cleared(orders, flow, clearing.price / ONE, expiry), (orders, expiry)
        return True

    def state(self, now: float, tariff: ChainTariff) -> dict[str, Any]:
        """What replaces the plan's set-points now."""
        self.update(now, tariff)
        paused, overrides = in_force(self._store.overrides.load(), self._spec, now)
        fresh = self._cleared and now < self._cleared.expiry and self._estimator.is_fresh(now)
        cleared = self._cleared if fresh and not paused else None
        market = cleared.orders if cleared else Orders()
        wanted = {**market.devices, **overrides}
        orders = market._replace(devices={key: order for key, order in wanted.items() if order})
        # An owner's order is renewed like any other, so it ends too if the agent does.
        expiry = cleared.expiry if cleared else now - now % INTERVAL + INTERVAL + GRACE_SECONDS
        if (orders, expiry) != self._given:
            self._given = orders, expiry
            self._controller.give(orders, now, expiry)
        sensed = self.sensors or self._simulator
        control = "paused" if paused else "live" if cleared else "fallback" if sensed else "plan"
        return {
            **live_set_points(self._spec, orders, cleared.flow if cleared else None, control == "plan"),
            **({"price": round(cleared.price, 5)} if cleared else {}),
            "control": control,
            "expires": datetime.fromtimestamp(expiry, self._planner.zone()).isoformat(),
            "sensor_problem": self.sensors.fault.message if self.sensors else None,
        }

    def _outlook(self, tariff: ChainTariff) -> Outlook:
        """It is built again when the day's plan changes."""
        known = self._outlooks.get(tariff.start)
        files = self._store.day(known[1].slots.date if known else tariff.slots().date)
        version = tariff, files.plan.path.exists() and files.plan.path.stat().st_mtime_ns
        if known and known[0] == version:
            return known[1]
        inputs, plan, slots = files.inputs.load(), files.plan.load(), len(tariff.energy_price)
        if inputs is None or len(inputs.has_baseline) != slots:
            inputs = self._planner.inputs(tariff, (None,) * slots)
        agreement = None
        if plan and plan.source == "market" and plan.tariff == tariff:
            agreement = Agreement(plan.column("price"), plan.column("sold_kwh"))
        outlook = inputs.outlook(tariff, agreement)
        self._outlooks = dict([*self._outlooks.items(), (tariff.start, (version, outlook))][-3:])
        return outlook

    def _record(self, today: Outlook) -> None:
        """Once a slot, save what the devices drew, which the forecast must take out of the readings."""
        estimator, length = self._estimator, today.tariff.slot_seconds
        ended = [
            each for each in estimator.tallies if self._recorded_to < each + length <= estimator.latest.time
        ]
        for start in ended:
            tally, slots = estimator.tallies[start], self._planner.slots_at(start)
            if tally.seconds >= _MOSTLY * length:
                slot = int(start - slots.starts[0].timestamp()) // length
                self._store.record_use(slots, {slot: tally.devices_kwh * length / tally.seconds})
        if ended:
            self._recorded_to = max(ended) + length
            hidden = {
                key: level for key, level in estimator.levels.items() if key not in estimator.latest.levels
            }
            if any(level is not None for level in hidden.values()):
                self._store.levels.save(Levels(time=self._recorded_to, levels=hidden))
