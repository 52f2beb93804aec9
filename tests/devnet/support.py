"""Looks at devnets from outside, as a user's own tools would."""

import json
import subprocess
import sys
import time

import psutil
from eth_account import Account
from web3 import HTTPProvider, Web3
from web3.exceptions import Web3RPCError
from web3.middleware import ExtraDataToPOAMiddleware

from wattmesh.devnet.layout import Layout, write_peers

PATIENCE = 120


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Still not true after {PATIENCE} s."
        time.sleep(0.05)
    return result


def processes_in(directory):
    """Every live process that names the directory, whether or not a devnet knows of it."""
    return [
        process
        for process in psutil.process_iter(["cmdline"])
        if any(word.startswith(str(directory)) for word in process.info["cmdline"] or ())
    ]


def client(url):
    web3 = Web3(HTTPProvider(url))
    web3.middleware_onion.inject(ExtraDataToPOAMiddleware, layer=0)
    return web3


def receipt(url, transaction_hash):
    def look():
        try:
            return client(url).eth.get_transaction_receipt(transaction_hash)
        except Web3RPCError:
            return None

    return wait_until(look)


def transact(url, chain_id):
    """Commits a free transaction from a new account, and returns its receipt."""
    account = Account.create()
    fields = {"to": account.address, "gas": 21_000, "gasPrice": 0, "nonce": 0, "chainId": chain_id}
    signed = account.sign_transaction(fields)
    return receipt(url, client(url).eth.send_raw_transaction(signed.raw_transaction))


def cut_off(network, *nodes):
    """These nodes keep their links to each other, and lose all others."""
    layout = Layout(network.directory)
    urls = json.loads((layout.datadir(nodes[0]) / "permissioned-nodes.json").read_text())
    for node in nodes:
        write_peers(layout.datadir(node), urls[node], [urls[each] for each in nodes])
    wait_until(lambda: all(client(network.rpc[node]).net.peer_count == len(nodes) - 1 for node in nodes))


def devnet_command(*arguments, cwd=None):
    command = [sys.executable, "-m", "wattmesh", "devnet", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=3 * PATIENCE)


def devnet_json(*arguments, cwd=None):
    result = devnet_command(*arguments, "--json", cwd=cwd)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
