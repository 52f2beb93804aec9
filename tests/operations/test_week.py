"""Seven market days of five homes of the newest version, as processes, with a clock change and crashes."""

import json
import signal
from collections import Counter
from datetime import date, datetime, time, timedelta

import pytest
from tests.operations.support import TARIFF, ZONE, citylearn, days_from, invoke, invoke_json, write_series

from wattmesh.devnet import Devnet
from wattmesh_agent.service.store import Store
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.clearing import Clearing
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.market.records import Call, Phase, day_number
from wattmesh_core.market.versions import NEWEST

pytestmark = pytest.mark.operations

WEEK = days_from(date(2016, 11, 1), 7)
LONG_DAY, EVENT_DAY = date(2016, 11, 6), date(2016, 11, 7)
HOMES = [f"home{number}" for number in range(1, 6)]
DAY = timedelta(1)


def set_up(site, shared, rpc):
    """The last home has no money."""
    site.set_time(WEEK[0] - DAY, 9)
    event = {"hours": [17, 20], "price": 0.3, "dates": [EVENT_DAY]}
    config = site.configure(
        "aggregator",
        rpc,
        version=int(NEWEST),
        timezone=ZONE.key,
        tariff=TARIFF | {"demand_response": event},
        join_seconds=170,
        round_seconds=170,
    )
    for number, name in enumerate(HOMES, 1):
        write_series(
            site.folder / f"{name}.csv", citylearn(shared, number, days_from(WEEK[0] - 30 * DAY, 40))
        )
        own_first = rpc[number % 4 :] + rpc[: number % 4]
        site.configure(
            name, own_first, version=int(NEWEST), timezone=ZONE.key, meter={"replay": f"{name}.csv"}
        )
        site.start(name)
    site.start("aggregator")
    site.wait_for(lambda: site.beat("aggregator").get("chain"), "the founding")
    addresses = [site.addresses[name] for name in HOMES]
    assert invoke_json("aggregator", "admit", config, *addresses)["changed"]
    return invoke_json("aggregator", "fund", config, "pool", *addresses[:-1], "--total", 500)["registry"]


def play_week(site, devnet, chain):
    def status(day):
        return chain.status(day_number(day))

    def commitments(day):
        return len(chain.events("market", "Committed", day_number(day)))

    def has_cleared(day):
        noon = datetime.combine(day, time(12), ZONE)
        return Clearing(*chain.read("live", "clearing")).time == noon.timestamp()

    for index, day in enumerate(WEEK):
        if index in (1, 2, 3):
            site.signal("home4", signal.SIGSTOP)
        site.set_time(day - DAY, 12)
        if index in (1, 2, 3):
            site.hold_at("home4", lambda day=day: status(day).round >= 2)
        if index == 1:
            site.kill("home2")
            site.signal("home4", signal.SIGCONT)
            missing = [site.addresses["home2"]]
            site.wait_for(
                lambda missing=missing: (
                    invoke_json("status", "--rpc", devnet.rpc[0])["days"][-1]["missing"] == missing
                ),
                "status to name the dead home",
            )
            site.start("home2")
        if index == 2:
            site.kill("aggregator")
            assert not status(day).over
        if index == 3:
            devnet.kill(1)
        site.signal("home4", signal.SIGCONT)
        site.wait_for(lambda day=day: commitments(day) == len(HOMES), f"the plans of {day}")
        if index:
            site.wait_for(lambda day=day: has_cleared(day - DAY), f"the clearing at noon before {day}")
        if index == 2:
            site.start("aggregator")
        if index == 3:
            devnet.restart(1)
        if index == 4:
            site.kill("home3")
            site.kill("aggregator")
            site.start("home3")
            site.start("aggregator")
    site.set_time(WEEK[-1] + DAY, 1)
    site.wait_for(lambda: status(WEEK[-1]).settled, "the last settlement")


def check_days(site, chain):
    numbers = [day_number(day) for day in WEEK]
    assert list(chain.read("market", "openedDays"))[:7] == numbers
    assert chain.status(day_number(LONG_DAY)).slots == 25
    for number in numbers:
        status = chain.status(number)
        assert (status.phase, status.homes, status.attempt, status.settled) == (Phase.AGREED, 5, 1, True)
    once = Counter((number, site.addresses[name]) for number in numbers for name in HOMES)
    for part, event in (("ledger", "Billed"), ("market", "Committed"), ("market", "Reported")):
        assert Counter(args[:2] for args in chain.events(part, event) if args[0] in numbers) == once, event
    first_price = Store(site.folder / "home1").day(WEEK[0]).plan.load().columns["price"]
    start_price = chain.read("market", "terms", numbers[1])[-1]
    assert [price / 1e9 for price in start_price] == pytest.approx(first_price)


def check_statements(site):
    """A battery may cover its home's whole day, so not every home has a part in each line."""
    sharing_days = 0
    for day in WEEK:
        for name in HOMES:
            site.wait_for(Store(site.folder / name).day(day).bill.path.exists, f"{name} to collect {day}")
            statement = invoke_json("statement", site.config(name), day)
            lines = statement["lines"]
            assert statement["matches"]
            assert lines["unmetered"] == lines["shortfall"] == lines["surplus"] == 0
        bills = [Store(site.folder / name).day(day).bill.load() for name in HOMES]
        assert all(bill.matches for bill in bills)
        assert sum(bill.lines["energy"] for bill in bills) > TOKEN
        assert any(bill.lines["demand_response"] for bill in bills) == (day == EVENT_DAY)
        sharing_days += any(bill.lines["peer"] for bill in bills)
        # Each home's share of a slot rounds down by under a billionth of a kWh, which costs under a token.
        assert abs(sum(bill.lines["peer"] for bill in bills)) < 25 * len(HOMES) * TOKEN // ONE
    assert sharing_days > len(WEEK) / 2


def check_money(site, chain):
    homes, pool = [site.addresses[name] for name in HOMES], chain.addresses["ledger"]
    billed = Counter()
    for _, home, amount, _ in chain.events("ledger", "Billed"):
        billed[home] += amount
    assert chain.read("ledger", "arrears", homes[-1]) > 0
    invoke_json("aggregator", "fund", site.config("aggregator"), homes[-1], "--total", 500)
    site.wait_for(lambda: chain.read("ledger", "arrears", homes[-1]) == 0, "the arrears to be collected")
    balances = chain.read_many([Call("token", "balanceOf", (account,)) for account in (*homes, pool)])
    assert balances[:-1] == [500 * TOKEN - billed[home] for home in homes]
    assert sum(balances) == chain.read("token", "totalSupply") == 6 * 500 * TOKEN


def test_a_week_settles_each_day_once_whatever_dies(site, shared):
    with Devnet.start(4) as devnet:
        registry = set_up(site, shared, devnet.rpc)
        with community_at(devnet.rpc, registry) as chain:
            play_week(site, devnet, chain)
            check_days(site, chain)
            check_statements(site)
            check_money(site, chain)
        for name in (*HOMES, "aggregator"):
            assert invoke("health", site.folder / name, "--chain").exit_code == 0
            assert (site.folder / f"{name}.key").read_text().strip() not in site.log(name)
        audit = invoke("audit", "--rpc", devnet.rpc[0], "--json")
        assert audit.exit_code == 0, audit.output
        assert json.loads(audit.stdout)["communities"][0]["clearings"] >= len(WEEK) - 1
        assert invoke_json("status", "--rpc", devnet.rpc[0])["version"] == NEWEST
