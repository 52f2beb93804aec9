"""Whatever anyone sends, an honest chain passes, or the audit says what it cannot follow."""

import random

import pytest
from eth_account import Account
from tests.audit.support import ask, run_audit, send
from tests.market.support import Market

from wattmesh.audit.contracts import recognise
from wattmesh.twin.money import UNLIMITED
from wattmesh_core.account import NOBODY, Signer
from wattmesh_core.chain.artifact import artifact
from wattmesh_core.chain.outbox import Transaction
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.exchange import DEPTH, MAX_SALE
from wattmesh_core.market.records import Call


@pytest.fixture
def market(lone, protocol):
    with Market(protocol, urls=lone.rpc) as market:
        market.url = lone.rpc[0]
        yield market


@pytest.fixture
def extended(lone, protocol):
    """With the contracts of version 2."""
    with Market(protocol, urls=lone.rpc, live=True) as market:
        market.url = lone.rpc[0]
        yield market


def audited(url, registry):
    report = run_audit(url, community=registry)
    (community,) = report["communities"]
    assert report["ok"] == (community["not_followed"] is None)
    return community


def followed(market):
    community = audited(market.url, market.chain.addresses["registry"])
    assert community["not_followed"] is None
    return community


def call(market, signer, part, function, *args, **options):
    calldata = market.chain.artifacts[part].calldata(function, args)
    return send(market.url, signer, market.chain.addresses[part], calldata, **options)


def forwarder(url, target):
    """A contract that passes its calldata on to `target`."""
    code = bytes.fromhex("365f5f37" + "5f5f365f5f73" + target[2:] + "5af100")
    creation = bytes.fromhex(f"60{len(code):02x}8060095f395ff3") + code
    return send(url, Signer(), None, creation)["contractAddress"]


def test_a_day_with_a_silent_home(lone, protocol):
    with Market(protocol, urls=lone.rpc, homes=4) as market:
        market.url = lone.rpc[0]
        market.open(seconds=0, max_rounds=4)
        market.step()
        market.step(without=[1])
        market.pass_deadline()
        market.finish(without=[1])
        market.settle()
        assert followed(market).items() >= {"days_settled": 1, "rounds": 4, "bills": 4}.items()


def value_of(kind, rng, market, slots):
    if kind.name == "tuple":
        return tuple(value_of(part, rng, market, slots) for part in kind.parts)
    if kind.name == "array":
        length = slots if kind.parts[0].name in ("int64", "bool") else rng.randrange(3)
        return [value_of(kind.parts[0], rng, market, slots) for _ in range(length)]
    if kind.name.startswith(("int", "uint")):
        bits, signed = int(kind.name.partition("int")[2]), kind.name[0] == "i"
        if bits == 32:
            return rng.choice([market.day, market.day, market.day, 1, 2, 3])
        return rng.choice([0, 1, 1, 3, 2 ** (bits - signed) - 1, -(2 ** (bits - 1)) * signed])
    return {
        "address": rng.choice([*market.addresses, market.pool, market.aggregator.address, NOBODY]),
        "bool": rng.random() < 0.2,
        "string": "UTC",
        "bytes": rng.randbytes(rng.choice([0, 5, 64])),
        "bytes4": rng.randbytes(4),
        "bytes16": rng.randbytes(16),
        "bytes32": rng.randbytes(32),
    }[kind.name]


@pytest.mark.parametrize("seed", range(2))
def test_random_calls_and_damaged_calldata(extended, seed):
    market = extended
    rng, chain, letters = random.Random(seed), market.chain, []
    market.open(max_rounds=9 * seed)
    market.operate("live", "open", market.day, LiveTerms(1, True))
    for _ in range(700):
        part = rng.choice(list(chain.addresses))
        contract, _ = recognise(chain.artifacts[part].bytecode + bytes(32))
        function = rng.choice([f for f in contract.functions.values() if f.writes or rng.random() < 0.1])
        if (part, function.name) == ("accounts", "collect"):
            continue  # The contract takes any amount, and the audit rightly objects to a wrong one.
        args = [value_of(kind, rng, market, len(market.tariff.energy_price)) for kind in function.inputs]
        calldata = bytearray(contract.artifact.calldata(function.name, args))
        damage = rng.randrange(8)
        if damage == 0:
            del calldata[rng.randrange(len(calldata)) :]
        elif damage == 1:
            calldata[rng.randrange(len(calldata))] = rng.randrange(256)
        elif damage == 2:
            calldata += rng.randbytes(7)
        signer = rng.choice([market.aggregator, rng.choice(market.signers)])
        letters.append(Transaction(signer, chain.addresses[part], bytes(calldata)))
    receipts = chain.outbox.receipts(chain.outbox.send(letters), 120)
    assert 50 < sum(receipt["status"] == "0x1" for receipt in receipts) < 650
    assert followed(market)["refused"] > 50


def test_encodings_that_only_solidity_accepts(market):
    tariff = market.tariff._replace(timezone="zzzz")
    calldata = market.chain.artifacts["vertical"].calldata("publish", (market.day, tariff))
    calldata = calldata.replace(b"zzzz\0", b"\xff\xfezz\x01")
    receipt = send(market.url, market.aggregator, market.chain.addresses["vertical"], calldata)
    assert receipt["status"] == "0x1"
    assert call(market, market.aggregator, "market", "open", market.day, market.terms())["status"] == "0x1"
    assert followed(market)["days"] == 1


