"""A month of real services with every kind of meter fault, then the official readings and the statements."""

import csv
from datetime import timedelta
from decimal import Decimal

import pytest
from tests.operations import meters
from tests.operations.meters import FIRST, HISTORY, NAMES, TARIFF, totals, use, write_official, write_totals
from tests.operations.support import ZONE, invoke, invoke_json

from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.operator import Operator
from wattmesh.devnet import Devnet
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.postings import balances, postings
from wattmesh_core.market.records import day_number

pytestmark = pytest.mark.operations

DAYS, PRICE = 31, 0.15
BILLING = {"fee": 0.01, "standing_charge": 0.1}


def clean_bills(nets):
    """Worked out apart from the product's code."""
    bills = [DAYS * BILLING["standing_charge"]] * len(nets)
    for slot in zip(*(net[HISTORY : HISTORY + 24 * DAYS] for net in nets), strict=True):
        imports, exports = sum(max(kwh, 0) for kwh in slot), sum(max(-kwh, 0) for kwh in slot)
        for home, kwh in enumerate(slot):
            part = min(imports, exports) / (imports if kwh > 0 else exports) if kwh else 0
            grid, peer = (0.25, PRICE + BILLING["fee"]) if kwh > 0 else (0.05, PRICE)
            bills[home] += kwh * (part * peer + (1 - part) * grid)
    return bills


def test_a_month_of_faults_and_then_official_readings_ends_on_the_clean_balances(site):
    nets = [use(DAYS, 0), use(DAYS, 1, solar_kw=1.5), use(DAYS, 2)]
    nets[1][HISTORY + 24 * 20 + 12] = -23
    ash, birch, cedar = map(totals, nets)
    rows = [
        meters.zero(meters.new_meter(meters.offline(ash, 30), 250), 400),
        meters.no_export(meters.watt_hours(birch, 100), 300),
        meters.frozen(meters.queued(cedar, 200), 24 * 29 + 12, 999),
    ]

    def go_to(days):
        for name, own in zip(NAMES, rows, strict=True):
            write_totals(site.folder / f"{name}.csv", own, 24 * days + 7)
        site.set_time(FIRST + timedelta(days), 7)

    with Devnet.start(1) as devnet:
        go_to(-1)
        site.set_time(FIRST - timedelta(1), 12)
        common = {"version": 2, "timezone": ZONE.key}
        tariff = TARIFF | {"peer_price": PRICE}
        config = site.configure("aggregator", devnet.rpc, **common, tariff=tariff, billing=BILLING)
        for name in NAMES:
            meter = {"file": f"{name}.csv", "values": "cumulative"}
            site.configure(name, devnet.rpc, **common, meter=meter, home={"id": name})
            site.start(name)
        homes, operator = [site.addresses[name] for name in NAMES], Operator(config)
        operator.found()
        operator.admit(homes)
        operator.members.save([Member(address=site.addresses[name], name=name) for name in NAMES])
        site.start("aggregator")
        with community_at(devnet.rpc, operator.registry) as chain:
            site.wait_for(lambda: chain.read("market", "openedDays"), "the first day")
            site.wait_for(lambda: all(site.beat(name).get("chain") for name in NAMES), "the homes")
            for day in range(DAYS):
                go_to(day + 1)
                number = day_number(FIRST + timedelta(day))
                site.wait_for(lambda number=number: chain.status(number).settled, f"{number} to settle")

            assert postings(chain, 20250702, homes[0]), "late readings correct a day by themselves"
            for name in ("cedar", "aggregator"):
                site.wait_for(lambda name=name: "frozen" in invoke("health", site.folder / name).stdout, name)
            for cause in ("no readings", "new meter", "Wh", "unavailable", "connection_kw", "frozen"):
                assert cause in site.log("aggregator")
            assert [-each / TOKEN for each in balances(chain, homes)] == pytest.approx(
                clean_bills(nets), abs=1
            )

            official = write_official(site.folder / "official", nets)
            before = balances(chain, homes)
            assert "cedar" in invoke("aggregator", "correct", config, official, "--dry-run").stdout
            assert balances(chain, homes) == before
            assert invoke_json("aggregator", "correct", config, official)["changed"]
            assert not invoke_json("aggregator", "correct", config, official)["changed"]
            owed = [-each / TOKEN for each in balances(chain, homes)]
            assert owed == pytest.approx(clean_bills(nets), abs=1e-5)

        statement = invoke_json("statement", site.config("birch"), "2025-07-21")
        assert statement["matches"]
        assert statement["corrections"] < -0.1
        out = site.folder / "july"
        assert invoke_json("aggregator", "statements", config, "--month", "2025-07", "--out", out)["finished"]
        with (out / "statements.csv").open(encoding="utf-8-sig") as file:
            table = [
                (row["name"], Decimal(row["total"]), row["estimated_days"]) for row in csv.DictReader(file)
            ]
        assert table == [(name, Decimal(f"{bill:.2f}"), "0") for name, bill in zip(NAMES, owed, strict=True)]
        audit = invoke("audit", "--rpc", devnet.rpc[0], "--json")
        assert audit.exit_code == 0, audit.output
