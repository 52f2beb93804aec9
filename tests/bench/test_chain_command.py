"""`wattmesh bench chain`, as a user runs it. No test here depends on speed."""

import json
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from click.testing import CliRunner
from tests.devnet.support import processes_in, wait_until

from wattmesh.cli import cli
from wattmesh.devnet.loopback import free_ports

COMMAND = [sys.executable, "-m", "wattmesh", "bench", "chain"]


def bench(arguments):
    done = subprocess.run([*COMMAND, *arguments.split()], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


def test_a_block_costs_five_messages_for_each_other_validator_and_classic_ibft_more():
    report = bench("--validators 4 --seconds 2 --load transfers --rate 20 --json")
    assert [run["consensus"] for run in report["runs"]] == ["aggregated", "classic"]
    for figures in (report, report["baseline"]):
        assert figures["tps"] > 0
        assert 0 < figures["latency_ms"]["p50"] <= figures["latency_ms"]["p99"]
        assert min(figures["validator_rss_mb"], figures["observer_rss_mb"]) > 10
    ours, classic = (run["trials"][0] for run in report["runs"])
    assert ours["successful"] == ours["sent"] == 20
    assert ours["disk_growth_bytes"] > 0
    assert isinstance(ours["disk_written_bytes"], int)  # 0 where the folder is in memory
    assert set(ours["cpu_percent"]) == {"driver", "validator", "observer", "other_programs"}
    # On a loaded machine a round may time out: all then tell all, and the next round costs as much again.
    extra = ours["round_changes"] * (4 * 3 + 5 * 3) / ours["blocks"]
    assert 3 * 3 < report["messages_per_block"] <= 5 * 3 + extra + 0.01
    assert report["messages_per_block"] - extra < classic["messages_per_block"]


def test_every_load_runs_on_a_given_network_and_what_cannot_be_seen_is_null(devnet):
    urls = " ".join(f"--rpc {url}" for url in devnet.rpc[:2])
    report = bench(f"{urls} --seconds 1 --rate max --homes 3 --burst-homes 12 --json")
    trials = report["runs"][0]["trials"]
    assert [trial["load"] for trial in trials] == ["transfers", "market", "burst"]
    assert all(trial["successful"] == trial["sent"] > 0 for trial in trials)
    assert (trials[2]["successful"], trials[2]["market_rounds"]) == (12, 1)
    assert report["tps"] == trials[0]["tps"]
    assert [report[key] for key in ("baseline", "validator_rss_mb", "messages_per_block")] == [None] * 3
    assert trials[0]["disk_growth_bytes"] is trials[0]["cpu_percent"]["validator"] is None


def test_a_soak_shows_memory_along_the_way():
    assert bench("--validators 1 --soak-blocks 30").count("soak") == 10


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        ("--rate fast", "transactions a second"),
        ("--rate nan", "transactions a second"),
        ("--seconds 0", "--seconds"),
        ("--rpc localhost", "http://HOST:PORT"),
        ("--rpc http://127.0.0.1:1 --validators 4", "Drop it, or --rpc"),
        ("--ws ws://127.0.0.1:1", "one --ws for each --rpc"),
        ("--node-binary absent", "no such executable"),
        ("--link-kbit 250", "as root"),
    ],
)
def test_bad_input_names_its_fix(arguments, fix, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    result = CliRunner().invoke(cli, ["bench", "chain", *arguments.split()])
    assert result.exit_code == 2
    assert fix in result.stderr


def test_a_silent_url_is_an_error():
    result = CliRunner().invoke(cli, ["bench", "chain", "--rpc", f"http://127.0.0.1:{free_ports(1)[0]}"])
    assert result.exit_code == 1
    assert "no WebSocket answers" in result.stderr


@pytest.mark.netns
def test_slow_links_hold_their_rate_and_the_interfaces_confirm_the_nodes_counts():
    report = bench("--validators 4 --link-kbit 250 --seconds 6 --load transfers --rate 4 --rate max --json")
    for run in report["runs"]:
        steady, saturated = run["trials"]
        assert all(trial["successful"] == trial["sent"] for trial in run["trials"])
        # The interfaces also see what TCP sends twice.
        assert steady["wire"]["interface_payload_bytes"] == pytest.approx(
            steady["wire"]["node_bytes"], rel=0.2
        )
        # Each transfer's signature must reach each node.
        assert saturated["tps"] * 65 * 8 < 250_000 * 4 / 3


@pytest.mark.netns
def test_a_killed_benchmark_leaves_no_node_file_or_interface(tmp_path):
    interfaces = socket.if_nameindex()
    arguments = ["--validators", "4", "--observers", "0", "--link-kbit", "250", "--rate", "1"]
    with subprocess.Popen([*COMMAND, *arguments], env=os.environ | {"TMPDIR": str(tmp_path)}) as child:
        try:
            wait_until(lambda: sum("--mine" in p.info["cmdline"] for p in processes_in(tmp_path)) == 4)
            held = {os.readlink(f"/proc/{p.pid}/ns/net") for p in psutil.Process(child.pid).children()}
            assert len(held - {os.readlink("/proc/self/ns/net")}) == 4
        finally:
            child.send_signal(signal.SIGKILL)
    wait_until(lambda: not processes_in(tmp_path) and not any(tmp_path.iterdir()))
    assert socket.if_nameindex() == interfaces


@pytest.mark.quorum
def test_goquorum_is_measured_in_the_same_way():
    report = bench(f"--node-binary {os.environ['QUORUM']} --validators 1 --seconds 4 --load transfers --json")
    (run,) = report["runs"]
    assert run["consensus"] == "goquorum"
    assert all(trial["successful"] == trial["sent"] > 0 for trial in run["trials"])
    assert report["validator_rss_mb"] > 10
    assert report["messages_per_block"] is None
