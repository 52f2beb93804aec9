"""The real services as processes, on a devnet, with the live market."""

import json
import time
from collections import deque
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import product

import numpy as np
import pytest
from tests.operations.support import TARIFF, ZONE, invoke, invoke_json, write_series

from wattmesh.devnet import Devnet
from wattmesh.replaying.options import ReplayOptions
from wattmesh.replaying.recording import Recording
from wattmesh.replaying.run import replay_scenario
from wattmesh.scenario import load_scenario
from wattmesh_agent.devices.records import Order
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.service.store import Store
from wattmesh_agent.simulated import SimulatedHome
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.clearing import INTERVAL, Clearing
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.records import day_number
from wattmesh_core.service.clock import set_clock

pytestmark = pytest.mark.operations

HISTORY, DAYS = 14, 3
OPTIONS = ReplayOptions(first=date(2025, 3, 17), late_minutes=5, noise=0.4, workers=0)
COLUMNS = "time,import_kwh,export_kwh,generation_kwh"


class Hardware:
    """A home's devices, sensors and meter. All it knows of Wattmesh is MQTT and the meter's file."""

    def __init__(self, site, spec, days):
        self.name, self._file = spec.id, site.folder / f"{spec.id}.csv"
        self._home, self._sent = SimulatedHome(spec), deque()
        self.recording = Recording(spec.id, {day.slots.date: day.forecasts[spec.id] for day in days}, OPTIONS)
        self._rows = []
        for day in days[:HISTORY]:
            series = day.forecasts[spec.id]
            self.write_meter(day, series.inflexible_kwh - series.renewable_kwh)

    def write_meter(self, day, net):
        sun = day.forecasts[self.name].renewable_kwh
        self._rows += zip(day.slots.starts, net.clip(0), (-net).clip(0), sun, strict=True)
        write_series(self._file.with_suffix(".new"), self._rows, COLUMNS)
        self._file.with_suffix(".new").replace(self._file)

    def run(self, state, now, step):
        """One interval under the published order, unless that has expired. Returns the meter's kWh."""
        valid = "battery_mode" in state and now < datetime.fromisoformat(state["expires"]).timestamp()
        orders = Orders({"battery": Order(state["battery_kw"], state["battery_mode"])} if valid else {})
        flow = self._home.run(orders, step)
        message = {"time": datetime.fromtimestamp(now + INTERVAL, ZONE).isoformat(), "grid_kw": flow.net_kw}
        message["generation_kw"] = step.rates["renewable_kwh"]
        if flow.draws:
            message |= {"battery_kw": flow.draws["battery"], "battery_kwh": max(flow.levels["battery"], 0)}
        self._sent.append(message)
        return flow.net_kw * step.hours

    def late_reading(self):
        return self._sent.popleft() if len(self._sent) > 1 else None


def start_street(site, scenario, rpc, mqtt):
    tariff = scenario.days[HISTORY].tariff
    prices = {"energy_price": tariff.energy_price.tolist(), "feed_in_price": tariff.feed_in_price.tolist()}
    set_clock(site.folder / "clock.json", scenario.days[HISTORY - 1].slots.starts[12].timestamp(), 0)
    config = site.configure("aggregator", rpc, version=2, tariff=prices, join_seconds=170, clearing_seconds=8)
    homes = [Hardware(site, spec, scenario.days) for spec in scenario.homes]
    for number, spec in enumerate(scenario.homes):
        site.configure(
            spec.id,
            rpc[number:] + rpc[:number],
            version=2,
            home=spec.model_dump(mode="json", exclude_defaults=True),
            meter={"file": f"{spec.id}.csv"},
            sensors={"topic": f"{spec.id}/sensors"},
            mqtt=mqtt | {"prefix": spec.id},
        )
        site.start(spec.id)
    invoke_json("aggregator", "found", config)
    registry = invoke_json("aggregator", "admit", config, *(site.addresses[home.name] for home in homes))[
        "registry"
    ]
    site.start("aggregator")
    return homes, registry


