"""The ARM builds that `wattmesh deploy` installs, under qemu-user, in one network with amd64 nodes."""

import json
import platform
import shlex
import sys
from types import SimpleNamespace

import pytest
from eth_keys import keys
from eth_utils import keccak
from tests.devnet.support import client, transact, wait_until
from tests.engine import require, run

from wattmesh.deploy.build import TARGETS, build_node, c_compiler
from wattmesh.devnet import Devnet

pytestmark = pytest.mark.arm

EMULATORS = {"amd64": "qemu-x86_64-static", "arm64": "qemu-aarch64-static", "armv7": "qemu-arm-static"}
# Three votes are a quorum. So with node 0 stopped, no block is made without both ARM nodes.
ARCHITECTURES = ["amd64", "amd64", "arm64", "armv7"]
MOST_BLOCKS = 200


def node_command(architecture):
    node = build_node(architecture)
    if platform.machine() == TARGETS[architecture].machine:
        return [node]
    require(**{EMULATORS[architecture]: "qemu-user-static"})
    return [EMULATORS[architecture], node]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    for architecture in set(ARCHITECTURES):
        # The libraries' C code is where a 32-bit build is most likely to differ.
        if not c_compiler(architecture):
            require(**{f"{TARGETS[architecture].triplet}-gcc": TARGETS[architecture].packages})
    commands = [shlex.join(map(str, node_command(each))) for each in ARCHITECTURES]
    # A devnet runs one program, so this one picks the build by the node's folder.
    cases = [f'*/node-{node}\\ *) exec {command} "$@";;' for node, command in enumerate(commands)]
    chooser = tmp_path_factory.mktemp("arm") / "wattmesh-node"
    chooser.write_text(
        "\n".join(["#!/bin/sh", 'case "$*" in', *cases, "esac", f'exec {commands[0]} "$@"', ""])
    )
    chooser.chmod(0o755)
    with Devnet.start(len(ARCHITECTURES), node_binary=chooser) as devnet:
        clients = [client(url) for url in devnet.rpc]
        yield SimpleNamespace(
            devnet=devnet, clients=clients, addresses=[ask(each, "eth_coinbase").lower() for each in clients]
        )


def ask(web3, method, *parameters):
    return web3.provider.make_request(method, list(parameters))["result"]


def proof_of(web3, number):
    """Who built a block, and who signed its certificate, by the recipe in docs/contributor/node.md."""
    certificate, block = ask(web3, "wattmesh_getCertificate", hex(number)), web3.eth.get_block(number)
    statement = b"".join(
        [
            b"wattmesh-ibft-v1",
            web3.eth.chain_id.to_bytes(8),
            web3.eth.get_block(0)["hash"],
            b"\x02",
            number.to_bytes(8),
            int(certificate["round"], 16).to_bytes(4),
            block["hash"],
            bytes(4),
        ]
    )
    signatures = [keys.Signature(bytes.fromhex(text[2:])) for text in certificate["signatures"]]
    signers = {each.recover_public_key_from_msg_hash(keccak(statement)).to_address() for each in signatures}
    return SimpleNamespace(
        builder=block["miner"].lower(), round=int(certificate["round"], 16), signers=signers
    )


def wattmesh(*arguments):
    return json.loads(run(sys.executable, "-m", "wattmesh", *arguments, "--json").stdout)


def test_each_node_runs_its_own_architecture(network):
    running = [each.client_version.split("/")[-2] for each in network.clients]
    assert running == ["linux-amd64", "linux-amd64", "linux-arm64", "linux-arm"]


def test_each_architecture_signs_every_block_and_leads_some(network):
    devnet, witness, voters = network.devnet, network.clients[1], set(network.addresses[1:])
    devnet.kill(0)
    leaders = set()
    for attempt in range(MOST_BLOCKS):
        number = transact(devnet.rpc[1 + attempt % 3], devnet.chain_id)["blockNumber"]
        wait_until(lambda number=number: witness.eth.block_number >= number)
        proof = proof_of(witness, number)
        assert proof.signers == voters
        if proof.builder == sorted(network.addresses)[(number + proof.round) % len(ARCHITECTURES)]:
            leaders.add(proof.builder)
        if leaders == voters:
            break
    assert leaders == voters


def test_a_market_day_gives_the_same_state_on_every_architecture(network, tmp_path):
    """The contracts' 256-bit arithmetic, on 32-bit words too."""
    devnet = network.devnet
    devnet.kill(0)
    start = network.clients[1].eth.block_number
    run(sys.executable, "-m", "wattmesh", "init", tmp_path / "street", "--homes", 3, "--days", 1)
    assert wattmesh("run", tmp_path / "street", "--rpc", devnet.rpc[3])["converged"]

    head = network.clients[3].eth.block_number
    assert head > start
    # The stopped amd64 node must accept, and execute to the same roots, all that the others made.
    devnet.restart(0)
    wait_until(lambda: all(each.eth.block_number >= head for each in network.clients))
    assert len({each.eth.get_block(head)["hash"] for each in network.clients}) == 1
    for number in range(start + 1, head + 1):
        assert proof_of(network.clients[0], number).signers == set(network.addresses[1:])
    for url in devnet.rpc[2:]:
        audit = wattmesh("audit", "--rpc", url)
        assert audit["ok"]
        assert audit["communities"][0]["days_settled"] == 1


@pytest.mark.parametrize("node", [2, 3], ids=ARCHITECTURES[2:])
def test_a_killed_arm_node_reads_its_database_and_catches_up(network, node):
    devnet = network.devnet
    if devnet.pids[0] is None:
        devnet.restart(0)
    devnet.kill(node)
    missed = transact(devnet.rpc[0], devnet.chain_id)
    devnet.restart(node)
    devnet.kill(0)
    number = transact(devnet.rpc[node], devnet.chain_id)["blockNumber"]
    assert network.clients[node].eth.get_block(missed["blockNumber"])["hash"] == missed["blockHash"]
    assert network.addresses[node] in proof_of(network.clients[node], number).signers
