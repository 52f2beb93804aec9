"""A home's service. This thread keeps the set-points flowing; the trader's waits for the chain."""

import gc
from contextlib import nullcontext
from typing import Any

from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.control.mqtt import HomeMqttClient
from wattmesh_agent.service.control.setpoints import set_points
from wattmesh_agent.service.control.steering import Steering
from wattmesh_agent.service.planner import Planner
from wattmesh_agent.service.trading.trader import Trader
from wattmesh_core.account import Signer
from wattmesh_core.calendar import DAY
from wattmesh_core.chain.connection import lagging_nodes
from wattmesh_core.errors import InputError
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.service.health import lock_state_dir, log
from wattmesh_core.service.worker import TICK_SECONDS


class Agent:
    """One home's service. Making one reads the key and all data, so bad input stops it before it starts."""

    def __init__(self, config: HomeConfig) -> None:
        self._config, self._clock = config, config.clock()
        self._signer = Signer.load(config.path(config.key_file))
        self._planner = planner = Planner(config)
        known = planner.store.membership.load()
        if known and (known.address != self._signer.address or config.registry not in (None, known.registry)):
            raise InputError(
                f"{planner.store.membership.path}: this is the state of {known.address} in the community "
                f"{known.registry}. Correct `key_file` and `registry`, or use a new `state_dir`."
            )
        self._tomorrow = planner.likely_tariff(self._clock.today(planner.zone()) + DAY).slots()
        self._forecast = planner.forecast(self._tomorrow)
        self._steering = Steering(config, planner)
        self._broker = config.mqtt and HomeMqttClient(
            config, config.mqtt, self._signer.address, planner, self._steering.sensors
        )

    def describe(self) -> dict[str, Any]:
        error = self._planner.error
        return {
            "home": self._config.home.id,
            "address": self._signer.address,
            "data": self._planner.meter.kind,
            "date": self._tomorrow.date.isoformat(),
            "forecast": {
                name: values.round(6).tolist()
                for name, values in self._forecast.items()
                if name != "dr_baseline_kwh"
            },
            "forecast_error": error._asdict() if error else None,
        }

    def run(self) -> None:
        config, planner, broker = self._config, self._planner, self._broker
        gc.freeze()  # A pass of Python's collector over the libraries' objects takes longer than a bid.
        with lock_state_dir(config.path(config.state_dir), "agent") as heartbeat, broker or nullcontext():
            log.info("Home %s is %s; its data: %s.", config.home.id, self._signer.address, planner.meter.kind)
            trader = Trader(config, self._signer, planner, self._steering)
            if config.rpc:
                trader.start()
            while True:
                trader.check()
                now = self._clock.now()
                plan = planner.plan_at(now)
                with planner.lock:
                    orders = self._steering.orders(now, plan.tariff, steer=not trader.clock_check.problem)
                sensors = self._steering.sensors
                state = {
                    **set_points(config.home, plan, orders, now),
                    **self._accounts(trader),
                    "meter_problem": trader.reporter.watch.look(now),
                    "sensor_problem": sensors.fault.message if sensors else None,
                    "device_problem": self._steering.fault.message,
                }
                if broker:
                    broker.store_readings()
                    broker.publish("state", state)
                    broker.publish("plan", {"source": plan.source, "starts": plan.starts, **plan.columns})
                heartbeat.beat(
                    chain=trader.connected,
                    problem=trader.fault.message
                    or trader.live.fault.message
                    or state["meter_problem"]
                    or state["sensor_problem"]
                    or state["device_problem"]
                    or trader.unknown_tariff.message
                    or planner.weather.problem
                    or " ".join(lagging_nodes(config.rpc).values())
                    or None,
                    address=self._signer.address,
                    mqtt=broker.connected if broker else None,
                    state=state,
                )
                if trader.live.news.wait(TICK_SECONDS):
                    trader.live.news.clear()

    def _accounts(self, trader: Trader) -> dict[str, Any]:
        (day, bill), error = trader.last_bill or (None, None), self._planner.error
        return {
            "bill": round(((bill.amount or 0) + bill.corrections) / TOKEN, 4) if bill else None,
            "bill_date": day.isoformat() if day else None,
            "bill_matches": bill.matches if bill else None,
            "bill_estimated": bool(bill.estimated_slots) if bill else None,
            "balance": None if trader.balance is None else round(trader.balance / TOKEN, 4),
            "forecast_error_kw": error.mean_absolute_kw if error else None,
            "data": self._planner.meter.kind,
        }
