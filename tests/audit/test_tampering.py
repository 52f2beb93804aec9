"""A node that lies is caught, and so is a whole quorum that signs a false receipt."""

import pytest
from tests.audit.support import (
    BLOCK,
    CERTIFICATE,
    RECEIPTS,
    ask,
    editing,
    key_address,
    proxy,
    rewriting,
    run_audit,
    validator_keys,
    votes,
    with_validators,
)

from wattmesh.audit.findings import MismatchError
from wattmesh.audit.transactions import data
from wattmesh_core.account import Signer

STRANGERS = [Signer(bytes([i]) * 32) for i in range(1, 5)]


def caught(history, lie, message):
    with proxy(history.url, lie) as url, pytest.raises(MismatchError, match=message) as failure:
        run_audit(url)
    return failure.value.block, failure.value.transaction


def flipped(text):
    return f"{text[:-1]}{int(text[-1], 16) ^ 1:x}"


def flip(record, key):
    record[key] = flipped(record[key])


def place(log):
    return int(log["blockNumber"], 16), log["transactionHash"]


def in_receipts(receipts, log):
    receipt = receipts[int(log["transactionIndex"], 16)]
    return receipt, next(each for each in receipt["logs"] if each["logIndex"] == log["logIndex"])


def test_the_proxy_and_the_rewriting_alone_change_nothing(history):
    honest = run_audit(history.url)
    lie = rewriting(history.network, honest["blocks"], lambda *_: None, validator_keys(history.network))
    with proxy(history.url, lie) as url:
        assert run_audit(url) == honest


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda c: c["signatures"].pop(), "2 distinct signers, and needs 3"),
        (lambda c: c["signatures"].clear(), "0 distinct signers"),
        (lambda c: c.update(signatures=c["signatures"][:1] * 3), "1 distinct signers"),
        (lambda c: flip(c["signatures"], 1), "signature 2 of the certificate is no validator's"),
        (lambda c: c["signatures"].insert(0, "0x" + "00" * 65), "signature 1 of"),
        (lambda c: flip(c, "round"), "signature 1 of"),
        (lambda c: c.clear(), "certificate is missing or malformed"),
    ],
)
def test_a_spoilt_certificate(history, edit, message):
    assert caught(history, editing(CERTIFICATE, 2, edit), message) == (2, None)


def test_signatures_by_strangers_or_for_something_else(history):
    network, block = history.network, ask(history.url, BLOCK, "0x2", False)
    for signatures in (
        votes(network, STRANGERS, block),
        votes(network, validator_keys(network), block, phase=1),
        ask(history.url, CERTIFICATE, "0x1")["signatures"],
    ):
        forged = {"round": "0x0", "signatures": signatures}
        lie = editing(CERTIFICATE, 2, lambda certificate, forged=forged: certificate.update(forged))
        assert caught(history, lie, "no validator's vote") == (2, None)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda b: flip(b, "stateRoot"), "block's hash differs"),
        (lambda b: flip(b, "timestamp"), "block's hash differs"),
        (lambda b: b["transactions"].pop(), "transactions root differs"),
        (lambda b: flip(b["transactions"][0], "input"), "transaction's hash differs"),
        (lambda b: flip(b["transactions"][0], "from"), "sender differs"),
        (lambda b: with_validators(b, map(key_address, STRANGERS)), "block's hash differs"),
    ],
)
def test_a_changed_block(history, edit, message):
    block, transaction = caught(history, editing(BLOCK, 2, edit), message)
    named = ask(history.url, BLOCK, "0x2", False)["transactions"][0]
    assert (block, transaction) == (2, named if message.startswith(("transaction's", "sender")) else None)


def test_a_forged_block_with_right_hashes(history):
    network, strangers = history.network, [*map(key_address, STRANGERS)]
    swapped = rewriting(network, 2, lambda block, _: with_validators(block, strangers), STRANGERS)
    assert caught(history, swapped, "validator list differs") == (2, None)
    orphan = rewriting(network, 2, lambda block, _: flip(block, "parentHash"), validator_keys(network))
    assert caught(history, orphan, "parent's hash differs") == (2, None)


def test_another_genesis_or_chain_id(history):
    genesis = ask(history.url, BLOCK, "0x0", False)["hash"]
    assert run_audit(history.url, genesis=data(genesis))["genesis_pinned"]
    with pytest.raises(MismatchError, match="block 0: the genesis hash differs"):
        run_audit(history.url, genesis=data(flipped(genesis)))
    caught(history, lambda method, _, result: "0x5" if method == "eth_chainId" else result, "no validator's")


