"""`wattmesh devnet`, each call in a process of its own."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner
from tests.devnet.support import devnet_command, devnet_json, processes_in, receipt, transact

from wattmesh.cli import cli
from wattmesh.devnet import Devnet


def test_a_chain_outlives_the_commands_until_it_is_wiped(scratch):
    first = devnet_json("up", "--validators", 2, "--observers", 1, cwd=scratch)
    directory = scratch / ".wattmesh" / "devnet"
    assert sorted(first["pids"]) == sorted(process.pid for process in processes_in(directory))
    assert [node["role"] for node in first["nodes"]] == ["validator", "validator", "observer"]
    sent = transact(first["rpc"][0], first["chain_id"])

    Devnet.open(directory).kill(2)
    assert "stopped" in devnet_command("status", cwd=scratch).stdout.splitlines()[-1]
    healed = devnet_json("up", cwd=scratch)
    assert (healed["rpc"], healed["pids"][:2], len(healed["pids"])) == (first["rpc"], first["pids"][:2], 3)

    assert devnet_json("down", cwd=scratch)["pids"] == []
    assert not processes_in(directory)
    other = devnet_command("up", "--validators", 5, cwd=scratch)
    assert (other.returncode, "has 2 validators" in other.stderr) == (2, True)

    again = devnet_json("up", "--dir", directory)
    assert (again["chain_id"], again["rpc"]) == (first["chain_id"], first["rpc"])
    assert receipt(again["rpc"][0], sent.transactionHash).blockHash == sent.blockHash
    assert transact(again["rpc"][1], again["chain_id"]).blockNumber > sent.blockNumber

    (directory / "notes.txt").write_text("mine")
    assert devnet_json("down", "--wipe", "--dir", directory)["running"] is False
    assert [path.name for path in directory.iterdir()] == ["notes.txt"]


def test_two_ups_at_once_make_one_network(scratch):
    directory = scratch / "with space"
    with ThreadPoolExecutor() as pool:
        one, two = pool.map(lambda _: devnet_json("up", "--validators", 1, "--dir", directory), range(2))
    assert one["pids"] == two["pids"] == [process.pid for process in processes_in(directory)]
    Devnet.open(directory).stop(wipe=True)
    assert not directory.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("status", "no devnet here"),
        ("down --wipe --dir .", "no devnet here"),
        ("up --dir .", "Give a new or empty directory"),
        ("up --dir notes.txt/net", "Give a directory that you can write"),
        ("up --validators 0", "--validators"),
        ("up --validators 500", "at most 50 nodes"),
        ("up --node-binary notes.txt", "notes.txt: no such executable file"),
        ("up --node-binary true", "not that of a known node"),
    ],
)
def test_bad_input_exits_2_and_changes_nothing(scratch, monkeypatch, arguments, message):
    monkeypatch.chdir(scratch)
    (scratch / "notes.txt").write_text("mine")
    result = CliRunner().invoke(cli, ["devnet", *arguments.split()])
    assert result.exit_code == 2
    assert message in result.stderr
    assert [path.name for path in scratch.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("interfaces", [["lo"], ["lo", "eth0"]])
def test_goquorum_outside_its_own_namespace_gets_a_warning(scratch, faulty_node, monkeypatch, interfaces):
    monkeypatch.setattr(socket, "if_nameindex", lambda: list(enumerate(interfaces)))
    node = faulty_node('echo "$PRIVATE_CONFIG $*"; exit 1', version="Quorum Version: 24.4.1")
    result = CliRunner().invoke(cli, ["devnet", "up", "--dir", str(scratch), "--node-binary", str(node)])
    assert ("unshare -n" in result.stderr) == ("eth0" in interfaces)
    assert "ignore --datadir" in result.stderr
    assert "--nodiscover --nat none" in result.stderr
