import json
import os
import time

import pytest
import rlp
from click.testing import CliRunner
from tests.audit.support import BLOCK, CERTIFICATE, ask, editing, proxy, run_audit, send
from tests.market.support import Market, wattmesh, wattmesh_json

from wattmesh.audit.findings import MismatchError
from wattmesh.audit.transactions import data
from wattmesh.cli.commands.audit import command
from wattmesh.devnet import Devnet
from wattmesh_core.account import Signer
from wattmesh_core.chain.artifact import artifact
from wattmesh_core.chain.connection import ChainError
from wattmesh_core.errors import InputError


def test_an_honest_chain_passes(history):
    report = wattmesh_json("audit", "--rpc", history.url)
    head = ask(history.url, BLOCK, "latest", False)
    assert report["ok"]
    assert (report["head"], report["blocks"]) == (head["hash"], int(head["number"], 16))
    for found, (protocol, market) in zip(report["communities"], history.markets.items(), strict=True):
        assert (found["registry"], found["protocol"]) == (market.chain.addresses["registry"], protocol)
        assert found["rounds"] == market.twin.status(market.day).round > 1
        assert [found[key] for key in ("days_agreed", "days_settled", "bills", "refused")] == [1, 1, 3, 1]
        assert found["accounts_in_arrears"] > 0


def test_the_summary_asks_for_the_genesis_until_it_is_pinned(history):
    genesis = ask(history.url, BLOCK, "0x0", False)["hash"]
    registry = history.markets["pooled"].chain.addresses["registry"]
    assert f"--genesis {genesis}" in CliRunner().invoke(command, ["--rpc", history.url]).stderr
    options = ["--rpc", history.url, "--genesis", genesis, "--community", registry.upper()]
    done = CliRunner().invoke(command, options)
    assert (done.exit_code, done.stderr) == (0, "")
    assert f"Community {registry} (pooled) matches its twin." in done.stdout
    assert "pairwise" not in done.stdout


def test_a_false_record_exits_1_with_its_place(history):
    with proxy(history.url, editing(CERTIFICATE, 3, lambda c: c["signatures"].pop())) as url:
        done = wattmesh("audit", "--rpc", url, "--json")
    what = "the certificate has 2 distinct signers, and needs 3"
    assert done.returncode == 1
    assert f"block 3: {what}" in done.stderr
    assert json.loads(done.stdout) == {
        "ok": False,
        "mismatch": {"block": 3, "transaction": None, "what": what},
    }


def test_an_incomplete_audit_exits_1(lone):
    url, founder, contract = lone.rpc[0], Signer(), artifact("MemberRegistry")
    registry = send(url, founder, None, contract.creation(bytes(32)))["contractAddress"]
    send(url, founder, registry, contract.calldata("link", [[founder.address] * 4]))
    done = wattmesh("audit", "--rpc", url, "--community", registry)
    assert done.returncode == 1
    assert "NOT FOLLOWED" in done.stdout
    assert "the audit is incomplete" in done.stderr


@pytest.mark.parametrize(
    ("option", "value"),
    [("--genesis", "0x12"), ("--community", ""), ("--community", "0x" + "12" * 20), ("--rpc", "ws://x")],
)
def test_a_bad_option_is_named(lone, option, value):
    error = CliRunner().invoke(command, ["--rpc", lone.rpc[0], option, value]).exception
    assert isinstance(error, InputError)
    assert value in str(error)


def test_another_kind_of_chain_is_refused(history):
    lie = editing(BLOCK, 0, lambda genesis: genesis.update(extraData="0x" + "00" * 117))
    with proxy(history.url, lie) as url, pytest.raises(ChainError, match="needs wattmesh-node, or a QBFT"):
        run_audit(url)


def vote_out_a_validator(network, make_block):
    url, leaving = network.rpc[0], ask(network.rpc[3], "istanbul_nodeAddress").lower()
    for voter in network.rpc[:3]:
        ask(voter, "istanbul_propose", leaving, False)
    give_up = time.monotonic() + 120
    while len(ask(url, "istanbul_getValidators")) == 4 and time.monotonic() < give_up:
        make_block()
    make_block()
    report = run_audit(url)
    assert (len(report["validators"]), report["validator_changes"]) == (3, 1)
    assert leaving not in report["validators"]
    return report


def test_a_validator_that_is_voted_out():
    with Devnet.start(4) as network:

        def make_block():
            send(network.rpc[0], Signer(), Signer().address, b"")

        vote_out_a_validator(network, make_block)
        with pytest.raises(MismatchError, match="validator list differs"):
            run_audit(network.rpc[0], epoch=1)


@pytest.mark.quorum
def test_the_seals_of_a_stock_goquorum():
    def drop_seals(block):
        extra = rlp.decode(data(block["extraData"]))
        block["extraData"] = "0x" + rlp.encode([*extra[:4], extra[4][:2]]).hex()

    with Devnet.start(4, node_binary=os.environ["QUORUM"]) as network:
        with Market("pooled", urls=network.rpc) as market:
            market.open(max_rounds=2).finish()
            market.settle()
        report = vote_out_a_validator(network, lambda: time.sleep(2))
        assert (report["ok"], report["consensus"]) == (True, "qbft")
        assert (report["communities"][0]["rounds"], report["communities"][0]["bills"]) == (2, 3)
        refusal = pytest.raises(MismatchError, match="block 2: the certificate has 2 distinct signers")
        with proxy(network.rpc[0], editing(BLOCK, 2, drop_seals)) as url, refusal:
            run_audit(url)
