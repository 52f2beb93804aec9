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
from tests.weather.server import open_meteo

from wattmesh.devnet import Devnet
from wattmesh.replaying.options import ReplayOptions
from wattmesh.replaying.recording import Recording
from wattmesh.replaying.run import replay_scenario
from wattmesh.scenario import load_scenario
from wattmesh_agent.devices.records import Order
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.service.store import Store
from wattmesh_agent.simulated import SimulatedHome
from wattmesh_core.billing.config import BillingConfig
from wattmesh_core.billing.review import Review
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.clearing import INTERVAL, Clearing
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.records import day_number
from wattmesh_core.service.clock import Clock, set_clock

pytestmark = pytest.mark.operations

HISTORY, DAYS = 14, 3
OPTIONS = ReplayOptions(first=date(2025, 3, 17), late_minutes=5, noise=0.4, workers=0)
COLUMNS = "time,import_kwh,export_kwh,generation_kwh"
LIAR = "h10"
FALSE_BIDDER = """
from wattmesh.cli import main
from wattmesh_agent.home import Home
true = Home.bid
Home.bid = lambda *args: true(*args) - 5
main()
"""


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


def sky_over(scenario):
    """All light is diffuse and follows one roof's output. Days ahead are forecast a fifth off, either way."""
    sun = np.concatenate([day.forecasts["h04"].renewable_kwh for day in scenario.days])
    sun[24 * HISTORY :] *= np.resize(np.repeat([1.2, 0.8], 24), len(sun) - 24 * HISTORY)
    start = scenario.days[0].slots.starts[0].timestamp()

    def sky(times):
        hours = ((times - start) // 3600).astype(int)
        return 0, np.where((hours >= 0) & (hours < len(sun)), 200 * sun[hours % len(sun)], np.nan), 15

    return sky


def start_street(site, scenario, rpc, mqtt, weather):
    """The street's own tariff is the flat one. The other two are by the time of use and by the exchange."""
    flat, night = (scenario.days[HISTORY].tariff_of(home) for home in ("h01", "h02"))
    rows = [
        f"{start.isoformat()},{1000 * price:.3f}"
        for day in scenario.days
        for start, price in zip(day.slots.starts, day.tariff_of("h03").energy_price - 0.19, strict=True)
    ]
    (site.folder / "prices.csv").write_text("\n".join(["time,price", *rows]))
    set_clock(site.folder / "clock.json", scenario.days[HISTORY - 1].slots.starts[12].timestamp(), 0)
    homes, names = (
        [Hardware(site, spec, scenario.days) for spec in scenario.homes],
        {"h02": "night", "h03": "spot"},
    )
    for number, spec in enumerate(scenario.homes):
        site.configure(
            spec.id,
            rpc[number % 4 :] + rpc[: number % 4],
            version=2,
            home=spec.model_dump(mode="json", exclude_defaults=True),
            meter={"file": f"{spec.id}.csv"},
            sensors={"topic": f"{spec.id}/sensors"},
            mqtt=mqtt | {"prefix": spec.id},
            weather={"latitude": 34, "longitude": 0, "url": weather.url},
            **({"tariff_name": names[spec.id]} if spec.id in names else {}),
        )
        site.start(spec.id, program=["-c", FALSE_BIDDER] if spec.id == LIAR else None)
    config = site.configure(
        "aggregator",
        rpc,
        version=2,
        join_seconds=170,
        clearing_seconds=8,
        billing={"allocation": "merit_order"},
        prices={
            "file": "prices.csv",
            "unit": "MWh",
            "energy": None,
        },
        tariff={"energy_price": float(flat.energy_price[0]), "feed_in_price": float(flat.feed_in_price[0])},
        tariffs={
            "night": {
                "energy_price": night.energy_price.tolist(),
                "feed_in_price": float(night.feed_in_price[0]),
                "members": [site.addresses["h02"]],
            },
            "spot": {
                "prices": {"energy": {"markup": 0.19}, "feed_in": {}},
                "members": [site.addresses["h03"]],
            },
        },
    )
    invoke_json("aggregator", "found", config)
    admitted = invoke_json("aggregator", "admit", config, *(site.addresses[home.name] for home in homes))
    site.start("aggregator")
    return homes, admitted["registry"]


def test_three_days_with_three_tariffs_weather_a_false_bidder_and_crashes_match_their_replay(
    site, shared, broker, tmp_path
):
    """Run with -s to see the figures in docs/researcher/replay.md."""
    whole = load_scenario(shared / "mixed-streets/mixed-spring")
    specs = tuple(home for home in whole.homes if home.id in ("h01", "h02", "h03", "h04", LIAR))
    billing = BillingConfig(allocation="merit_order")
    scenario = replace(whole, homes=specs, days=whole.days[: HISTORY + DAYS + 1], billing=billing)
    days, clock = scenario.days[HISTORY:-1], Clock(site.folder / "clock.json")
    with (
        Devnet.start(4) as devnet,
        broker.watch() as (client, seen),
        open_meteo(sky_over(scenario), clock.now) as weather,
    ):
        homes, registry = start_street(site, scenario, devnet.rpc, broker.keys, weather)

        def await_verdict():
            site.wait_for(lambda: "out of clearings" in (site.beat(LIAR).get("problem") or ""), "the verdict")

        events = {
            (1, 0, 3): await_verdict,
            (2, 0, 6): lambda: site.kill("h01"),
            (2, 2, 6): lambda: (
                site.start("h01") or site.wait_for(lambda: site.beat("h01").get("chain"), "h01")
            ),
            (1, 6, 0): lambda: devnet.kill(1),
            (1, 9, 0): lambda: devnet.restart(1),
        }

        def states():
            return [json.loads(seen.get(f"{home.name}/state", "{}")) for home in homes]

        def await_orders(now):
            """Until each home that cleared has published its order. The chain is asked only if some lag."""
            wanted, began = datetime.fromtimestamp(now + 420, scenario.timezone).isoformat(), time.monotonic()
            while True:
                clearing, waited = Clearing(*chain.read("live", "clearing")), time.monotonic() - began
                count = sum(each.get("expires") == wanted for each in states())
                # At first no home has a reading, and so none takes orders.
                if clearing.time == now and (count >= clearing.homes or waited > 2):
                    return
                assert waited < 170, f"no clearing at {wanted}: {chain.read('live', 'status')}"
                time.sleep(0.05)

        def await_plans(day):
            site.wait_for(
                lambda: len(chain.events("market", "Committed", day_number(day))) == 5, f"plans of {day}"
            )

        def await_bills(day):
            for home in homes:
                site.wait_for(Store(site.folder / home.name).day(day).bill.path.exists, f"the bills of {day}")

        with community_at([devnet.rpc[0]], registry) as chain:
            await_plans(days[0].slots.date)
            for index, day in enumerate(days):
                steps, nets = [home.recording.steps(day.slots) for home in homes], np.zeros((5, 24))
                for slot, interval in np.ndindex(24, 12):
                    now = day.slots.starts[slot].timestamp() + interval * INTERVAL
                    if (slot, interval) == (12, 1):
                        await_plans(day.slots.date + timedelta(1))
                    if index and (slot, interval) == (0, 1):
                        await_bills(days[index - 1].slots.date)
                    for home in homes:
                        if reading := home.late_reading():
                            client.publish(f"{home.name}/sensors", json.dumps(reading))
                    set_clock(site.folder / "clock.json", now, 0)
                    await_orders(now)
                    for number, (home, state) in enumerate(zip(homes, states(), strict=True)):
                        nets[number, slot] += home.run(state, now, steps[number][slot][interval])
                    if index == 0 and slot % 2 and interval in (5, 6):  # It looks once a second.
                        step = chain.read("live", "status")[1]
                        site.wait_for(lambda: site.beat("aggregator")["live_step"] == step, "a look")  # noqa: B023
                    events.get((index, slot, interval), lambda: None)()
                for home, net in zip(homes, nets, strict=True):
                    home.write_meter(day, net)
            set_clock(site.folder / "clock.json", now + INTERVAL, 0)
            await_bills(days[-1].slots.date)
            billed = sum(amount for _, _, amount, _ in chain.events("ledger", "Billed")) / TOKEN
            seated = [fields[3] for _, fields, _ in chain.events("live", "Cleared") if fields[0] <= now]
            assert Review().updated(chain).barred == {site.addresses[LIAR]: "false"}
            site.wait_for(
                lambda: "barred" in str(site.beat("aggregator")["warnings"]), "the operator's notice"
            )
            assert invoke_json("aggregator", "unbar", site.config("aggregator"), site.addresses[LIAR])[
                "changed"
            ]
            assert not Review().updated(chain).barred
        for home, day in product(homes, days):
            assert invoke_json("statement", site.config(home.name), day.slots.date)["matches"]
        audit = invoke_json("audit", "--rpc", devnet.rpc[0])
    rows = ["time,home,renewable_kwh"]
    for home, day in product(homes, scenario.days[HISTORY:]):
        sun = Store(site.folder / home.name).day(day.slots.date).inputs.load().series["renewable_kwh"]
        rows += [
            f"{start.isoformat()},{home.name},{kwh}" for start, kwh in zip(day.slots.starts, sun, strict=True)
        ]
        if home.name == "h04" and day is days[0]:
            assert sum(sun) == pytest.approx(1.2 * day.forecasts["h04"].renewable_kwh.sum(), rel=0.05)
    (tmp_path / "sun.csv").write_text("\n".join(rows))
    options = replace(OPTIONS, last=days[-1].slots.date, forecast=tmp_path / "sun.csv", false_bids={LIAR: -5})
    bills = replay_scenario(scenario, options).bills
    print(f"\nThe services billed {billed:.4f}. The replay of the same days gives {bills}.")
    # Each change of the roster draws a secret blur, and two runs of the services differed by 0.7 %.
    assert billed == pytest.approx(bills["live"], rel=0.02)
    assert bills["foresight"] < billed < bills["shared"]
    assert len(seated) == DAYS * 288 <= audit["communities"][0]["clearings"]
    assert 288 <= seated.count(5) <= 295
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
