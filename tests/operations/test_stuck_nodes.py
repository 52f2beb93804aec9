"""Nodes that answer, but are stuck or behind."""

from datetime import date

import pytest
from tests.audit.support import CERTIFICATE, ask, proxy, send, votes
from tests.devnet.support import cut_off
from tests.operations.support import ZONE, invoke, invoke_json, wait_for

from wattmesh.aggregator.operator import Operator
from wattmesh.devnet import Devnet
from wattmesh_core.account import Signer
from wattmesh_core.chain import lookout
from wattmesh_core.chain.connection import ChainError, Connection, lagging_nodes
from wattmesh_core.chain.outbox import Outbox, Transaction


@pytest.fixture
def network(monkeypatch):
    """A validator and two followers."""
    monkeypatch.setattr(lookout, "PAUSES", (0.1,))
    monkeypatch.setattr(lookout, "LOOK_SECONDS", 0.1)
    with Devnet.start(1, observers=2) as devnet:
        yield devnet


def mine(url):
    return int(send(url, Signer(), None, b"", 10**8)["blockNumber"], 16)


def in_use(connection):
    connection.block_number()
    return connection.url


def test_a_connection_leaves_a_node_that_has_peers_but_falls_behind(network, caplog):
    good, stuck, _ = network.rpc
    mine(stuck)
    with Connection([stuck, good]) as connection:
        cut_off(network, 1, 2)
        assert in_use(connection) == stuck
        head = mine(good)
        wait_for(lambda: in_use(connection) == good, "the move")
    problem = f"The node {stuck} is stuck or behind, at block {head - 1} of {head}."
    assert lagging_nodes([stuck, good]) == {stuck: problem}
    assert caplog.messages.count(problem) == 1
    assert [each["problem"] for each in invoke_json("status", "--rpc", stuck, "--rpc", good)["warnings"]] == [
        problem
    ]


def test_a_node_without_peers_is_left_on_an_idle_chain_and_named_where_it_is_the_only_one(network):
    good, alone, _ = network.rpc
    cut_off(network, 1)
    with Connection([alone, good]) as connection:
        assert in_use(connection) == good
    assert f"The node {alone} has no peer" in invoke("status", "--rpc", alone).stdout


def test_after_a_wait_in_vain_the_next_connection_tries_another_node(network):
    good, stuck, _ = network.rpc
    cut_off(network, 1, 2)

    def transact(patience):
        with Connection([stuck, good]) as connection:
            outbox = Outbox(connection)
            try:
                return outbox.receipts(outbox.send([Transaction(Signer(), None, b"")]), patience)
            finally:
                outbox.close()

    with pytest.raises(ChainError, match=f"reached no block within 0.1 s at the node {stuck}"):
        transact(0.1)
    assert transact(60)[0]["status"] == "0x1"


def test_neither_another_chain_nor_an_unproven_head_draws_a_connection(network):
    own = network.rpc[0]
    mine(own)
    block = ask(own, "eth_getBlockByNumber", "latest", False) | {"number": "0x99"}
    forged = {"hash": block["hash"], "round": "0x0", "signatures": votes(network, [Signer()], block)}
    claims = {"eth_blockNumber": "0x99", CERTIFICATE: forged}
    with Devnet.start(1) as other, proxy(own, lambda method, _, result: claims.get(method, result)) as liar:
        for _ in range(3):
            mine(other.rpc[0])
        with Connection([own, other.rpc[0], liar]) as connection:
            assert in_use(connection) == own
        assert lagging_nodes([own, other.rpc[0], liar]) == {}


@pytest.mark.operations
def test_the_services_pass_over_a_first_node_that_is_stuck_at_block_0_and_name_it(site):
    with Devnet.start(1, observers=2) as network:
        good, stuck, _ = network.rpc
        cut_off(network, 1, 2)
        site.set_time(date(2016, 9, 1), 12)
        operator = Operator(site.configure("aggregator", good, timezone=ZONE.key, join_seconds=2))
        site.configure("ash", [stuck, good], meter={"synthetic": {"seed": 1}}, timezone=ZONE.key)
        operator.found()
        operator.admit([site.addresses["ash"]])
        site.configure("aggregator", [stuck, good], timezone=ZONE.key, join_seconds=2, page={"port": 0})
        site.start("aggregator")
        site.start("ash")
        site.wait_for(lambda: "2016-09-02: planned" in site.log("ash"), "a day that opens")
        named = f"The node {stuck} is stuck or behind, at block 0 of"
        for name in ("aggregator", "ash"):
            assert named in site.log(name)
            assert "two thirds of the validators" not in site.log(name)
        assert named in invoke("health", site.folder / "ash", "--chain").stdout
        assert named in invoke("status", "--config", site.config("aggregator")).stdout
