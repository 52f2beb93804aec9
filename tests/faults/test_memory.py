"""A validator stays under the deployed memory limit while clients and peers all ask too much of it."""

import json
import re
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import requests
from eth_account import Account
from tests.devnet.support import wait_until
from websockets.sync.client import connect

from wattmesh.devnet import Devnet
from wattmesh.devnet.layout import Layout

pytestmark = pytest.mark.slow

LIMIT_MB = 192
SECONDS = 20
PEERS = 128
THOUSAND_LOGS = "0x6103e85b5f5f5f60205fa3600190038060035700"
# Creation code that takes memory without end: by logs, slots read, slots written, and nested calls.
HOGS = ["0x5b5f5f60205fa25f56", "0x5b5a54505f56", "0x5b5a80555f56", "0x5f6210000052385f5f39385f5ff0"]
# The most that is allowed: 16,384 slots written, 163,840 read, and 10 MB of memory.
LARGEST = ["0x620040005b808055600190038060045700", "0x620280005b805450600190038060045700", "0x62a000005ff3"]


def request(method, *params):
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}


@pytest.fixture
def flood(tmp_path):
    program, module = tmp_path / "flood", Path(__file__).parents[2] / "quorum-patches"
    flags = ["-trimpath", "-pgo=cmd/wattmesh-node/default.pgo"]  # The node's, whose packages Go has cached.
    subprocess.run(["go", "build", *flags, "-o", program, "./internal/testnet/flood"], cwd=module, check=True)
    return program


def test_no_mix_of_requests_and_peers_takes_a_validator_past_its_limit(flood):
    with Devnet.start(1, node_args=["--quota.off"]) as network, ExitStack() as stack:
        url = network.rpc[0]

        def post(body):
            with requests.post(url, body, headers={"Content-Type": "application/json"}, stream=True) as reply:
                return sum(map(len, reply.iter_content(1 << 20)))

        def ask(method, *params):
            return requests.post(url, json=request(method, *params), timeout=60).json()

        def signed(code, nonce=0, to=None):
            fields = {"chainId": network.chain_id, "gas": 400_000_000, "gasPrice": 0, "to": to}
            return Account.create().sign_transaction(fields | {"nonce": nonce, "data": code}).raw_transaction

        def send(code, method="eth_sendRawTransactionSync", **fields):
            return ask(method, signed(code, **fields).to_0x_hex())

        follow = json.dumps(request("eth_subscribe", "logs"))
        for _ in range(20):  # subscribers that never read
            paused = stack.enter_context(
                connect(url.replace("http", "ws"), proxy=None, max_queue=1, close_timeout=0)
            )
            paused.send(follow)
        for _ in range(800):
            idle = stack.enter_context(socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))))
            idle.sendall(b"POST / HTTP/1.1\r\n")
        for _ in range(99):
            assert send(THOUSAND_LOGS)["result"]["status"] == "0x1"
        for _ in range(200):  # fills the pool with transactions that wait behind a gap
            answer = send(b"\1" * 128_000, "eth_sendRawTransaction", nonce=1, to=bytes(20))
        assert "full" in answer["error"]["message"]

        all_logs = json.dumps(request("eth_getLogs", {"fromBlock": "0x0"}))
        assert post(all_logs) > 50e6
        bodies = [
            all_logs,
            json.dumps([request("eth_getBlockReceipts", "0x1")] * 100),
            json.dumps([request("web3_sha3", "0x" + "ab" * 800)] * 9000),
            json.dumps(request("eth_getLogs", {"topics": [None] * 50_000})),
            "[" + "0," * 8_000_000 + "0]",
            *(json.dumps(request("eth_estimateGas", {"data": code})) for code in HOGS),
        ]
        jobs = [lambda body=body: post(body) for body in bodies for _ in range(3)]
        jobs += [lambda code=code: send(code) for code in HOGS + LARGEST]
        layout, enode = Layout(network.directory), ask("admin_nodeInfo")["result"]["enode"]
        peers = stack.enter_context(
            subprocess.Popen(
                [flood, layout.genesis, layout.datadir(0), enode],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
        )
        assert peers.stdout.readline() == b"flooding\n"
        end = time.monotonic() + SECONDS

        def repeat(job):
            while time.monotonic() < end:
                with suppress(requests.ConnectionError):  # a refusal can come while the request is still sent
                    job()

        with ThreadPoolExecutor(len(jobs)) as clients:
            list(clients.map(repeat, jobs))
        assert int(peers.communicate(timeout=60)[0]) > PEERS / 2
        # On a busy machine, heavy transactions may still be waiting.
        wait_until(lambda: ask("txpool_status")["result"]["pending"] == "0x0")
        assert send(LARGEST[0])["result"]["status"] == "0x1"
        status = Path(f"/proc/{network.pids[0]}/status").read_text()
        peak_mb = int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 1024
        print(f"peak {peak_mb:.0f} MB")
        assert peak_mb < LIMIT_MB
