"""The operator's commands, and the service's schedule, on a real chain."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date, timedelta

import pytest
from tests.operations.support import ZONE, invoke, invoke_json, wait_for

from wattmesh.aggregator.billing.meters import liable
from wattmesh.aggregator.community.founding import founding_transactions
from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.service import Aggregator
from wattmesh_core.account import Signer
from wattmesh_core.chain.connection import Connection
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.chain.outbox import Outbox
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.records import Phase

TODAY = date(2016, 9, 1)


@pytest.fixture
def config(site, devnet):
    site.set_time(TODAY, 11)
    event = {"hours": [18, 20], "price": 1}
    return site.configure(
        "aggregator", devnet.rpc[0], timezone=ZONE.key, join_seconds=1, tariff={"demand_response": event}
    )


def test_a_key_is_made_once_and_only_its_address_is_shown(tmp_path):
    path = tmp_path / "home.key"
    assert invoke("key", path).output == invoke("key", path).output == Signer.load(path).address + "\n"
    assert path.stat().st_mode & 0o777 == 0o600
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("sent", [0, 1, 5])
def test_founding_goes_on_where_it_was_cut_off(config, devnet, sent):
    operator = Operator(config)
    with closing(Connection(devnet.rpc)) as connection, closing(Outbox(connection)) as outbox:
        outbox.send(founding_transactions(operator.signer, "pooled")[:sent])
    assert [invoke_json("aggregator", "found", config)["changed"] for _ in range(2)] == [True, False]
    assert invoke_json("status", "--rpc", devnet.rpc[0], "--registry", operator.registry)["members"] == []


def test_changes_are_made_once_however_often_and_at_once_they_are_asked_for(config, devnet):
    home, operator = Signer().address, Operator(config)
    assert "wattmesh aggregator found" in invoke("aggregator", "admit", config, home).output
    operator.found()
    assert "never admitted" in invoke("aggregator", "fund", config, home, "--total", 1).output
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(lambda _: Operator(config).admit([home, home]), range(4))) == 1
        assert sum(pool.map(lambda _: Operator(config).fund([home, "pool"], TOKEN), range(4))) == 1
    assert invoke_json("aggregator", "fund", config, home, "--total", "2.5")["changed"]
    assert [invoke_json("aggregator", "remove", config, home)["changed"] for _ in range(2)] == [True, False]
    with community_at(devnet.rpc[:1], operator.registry) as chain:
        assert chain.read("token", "totalSupply") == 35 * TOKEN // 10


@pytest.mark.parametrize(
    "words", [("admit", "0x12"), ("fund", "pool", "--total", "nan"), ("fund", "pond", "--total", "1")]
)
def test_bad_arguments_are_refused(config, words):
    assert invoke("aggregator", words[0], config, *words[1:]).exit_code == 2


def test_missed_days_are_caught_up_and_silent_homes_block_nothing(site, config, devnet):
    operator, homes = Operator(config), [Signer().address for _ in range(3)]
    operator.found()
    operator.admit(homes)
    with community_at(devnet.rpc[:1], operator.registry) as chain:
        service = Aggregator(operator)
        service.poll(chain)
        assert chain.read("market", "openedDays") == ()
        site.set_time(TODAY, 12)
        service.poll(chain)
        (day,) = invoke_json("status", "--rpc", devnet.rpc[0], "--registry", operator.registry)["days"]
        assert (day["date"], day["waiting_for"], day["missing"]) == ("2016-09-02", "joins", homes)

        config.write_text(config.read_text().replace("tariff:", "tariff:\n  energy_price: 0.5"))
        site.set_time(TODAY + timedelta(4), 1)
        wait_for(lambda: service.poll(chain) or chain.status(20160902).settled, "the first day's settlement")
        assert chain.read("market", "openedDays") == (20160902, 20160903, 20160904, 20160905)
        assert chain.status(20160902).phase == Phase.ALONE
        assert not chain.status(20160903).settled
        first, late = (chain.tariff(day) for day in (20160902, 20160903))
        assert (any(first.event_slots), any(late.event_slots), late.energy_price[0]) == (
            True,
            False,
            5 * 10**8,
        )
        assert chain.read("ledger", "arrears", homes[0]) == 24 * 20 * TOKEN // 5


def test_a_home_admitted_while_the_service_is_down_is_not_billed_for_the_missed_days(site, config, devnet):
    operator, (old, new) = Operator(config), (Signer().address, Signer().address)
    operator.found()
    operator.admit([old])
    with community_at(devnet.rpc[:1], operator.registry) as chain:
        site.set_time(TODAY, 12)
        Aggregator(operator).poll(chain)
        site.set_time(TODAY + timedelta(3), 12)
        assert invoke_json("aggregator", "admit", config, new)["changed"]
        Aggregator(operator).poll(chain)
        assert [liable(chain, day) for day in (20160903, 20160904, 20160905)] == [
            [old],
            [old],
            sorted([old, new]),
        ]