def test_a_changed_receipt(history, find):
    log = find("ledger", "Billed")
    number, _ = place(log)
    for edit, message in [
        (lambda receipt, _: receipt.update(status="0x0"), "says that settle failed"),
        (lambda receipt, _: receipt["logs"].pop(), "the event .* differs"),
        (lambda _, billed: flip(billed, "data"), "the event Billed differs"),
    ]:
        lie = editing(RECEIPTS, number, lambda receipts, edit=edit: edit(*in_receipts(receipts, log)))
        assert caught(history, lie, message + ".*receipts root differs") == place(log)
    assert caught(history, editing(RECEIPTS, number, list.pop), "number of receipts") == (number, None)


def test_a_changed_receipt_of_which_the_twin_knows_nothing(history):
    lie = editing(RECEIPTS, 1, lambda receipts: receipts[0]["logs"].pop())
    assert caught(history, lie, "^block 1: the receipts root differs") == (1, None)


@pytest.mark.parametrize(
    ("part", "event"),
    [("market", "RoundEnded"), ("ledger", "Billed"), ("ledger", "ArrearsChanged"), ("token", "Transfer")],
)
def test_a_false_event_signed_by_all_validators(history, find, part, event):
    log, network = find(part, event), history.network

    def edit(_, receipts):
        flip(in_receipts(receipts, log)[1], "data")

    lie = rewriting(network, place(log)[0], edit, validator_keys(network))
    assert caught(history, lie, f"the event {event} differs(?!.*root)") == place(log)


def test_a_refused_call_that_all_validators_call_a_success(history, find):
    network, settled = history.network, place(find("ledger", "Billed"))[0]
    number = next(
        n for n in range(settled, 0, -1) if ask(history.url, RECEIPTS, hex(n))[0]["status"] == "0x0"
    )
    lie = rewriting(network, number, lambda _, r: r[0].update(status="0x1"), validator_keys(network))
    assert caught(history, lie, "mint succeeded; the twin refuses it: NotAggregator")[0] == number


@pytest.mark.parametrize(
    ("part", "function"),
    [
        ("token", "balanceOf"),
        ("token", "totalSupply"),
        ("ledger", "arrears"),
        ("market", "status"),
        ("market", "signal"),
    ],
)
def test_a_false_answer_to_a_call(history, protocol, part, function):
    chain = history.markets[protocol].chain
    args = {
        "balanceOf": [chain.addresses["ledger"]],
        "arrears": [chain.addresses["ledger"]],
        "totalSupply": [],
    }
    args |= {"status": [0], "signal": [0, 0]}
    selector = "0x" + chain.artifacts[part].calldata(function, args[function])[:4].hex()
    # A signal's last bytes may be padding, so its first price is changed instead.
    end = 2 + 64 * 4 if function == "signal" else None

    def lie(method, params, result):
        asked = method == "eth_call" and params[0]["to"] == chain.addresses[part]
        if asked and params[0]["data"].startswith(selector):
            return flipped(result[:end]) + (result[end:] if end else "")
        return result

    caught(history, lie, rf"{function}\(.*\) of the {part} contract {chain.addresses[part]} differs")


@pytest.mark.parametrize("junk", [None, 7, "0xzz", "-0x1", [], {"a": 1}, "0x" + "f" * 80])
def test_junk_in_any_field_is_a_finding_and_no_crash(history, junk):
    places = [(CERTIFICATE, lambda c: c, key) for key in ("round", "signatures")]
    places += [(BLOCK, lambda b: b, key) for key in ("number", "extraData", "miner", "transactions")]
    places += [(BLOCK, lambda b: b["transactions"][0], key) for key in ("type", "hash", "v", "r", "input")]
    places += [(RECEIPTS, lambda r: r[0], key) for key in ("status", "logs", "cumulativeGasUsed")]
    for method, record, key in places:

        def lie(asked, params, result, method=method, record=record, key=key):
            if asked == method and params[0] == "0x1":
                record(result)[key] = junk
            return {"eth_blockNumber": "0x1", "admin_peers": []}.get(asked, result)

        assert caught(history, lie, "block 1")[0] == 1
