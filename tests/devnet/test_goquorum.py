"""The same devnet on a stock GoQuorum: `make test-quorum QUORUM=path`."""

import os
import socket

import pytest
from tests.devnet.support import client, devnet_json, receipt, transact

from wattmesh.devnet import Devnet
from wattmesh.devnet.genesis import GAS_LIMIT

pytestmark = pytest.mark.quorum


def test_goquorum_commits_survives_a_kill_and_resumes(scratch):
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "Run this with `make test-quorum`."
    with Devnet.start(4, observers=1, directory=scratch, node_binary=os.environ["QUORUM"]) as network:
        first = transact(network.rpc[0], network.chain_id)
        assert client(network.rpc[0]).eth.get_block(first.blockNumber).gasLimit == GAS_LIMIT
        network.kill(1)
        second = transact(network.rpc[0], network.chain_id)
        assert receipt(network.rpc[4], second.transactionHash).blockHash == second.blockHash
        network.restart(1)
        assert receipt(network.rpc[1], second.transactionHash).blockHash == second.blockHash

    resumed = devnet_json("up", "--dir", scratch)
    with Devnet.open(scratch):
        assert receipt(resumed["rpc"][0], first.transactionHash).blockHash == first.blockHash
        assert transact(resumed["rpc"][2], network.chain_id).blockNumber > second.blockNumber
