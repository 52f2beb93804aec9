"""A node with --retain: what the services and the audit get from it."""

import pytest
from tests.audit.support import ask, run_audit, send
from tests.devnet.support import wait_until

from wattmesh.devnet import Devnet
from wattmesh.devnet.layout import Layout
from wattmesh_core.account import Signer
from wattmesh_core.chain.connection import ChainError

ONE_LOG = bytes.fromhex("5f5fa0")
AMPLE_GAS = 10**8


def test_it_keeps_old_logs_and_sends_the_audit_to_an_archive(tmp_path):
    signer, everything = Signer(), {"fromBlock": "0x0"}

    def start(*flags):
        return Devnet.start(1, directory=tmp_path, node_args=flags)

    def mine(network, count):
        for _ in range(count):
            send(network.rpc[0], signer, None, ONE_LOG, AMPLE_GAS)

    with start("--test.clockoffset=-72h") as network:
        mine(network, 5)
    with start("--test.clockoffset=-47h") as network:
        mine(network, 1)
    with start("--test.clockoffset=0s") as network:
        mine(network, 260)
        logs = ask(network.rpc[0], "eth_getLogs", everything)
    with start("--test.clockoffset=0s") as network:  # Nothing is pruned unasked.
        assert ask(network.rpc[0], "eth_getBlockByNumber", "0x1", False)
    with start("--retain=2") as network:
        url = network.rpc[0]
        wait_until(lambda: "Pruned" in Layout(tmp_path).log(0).read_text())
        assert len(logs) == 266
        assert ask(url, "eth_getLogs", everything) == logs
        assert ask(url, "eth_getTransactionCount", signer.address, "0x6") == "0x6"
        with pytest.raises(ChainError, match="block 5 is pruned"):
            ask(url, "eth_getTransactionCount", signer.address, "0x5")
        with pytest.raises(ChainError, match="block 2 is pruned"):
            ask(url, "eth_getTransactionReceipt", logs[1]["transactionHash"])
        with pytest.raises(ChainError, match=r"from block 6 on.*ask an archive node"):
            run_audit(url)
