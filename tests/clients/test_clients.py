"""Ethereum's usual tools, with their default settings and an empty account, on an idle devnet."""

import json
import os
import re
import secrets
import shutil
import subprocess
from pathlib import Path

import pytest
import requests

from wattmesh.devnet import Devnet

pytestmark = pytest.mark.clients

HERE = Path(__file__).parent
PAYEE = "0x" + "12" * 20


def run(project, url, *command):
    """The last address that a tool prints. Each run has a new key, in $KEY."""
    settings = {
        "PATH": f"{HERE / 'node_modules' / '.bin'}:{os.environ['PATH']}",
        "HOME": str(project),
        "RPC": url,
        "KEY": f"0x{secrets.token_hex(32)}",
        "PAYEE": PAYEE,
        "CI": "true",
        "HARDHAT_DISABLE_TELEMETRY": "true",
        "HARDHAT_IGNITION_CONFIRM_DEPLOYMENT": "true",
    }
    done = subprocess.run(command, cwd=project, env=settings, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return ["", *re.findall(r"\b0x[0-9a-fA-F]{40}\b", done.stdout)][-1]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A Hardhat project with a compiled token."""
    folder = shutil.copytree(HERE / "project", tmp_path_factory.mktemp("clients") / "project")
    shutil.copy(HERE / "package.json", folder)
    (folder / "node_modules").symlink_to(HERE / "node_modules")
    run(folder, "http://127.0.0.1:1", "hardhat", "build")
    return folder


@pytest.fixture
def url():
    """A follower of a new chain, so that no other tool's blocks help this one."""
    with Devnet.start(2, observers=1) as network:
        yield network.rpc[-1]


def check_paid(url, coin):
    def call(data):
        request = {"jsonrpc": "2.0", "id": 1, "method": "eth_call", "params": [{"to": coin, "data": data}]}
        return bytes.fromhex(requests.post(url, json=request, timeout=20).json()["result"][2:])

    assert b"Coin" in call("0x06fdde03")  # name()
    assert int.from_bytes(call(f"0x70a08231{PAYEE[2:]:0>64}")) == 7  # balanceOf(PAYEE)


@pytest.mark.parametrize("scheme", ["http", "ws"])
@pytest.mark.parametrize("library", ["ethers", "viem"])
def test_a_library_deploys_sends_and_waits(project, url, library, scheme):
    check_paid(url, run(project, url.replace("http", scheme), "node", f"with-{library}.js"))


def test_hardhat_ignition_deploys_and_calls(project, url):
    check_paid(
        url,
        run(project, url, "hardhat", "ignition", "deploy", "ignition/modules/Coin.js", "--network", "devnet"),
    )


def test_cast_deploys_sends_and_waits(project, url):
    code = json.loads((project / "artifacts/contracts/Coin.sol/Coin.json").read_text())["bytecode"]
    script = f"""
        send="cast send --rpc-url $RPC --private-key $KEY"
        coin=$($send --create {code} | awk '$1 == "contractAddress" {{ print $2 }}')
        $send --confirmations 3 $coin 'transfer(address,uint256)' $PAYEE 7
        echo $coin
    """
    check_paid(url, run(project, url, "sh", "-ec", script))
