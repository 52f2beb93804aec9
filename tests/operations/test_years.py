"""What keeps a long history cheap, and the check of a service's clock."""

import subprocess
import sys
import time
from contextlib import closing
from datetime import date

import pytest
from tests.operations.street import Street
from tests.operations.support import invoke, invoke_json

from wattmesh.devnet import Devnet
from wattmesh_agent.service.store import Bill, Store
from wattmesh_core.account import Signer
from wattmesh_core.chain import clock, logs
from wattmesh_core.chain.clock import ClockCheck, ClockError
from wattmesh_core.chain.connection import Connection, RpcError


@pytest.fixture(scope="module")
def node():
    """A chain of its own, which is short enough to audit several times."""
    with Devnet.start(1) as network:
        yield network.rpc[0]


@pytest.fixture
def street(site, node):
    with closing(Street(site, node)) as made:
        yield made


def test_logs_come_whole_through_a_node_that_takes_few_blocks_and_rare_ones_are_remembered(
    street, monkeypatch, tmp_path
):
    chain, homes, starts = street.chain, [Signer().address for _ in range(4)], []
    for home in homes:
        street.operator.admit([home])
        street.operator.remove([home])
    request, head = chain.connection.request, chain.connection.block_number()

    def limited(method, *params):
        if method == "eth_getLogs":
            first, last = params[0]["fromBlock"], params[0]["toBlock"].replace("latest", hex(head))
            starts.append(int(first, 16))
            if int(last, 16) - int(first, 16) > 2:
                raise RpcError(method, {"message": "too many"})
        return request(method, *params)

    monkeypatch.setattr(chain.connection, "request", limited)
    monkeypatch.setattr(logs, "PAGE_BLOCKS", 8)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert chain.events("registry", "Admitted") == [(home,) for home in homes]
    assert chain.removed() == homes
    starts.clear()
    assert (chain.removed(), starts) == (homes, [])
    (kept,) = (tmp_path / "cache/wattmesh/logs").iterdir()
    kept.write_text(kept.read_text().replace('"hash": "0x', '"hash": "0y'))
    assert (chain.removed(), starts[0]) == (homes, 0)


def test_an_audit_resumes_and_ends_as_a_whole_one_does(street, tmp_path):
    home, file = street.admit("Ash"), tmp_path / "checkpoint"
    audit = ("audit", "--rpc", street.rpc, "--community", street.operator.registry)
    street.do("pay-in", "Ash", "10", "--reference", "1")
    street.next_day()
    first = invoke_json(*audit, "--checkpoint", file)
    street.next_day(home)
    resumed, whole = invoke_json(*audit, "--checkpoint", file), invoke_json(*audit)
    assert resumed["resumed_after"] == first["blocks"] < resumed["blocks"]
    for key in ("ok", "head", "transactions", "communities"):
        assert resumed[key] == whole[key]
    assert invoke_json(*audit, "--checkpoint", file)["resumed_after"] == whole["blocks"]
    assert "another chain" in invoke(*audit[:3], "--checkpoint", file).stderr
    file.write_bytes(file.read_bytes()[:-9])
    for wrong in (file, street.config):
        assert invoke(*audit, "--checkpoint", wrong).exit_code == 2


def test_a_home_forgets_only_old_days(tmp_path):
    store, days = Store(tmp_path), [date(2024, 12, 31), date(2025, 1, 1)]
    for day in days:
        store.day(day).bill.save(Bill(amount=1))
    store.forget_before(days[1])
    assert [store.day(day).bill.path.parent.exists() for day in days] == [False, True]


class Shifted:
    monotonic = staticmethod(time.monotonic)

    def __init__(self, seconds):
        self.time = lambda: time.time() + seconds


@pytest.mark.parametrize(
    ("seconds", "words"), [(-3 * 86_400, "3 days behind"), (3600, "60 minutes ahead of")]
)
def test_a_service_with_a_wrong_clock_says_so_and_opens_no_day_until_it_is_set(
    street, monkeypatch, seconds, words
):
    street.config.write_text(street.config.read_text().replace("clock_file: clock.json", "open_hour: 0"))
    street.restart()
    street.admit("Ash")
    with monkeypatch.context() as patch:
        patch.setattr(clock, "time", Shifted(seconds))
        with pytest.raises(ClockError, match=words):
            street.poll()
        assert invoke("aggregator", "pay-in", street.config, "Ash", "1", "--reference", "1").exit_code == 1
    assert street.chain.read("market", "openedDays") == ()
    street.poll()
    assert len(street.chain.read("market", "openedDays")) == 1


def test_a_block_that_arrives_shows_up_a_clock_that_the_node_shares(street, monkeypatch):
    monkeypatch.setattr(clock, "time", Shifted(3600))
    monkeypatch.setattr(clock, "LOOK_SECONDS", 0)
    monkeypatch.setattr(clock, "_TIMESTAMP_CODE", f"0x63{int(time.time()) + 3600:08x}60005260206000f3")
    check = ClockCheck()
    with closing(Connection([street.rpc])) as connection:
        check.require(connection)
        street.admit("Ash")
        with pytest.raises(ClockError, match="ahead"):
            check.require(connection)


def test_an_agent_with_a_wrong_clock_says_so_and_leaves_its_battery_to_itself(street, site):
    config = site.configure("home", street.rpc, meter={"synthetic": {}}, timezone="UTC")
    config.write_text(config.read_text().replace("clock_file: clock.json", ""))
    street.do("admit", site.addresses["home"])
    late = "import time, wattmesh.cli as c; now = time.time; time.time = lambda: now() + 14400; c.main()"
    with subprocess.Popen([sys.executable, "-c", late, "agent", config]) as agent:
        try:
            site.wait_for(
                lambda: site.beat("home").get("state", {}).get("control") == "fallback", "the fallback"
            )
            site.wait_for(lambda: "4 hours ahead" in (site.beat("home")["problem"] or ""), "the message")
            assert site.beat("home")["state"]["battery_mode"] == "self_consumption"
        finally:
            agent.kill()
