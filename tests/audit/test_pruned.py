"""A node with --retain: what the services and the audit get from it."""

import json
import runpy
import shutil

import pytest
from tests.audit.support import ask, proxy, run_audit, send
from tests.devnet.support import cut_off, wait_until
from tests.operations.support import invoke

from wattmesh.audit import head
from wattmesh.deploy.paths import project_path
from wattmesh.devnet import Devnet
from wattmesh.devnet.layout import Layout
from wattmesh.devnet.state import State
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


def test_a_wiped_archive_fails_the_audit_until_a_second_one_has_refilled_it(tmp_path, monkeypatch):
    monkeypatch.setattr(head, "PAUSES", (0.1,))
    signer = Signer()

    def start_with(network, node, *flags):
        state = State.load(tmp_path)
        state.node_args = list(flags)
        state.save(tmp_path)
        network.restart(node)

    with Devnet.start(1, observers=2, directory=tmp_path, node_args=["--test.clockoffset=-72h"]) as network:
        pruned, wiped, spare = network.rpc
        for _ in range(2):
            send(pruned, signer, None, ONE_LOG, AMPLE_GAS)
        for node in (2, 1, 0):
            start_with(network, node)
        for _ in range(260):
            send(pruned, signer, None, ONE_LOG, AMPLE_GAS)
        wait_until(lambda: ask(spare, "eth_blockNumber") == hex(262))
        start_with(network, 0, "--retain=2")
        wait_until(lambda: "Pruned" in Layout(tmp_path).log(0).read_text())
        survey = runpy.run_path(project_path("ansible") / "files" / "survey.py")["node"]
        assert [survey(f"--http.port {url.rpartition(':')[2]}") for url in (pruned, spare)] == [
            {"head": 262, "osaka_block": 0, "pruned": each} for each in (True, False)
        ]
        network.kill(2)
        network.kill(1)
        shutil.rmtree(Layout(tmp_path).datadir(1) / "wattmesh")
        start_with(network, 1)
        wait_until(lambda: ask(wiped, "eth_syncing"))

        result = invoke("audit", "--rpc", wiped, "--json", "--community", signer.address)
        assert (result.exit_code, json.loads(result.stdout)["ok"]) == (1, False)
        assert f"the node {wiped} is still syncing, at block 0 of 262" in result.stderr

        network.restart(2)
        wait_until(lambda: ask(wiped, "eth_blockNumber") == hex(262))
        report = run_audit(wiped)
        assert (report["ok"], report["behind"], report["blocks"]) == (True, None, 262)


def test_a_node_without_peers_or_its_peers_last_block_fails_the_audit(monkeypatch):
    monkeypatch.setattr(head, "PAUSES", (0.1,))
    with Devnet.start(1, observers=1) as network:
        url = network.rpc[1]
        send(url, Signer(), None, ONE_LOG, AMPLE_GAS)
        wait_until(lambda: ask(url, "admin_peers")[0]["protocols"]["wattmesh"]["head"] == 1)
        with proxy(url, lambda method, _, result: "0x0" if method == "eth_blockNumber" else result) as slow:
            assert run_audit(slow)["behind"] == f"the node {slow} is still syncing, at block 0 of 1"
        cut_off(network, 1)
        result = invoke("audit", "--rpc", url)
        assert result.exit_code == 1
        assert f"the node {url} has no peer, and stands at block 1" in result.stderr
        assert run_audit(network.rpc[0])["ok"]
