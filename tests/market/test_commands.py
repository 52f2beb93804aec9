"""`run`, `compare`, `demo` and `bench market` as users call them, on real nodes."""

import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from functools import cache

import psutil
import pytest
from tests.devnet.support import wait_until
from tests.market.support import expected, wattmesh, wattmesh_json
from tests.operations.support import invoke, invoke_json
from web3 import HTTPProvider, Web3

from wattmesh.devnet import Devnet
from wattmesh_core.chain.artifact import artifact

BALANCE_OF = {
    "type": "function",
    "name": "balanceOf",
    "stateMutability": "view",
    "inputs": [{"name": "account", "type": "address"}],
    "outputs": [{"name": "", "type": "uint256"}],
}


def launched(*args):
    command = [sys.executable, "-m", "wattmesh", *map(str, args)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def started(*args):
    """A command that has shown its first round."""
    process = launched(*args)
    assert "round 1:" in process.stderr.readline()
    return process


@cache
def off_chain(case, protocol):
    return invoke_json("run", case, "--protocol", protocol, "--chain", "none", "--workers", 0)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    folder = tmp_path_factory.mktemp("month") / "street"
    invoke_json("init", folder, "--homes", 4, "--days", 30)
    return folder


def test_paper_10_is_agreed_and_paid_on_four_validators(shared, devnet, protocol, tmp_path):
    case = shared / "cases/paper-10/scenario.yaml"
    result = wattmesh_json("run", case, "--protocol", protocol, "--rpc", devnet.rpc[0], "--out", tmp_path)
    assert result["converged"]
    assert result["total_cost"] == pytest.approx(expected(shared, "paper-10")["tem"], rel=5e-4)
    assert result["chain"]["transactions"] > 10 * result["rounds"] > 0
    assert result["chain"]["blocks"] > result["rounds"]
    assert json.loads((tmp_path / "result.json").read_text()) == result

    token = Web3(HTTPProvider(devnet.rpc[0])).eth.contract(
        result["chain"]["contracts"]["token"], abi=[BALANCE_OF]
    )
    sold = []
    for home in result["homes"]:
        balance = token.functions.balanceOf(result["chain"]["accounts"][home["id"]]).call()
        assert home["opening_balance"] - balance / 1e18 == pytest.approx(home["bill"], abs=1e-9)
        rows = csv.DictReader((tmp_path / "plans" / f"{home['id']}.csv").read_text().splitlines())
        sold.append([float(row["sold_kwh"]) for row in rows])
    assert max(abs(sum(slot)) for slot in zip(*sold, strict=True)) < 0.001 * 10
    assert result["homes"] == off_chain(case.parent, protocol)["homes"]


@pytest.mark.parametrize("protocol", ["pooled", pytest.param("pairwise", marks=pytest.mark.slow)])
def test_with_a_validator_killed_in_mid_run_the_result_is_the_same(shared, protocol):
    case = shared / "cases/paper-10"
    with Devnet.start(4) as devnet:
        nodes = [argument for url in devnet.rpc for argument in ("--rpc", url)]
        chain = Web3(HTTPProvider(devnet.rpc[0])).eth
        with launched("run", case, "--protocol", protocol, "--json", *nodes) as run:
            # Watched on the chain: the rounds can be over before the first line of progress shows.
            while not chain.get_logs(
                {"fromBlock": 0, "topics": [artifact("PooledMarket").topic("RoundEnded")]}
            ):
                assert run.poll() is None, run.stderr.read()
                time.sleep(0.01)
            devnet.kill(1)  # The node of the first worker's homes.
            killed_at = chain.block_number
            output, errors = run.communicate(timeout=600)
    assert run.returncode == 0, errors
    result, undisturbed = json.loads(output), off_chain(case, protocol)
    assert result["chain"]["blocks"] > killed_at + 2
    assert result | {"chain": None} == undisturbed | {"chain": None}


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_is_left_running_however_a_run_ends(month, ending):
    with started("run", month) as run:
        children = psutil.Process(run.pid).children(recursive=True)
        assert sum(child.name() == "wattmesh-node" for child in children) == 4
        run.send_signal(ending)
        errors = run.communicate(timeout=120)[1]
    assert run.returncode != 0
    assert "Traceback" not in errors
    wait_until(lambda: all(map(has_ended, children)))


def test_a_lost_worker_is_an_error_not_a_hang(month):
    with started("run", month) as run:
        children = psutil.Process(run.pid).children()
        os.kill(next(c.pid for c in children if "wattmesh.simulation.workers" in c.cmdline()), signal.SIGKILL)
        errors = run.communicate(timeout=120)[1]
    assert run.returncode == 1
    assert "worker process" in errors


@pytest.mark.slow
def test_the_demo_is_seeded_and_says_that_it_is_synthetic():
    demo = ("demo", "--days", 2, "--homes", 4, "--chain", "none")
    first, second = wattmesh(*demo), invoke(*demo, "--workers", 0)
    assert first.stdout == second.stdout
    assert "synthetic" in first.stdout
    assert "Saving" in first.stdout
    assert "round 1:" in first.stderr


@pytest.mark.parametrize("mode", ["bs1", "bs2", "bs3"])
def test_the_other_modes_are_paid_on_chain_too(shared, devnet, mode):
    result = invoke_json(
        "run", shared / "cases/paper-5", "--mode", mode, "--rpc", devnet.rpc[0], "--workers", 0
    )
    assert result["total_cost"] == pytest.approx(expected(shared, "paper-5")[mode], rel=5e-4)
    assert result["chain"]["transactions"] > 5


def test_compare_shows_each_mode_with_its_gap(shared, tmp_path):
    done = invoke("compare", shared / "cases/paper-5", "--out", tmp_path)
    assert "Gap" in done.stdout
    modes = json.loads((tmp_path / "comparison.json").read_text())
    assert {mode: run["total_cost"] for mode, run in modes.items()} == pytest.approx(
        expected(shared, "paper-5"), rel=5e-4
    )
    assert (tmp_path / "tem/plans/h01.csv").read_text().count("\n") == 25


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["run", "nowhere.yaml"], "nowhere.yaml"),
        (["demo", "--rpc", "localhost:8545"], "http://HOST:PORT"),
        (["demo", "--rpc", "http://127.0.0.1:1", "--chain", "none"], "only one"),
        (["demo", "--rho", "fast"], "1/k"),
        (["demo", "--out", "/dev/null/results"], "--out"),
    ],
)
def test_bad_input_exits_2_with_the_fix(arguments, hint):
    done = wattmesh(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert hint in done.stderr
    assert "Traceback" not in done.stderr


def test_a_node_that_does_not_answer_is_named_without_its_password():
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unserved.getsockname()[1]}"
        done = wattmesh("demo", "--days", 1, "--rpc", f"http://user:hunter2@{address}")
    assert done.returncode == 1
    assert address in done.stderr
    assert "hunter2" not in done.stderr


@pytest.mark.slow
def test_the_market_benchmark_reports_each_method():
    central, *protocols = wattmesh_json("bench", "market", "--homes", 3)["runs"]
    assert central["method"] == "central"
    assert protocols
    for run in protocols:
        assert abs(run["gap"]) < 5e-4
        assert run["seconds"] > run["market_seconds"] > 0
        assert run["bytes_per_home_round"] > 24 * 8
        assert run["gas_per_home_round"] > 21_000
        assert run["memory_mb"] > central["memory_mb"]