def test_three_days_beat_sharing_with_late_noisy_readings_while_an_agent_and_a_validator_are_killed(
    site,
    shared,
    broker,
):
    """Run with -s to see the figures in docs/researcher/replay.md."""
    whole = load_scenario(shared / "streets/street-tou")
    specs = tuple(home for home in whole.homes if home.id in ("h01", "h03", "h04", "h10"))
    scenario = replace(whole, homes=specs, days=whole.days[: HISTORY + DAYS])
    with Devnet.start(4) as devnet, broker.watch() as (client, seen):
        homes, registry = start_street(site, scenario, devnet.rpc, broker.keys)
        events = {
            (0, 15): lambda: site.kill("h03"),
            (0, 17): lambda: site.start("h03") or site.wait_for(lambda: site.beat("h03").get("chain"), "h03"),
            (1, 6): lambda: devnet.kill(1),
            (1, 9): lambda: devnet.restart(1),
        }

        def states():
            return [json.loads(seen.get(f"{home.name}/state", "{}")) for home in homes]

        def await_orders(now):
            """Until each home that cleared has published its order. The chain is asked only if some lag."""
            wanted, began = datetime.fromtimestamp(now + 420, scenario.timezone).isoformat(), time.monotonic()
            while (
                count := sum(each.get("expires") == wanted and each["control"] == "live" for each in states())
            ) < 4:
                time.sleep(0.02)
                if (waited := time.monotonic() - began) > 0.5 or count == 3:
                    clearing = Clearing(*chain.read("live", "clearing"))
                    # At first no home has a reading, and so none takes orders.
                    if clearing.time == now and (count >= clearing.homes or waited > 2):
                        return
                    assert waited < 170, f"no clearing at {wanted}: {chain.read('live', 'status')}"

        def await_plans(day):
            site.wait_for(
                lambda: len(chain.events("market", "Committed", day_number(day))) == 4, f"plans of {day}"
            )

        with community_at([devnet.rpc[0]], registry) as chain:
            await_plans(scenario.days[HISTORY].slots.date)
            for index, day in enumerate(scenario.days[HISTORY:]):
                steps, nets = [home.recording.steps(day.slots) for home in homes], np.zeros((4, 24))
                for slot, interval in np.ndindex(24, 12):
                    now = day.slots.starts[slot].timestamp() + interval * INTERVAL
                    if interval == 0:
                        events.get((index, slot), lambda: None)()
                    if (slot, interval) == (13, 0):
                        await_plans(day.slots.date + timedelta(1))
                    for home in homes:
                        if reading := home.late_reading():
                            client.publish(f"{home.name}/sensors", json.dumps(reading))
                    set_clock(site.folder / "clock.json", now, 0)
                    await_orders(now)
                    for number, (home, state) in enumerate(zip(homes, states(), strict=True)):
                        nets[number, slot] += home.run(state, now, steps[number][slot][interval])
                for home, net in zip(homes, nets, strict=True):
                    home.write_meter(day, net)
            set_clock(site.folder / "clock.json", now + INTERVAL, 0)
            for home in homes:
                site.wait_for(
                    Store(site.folder / home.name).day(day.slots.date).bill.path.exists, "the last bill"
                )
            billed = sum(amount for _, _, amount, _ in chain.events("ledger", "Billed")) / TOKEN
            seated = [fields[3] for _, fields, _ in chain.events("live", "Cleared") if fields[0] <= now]
        for home, day in product(homes, scenario.days[HISTORY:]):
            assert invoke_json("statement", site.config(home.name), day.slots.date)["matches"]
        audit = invoke_json("audit", "--rpc", devnet.rpc[0])
    bills = replay_scenario(scenario, OPTIONS).bills
    print(f"\nThe services billed {billed:.4f}. The replay of the same days gives {bills}.")
    assert billed == pytest.approx(bills["live"], rel=0.005)
    assert bills["foresight"] < billed < bills["shared"]
    assert len(seated) == DAYS * 288 <= audit["communities"][0]["clearings"]
    assert 24 <= seated.count(3) <= 40


def test_an_upgrade_keeps_members_balances_and_history_and_the_next_day_is_shared(site):
    today, names = date(2016, 9, 1), ["ash", "birch", "cedar"]
    old, new = today + timedelta(1), today + timedelta(2)
    site.set_time(today, 12)
    with Devnet.start(1) as devnet:
        config = site.configure("aggregator", devnet.rpc, timezone=ZONE.key, tariff=TARIFF, join_seconds=170)
        for seed, name in enumerate(names):
            site.configure(
                name, devnet.rpc, timezone=ZONE.key, meter={"synthetic": {"seed": seed, "solar_kw": 5 * seed}}
            )
            site.start(name)
        addresses = [site.addresses[name] for name in names]
        invoke_json("aggregator", "found", config)
        invoke_json("aggregator", "admit", config, *addresses)
        registry = invoke_json("aggregator", "fund", config, "pool", *addresses, "--total", 100)["registry"]
        config.write_text(config.read_text() + "version: 2\n")
        site.start("aggregator")

        def status():
            return invoke_json("status", "--rpc", devnet.rpc[0])

        def await_plans(day):
            site.wait_for(
                lambda: len(chain.events("market", "Committed", day_number(day))) == 3, f"plans of {day}"
            )

        with community_at(devnet.rpc, registry) as chain:
            await_plans(old)
            assert status()["version"] == 1
            assert [invoke_json("aggregator", "upgrade", config)["changed"] for _ in range(2)] == [
                True,
                False,
            ]
            assert (status()["version"], status()["members"], status()["pool"]) == (2, addresses, 100)
            site.set_time(old, 12)
            await_plans(new)
            assert site.beat("ash")["state"]["control"] == "plan"
            site.set_time(new, 11)
            site.wait_for(
                lambda: all(site.beat(name)["state"]["control"] == "live" for name in names), "a price"
            )
            assert status()["live"]["homes"] == 3
            site.kill("birch")
            site.set_time(new, 12)
            site.wait_for(lambda: site.beat("ash")["state"]["control"] == "alone", "the order to expire")
            assert site.beat("ash")["state"]["expires"] == f"{new}T12:07:00-07:00"
            site.start("birch")
            site.set_time(new + timedelta(1), 1)
            for name in names:
                site.wait_for(Store(site.folder / name).day(new).bill.path.exists, f"{name}'s bill")
            for name, address in zip(names, addresses, strict=True):
                firm, shared = (invoke_json("statement", site.config(name), day) for day in (old, new))
                assert (
                    firm["lines"]["shortfall"]
                    > 0
                    == shared["lines"]["shortfall"]
                    == shared["lines"]["unmetered"]
                )
                assert shared["lines"]["peer"] != 0
                balance = chain.read("token", "balanceOf", address) / TOKEN
                assert balance == pytest.approx(100 - firm["total"] - shared["total"])
        assert invoke("audit", "--rpc", devnet.rpc[0]).exit_code == 0
