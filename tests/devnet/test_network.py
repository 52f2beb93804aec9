"""Devnets of real nodes."""

import json
import shutil
import socket
import subprocess
import sys

import psutil
import pytest
from tests.devnet.support import client, processes_in, receipt, transact
from websockets.sync.client import connect

from wattmesh.devnet import Devnet
from wattmesh.devnet.layout import Layout
from wattmesh.devnet.state import State
from wattmesh_core.errors import InputError, WattmeshError


def test_four_connected_processes_listen_on_loopback_only(devnet):
    assert len(set(devnet.pids)) == 4
    for url, pid in zip(devnet.rpc, devnet.pids, strict=True):
        assert client(url).net.peer_count == 3
        assert {link.laddr.ip for link in psutil.Process(pid).net_connections()} == {"127.0.0.1"}


def test_the_rpc_port_takes_websocket(devnet):
    with connect(devnet.rpc[0].replace("http", "ws"), proxy=None) as link:
        link.send(json.dumps({"jsonrpc": "2.0", "id": 1, "method": "eth_chainId", "params": []}))
        assert int(json.loads(link.recv(60))["result"], 16) == devnet.chain_id


def test_a_killed_validator_and_a_wiped_observer_catch_up(scratch):
    with Devnet.start(4, observers=1) as network:
        victim = network.pids[1]
        network.kill(1)
        assert not psutil.pid_exists(victim)
        assert network.pids[1] is None
        sent = transact(network.rpc[0], network.chain_id)
        network.restart(1)
        network.kill(4)
        shutil.rmtree(network.directory / "node-4" / "wattmesh")
        network.restart(4)
        for node in (1, 4):
            assert receipt(network.rpc[node], sent.transactionHash).blockHash == sent.blockHash
        assert "--mine" not in psutil.Process(network.pids[4]).cmdline()
        with pytest.raises(InputError, match="from 0 to 4"):
            network.kill(5)
    assert network.pids == [None] * 5
    network.stop()
    with pytest.raises(WattmeshError, match="deleted"):
        network.restart(0)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("port", ["peer_port", "rpc_port"])
def test_a_port_taken_just_before_its_node_starts_is_replaced(scratch, monkeypatch, port):
    write_peer_lists = Layout.write_peer_lists
    with socket.socket() as rival:

        def lose_the_race(layout, state):
            write_peer_lists(layout, state)
            if not rival.getsockname()[1]:
                rival.bind(("127.0.0.1", getattr(state.nodes[1], port)))
                rival.listen()

        monkeypatch.setattr(Layout, "write_peer_lists", lose_the_race)
        with Devnet.start(2) as network:
            assert getattr(State.load(network.directory).nodes[1], port) != rival.getsockname()[1] > 0
            assert transact(network.rpc[1], network.chain_id).status == 1


def test_a_recycled_pid_is_left_alone(scratch):
    directory = scratch / "net"
    Devnet.start(1, directory=directory).stop()
    assert not processes_in(directory)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        state = State.load(directory)
        state.nodes[0].pid = bystander.pid
        state.save(directory)
        network = Devnet.open(directory)
        assert network.pids == [None]
        network.kill(0)
        network.stop()
        bystander.communicate(b"\n")
    assert bystander.returncode == 0
