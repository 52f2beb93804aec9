"""A permissioned devnet, with the real registry."""

import pytest
from tests.devnet.support import client, devnet_command, devnet_json, receipt
from web3.exceptions import Web3RPCError

from wattmesh.aggregator.community.founding import found
from wattmesh.devnet import Devnet
from wattmesh_core.account import Signer
from wattmesh_core.chain.connection import Connection
from wattmesh_core.market.records import Call


def test_admitting_a_home_on_chain_is_all_that_it_takes(scratch):
    aggregator, home = Signer(), Signer()
    with Devnet.start(2, aggregator=aggregator.address) as devnet:

        def send(nonce):
            raw = home.sign(devnet.chain_id, nonce, 21_000, home.address, b"")
            return client(devnet.rpc[0]).eth.send_raw_transaction(raw)

        with pytest.raises(Web3RPCError, match="not permitted"):
            send(0)
        with found(Connection(devnet.rpc[:1]), aggregator, "pooled") as community:
            with pytest.raises(Web3RPCError, match="not permitted"):
                send(0)
            community.transact(aggregator, Call("registry", "admit", ([home.address],)))
            assert receipt(devnet.rpc[1], send(0)).status == 1
            community.transact(aggregator, Call("registry", "remove", (home.address,)))
        with pytest.raises(Web3RPCError, match="not permitted"):
            send(1)


def test_a_chain_keeps_its_aggregator(scratch):
    aggregator, stranger = Signer(), Signer()
    secret = "0x" + "ab" * 32
    typo = devnet_command("up", "--aggregator", secret, cwd=scratch)
    assert (typo.returncode, secret in typo.stderr, list(scratch.iterdir())) == (2, False, [])

    devnet_json("up", "--validators", 1, "--aggregator", aggregator.address, cwd=scratch)
    devnet_json("down", cwd=scratch)
    other = devnet_command("up", "--aggregator", stranger.address, cwd=scratch)
    assert (other.returncode, aggregator.address in other.stderr) == (2, True)

    again = devnet_json("up", cwd=scratch)
    raw = stranger.sign(again["chain_id"], 0, 21_000, stranger.address, b"")
    with pytest.raises(Web3RPCError, match="not permitted"):
        client(again["rpc"][0]).eth.send_raw_transaction(raw)
    devnet_json("down", cwd=scratch)