def test_calls_that_fail_for_reasons_beyond_the_twin(market):
    boss, home = market.aggregator, market.addresses[0]
    for receipt in [
        call(market, boss, "token", "mint", [home], 5, gas=30_000),
        call(market, boss, "ledger", "withdraw", home, 5, gas=50_000),
        call(market, boss, "token", "mint", [home], UNLIMITED),
        call(market, boss, "token", "mint", [home, NOBODY], 5),
        call(market, boss, "token", "approve", NOBODY, 5),
        call(market, boss, "token", "collect", home, 5),
    ]:
        assert receipt["status"] == "0x0"
    assert followed(market).items() >= {"out_of_gas": 2, "refused": 4}.items()


def test_typed_transactions(lone, market):
    account, token = Account.create(), market.chain.addresses["token"]
    common = {"chainId": lone.chain_id, "gas": 200_000, "to": bytes.fromhex(token[2:])}
    common["data"] = market.chain.artifacts["token"].calldata("transfer", (market.pool, 0))
    common["accessList"] = [{"address": account.address, "storageKeys": ["0x" + "01" * 32]}]
    for nonce, prices in enumerate([{"gasPrice": 0}, {"maxFeePerGas": 0, "maxPriorityFeePerGas": 0}]):
        raw = account.sign_transaction({**common, **prices, "nonce": nonce}).raw_transaction
        assert ask(market.url, "eth_sendRawTransactionSync", raw.to_0x_hex())["type"] == hex(nonce + 1)
    assert followed(market)["transactions"] == 4


def test_a_wallet_contract_may_move_tokens(market):
    wallet = forwarder(market.url, market.chain.addresses["token"])
    market.operate("token", "mint", [wallet], 10)
    send(market.url, Signer(), wallet, market.chain.artifacts["token"].calldata("transfer", (market.pool, 7)))
    assert followed(market)["taken_from_logs"] == 1


def test_a_foreign_contract_may_settle_arrears(lone):
    with Market("pooled", urls=lone.rpc, funds=0) as market:
        market.url, home = lone.rpc[0], market.addresses[0]
        market.open(max_rounds=0)
        market.operate("market", "settle", market.day, [(home, 9, bytes(32))], False)
        market.operate("token", "mint", [home], 20)
        market.operate("registry", "admit", [NOBODY])
        to_nobody = call(
            market, market.aggregator, "market", "settle", market.day, [(NOBODY, 1, bytes(32))], True
        )
        assert to_nobody["status"] == "0x0"
        assert followed(market)["accounts_in_arrears"] == 1
        caller = forwarder(market.url, market.pool)
        send(market.url, Signer(), caller, artifact("Ledger").calldata("catchUp", [home]))
        assert followed(market).items() >= {"taken_from_logs": 1, "accounts_in_arrears": 0}.items()


def extreme_payload(market, rng):
    """Of the right length. For `pooled` it passes the test for spoilt rounds, so that the update runs."""
    slots = len(market.tariff.energy_price)
    if market.protocol == "pairwise":
        offers = [rng.choice([0, 1, 2**63 - 1, -(2**63)]) for _ in range(2 * slots)]
        return b"".join(tariff.to_bytes(8, signed=True) for tariff in offers)

    def word(bits, choices):
        return (sum(rng.choice(choices) << shift for shift in range(0, 256, bits)) % 2**256).to_bytes(32)

    sales = [word(64, [0, 1, MAX_SALE, -MAX_SALE]) for _ in range(-(-slots // 4))]
    return b"".join([*sales, *(word(128, [0, 1, 2**60, 2**125]) for _ in range(DEPTH // 2))])


@pytest.mark.parametrize("rho", [1, 2**63 - 1])
def test_rounds_of_extreme_submissions(market, rho):
    rng = random.Random(rho)
    market.open(max_rounds=12, rho=rho, energy_tolerance=-1).step()
    for step in range(2, 14):
        calls = [
            (home, Call("market", "submit", (market.day, step, extreme_payload(market, rng))))
            for home in market.signers
        ]
        market.chain.outbox.receipts(market.chain.post(calls), 120)
    assert followed(market)["rounds"] == 12


def test_a_member_that_is_a_contract_cannot_be_followed(market):
    member = forwarder(market.url, market.chain.addresses["market"])
    market.operate("registry", "admit", [member])
    market.open()
    join = market.chain.artifacts["market"].calldata("join", (market.day, bytes(32)))
    receipt = send(market.url, Signer(), member, join)
    assert audited(market.url, market.chain.addresses["registry"])["not_followed"] == {
        "block": int(receipt["blockNumber"], 16),
        "transaction": receipt["transactionHash"],
        "what": "a foreign contract called the market contract, which logged Heard",
    }


@pytest.mark.parametrize("foreign", [None, "MemberRegistry", "Ledger"])
def test_only_our_own_code_is_followed(lone, foreign):
    url, founder, home = lone.rpc[0], Signer(), Signer().address

    def create(name, argument):
        creation = bytearray(artifact(name).creation(argument))
        if name == foreign:
            creation[-33] ^= 1  # The last byte of the code, which never runs.
        return send(url, founder, None, bytes(creation), gas=50_000_000)["contractAddress"]

    registry = create("MemberRegistry", bytes(32))
    parts = [create(name, registry) for name in ("EnergyToken", "Ledger", "VerticalMarket", "PooledMarket")]
    send(url, founder, parts[0], artifact("EnergyToken").calldata("mint", ([home], 9)))
    if not foreign:
        assert audited(url, registry)["protocol"] is None
    send(url, founder, registry, artifact("MemberRegistry").calldata("link", [parts]))
    community = audited(url, registry)
    if foreign:
        assert "known release's code" in community["not_followed"]["what"]
    else:
        assert community["supply"] == "9"
