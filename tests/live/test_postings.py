"""Postings: each counts once, and every balance is right after every transaction."""

import random
from collections import Counter

import pytest
from tests.market.support import FUNDS, Market
from tests.operations.support import invoke_json

from wattmesh.aggregator.billing.meters import liable
from wattmesh.aggregator.billing.settlement import settlement_calls
from wattmesh_core.account import Signer
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.postings import Kind, Posting, balances, post_calls, postings


def reference(number):
    return number.to_bytes(32)


def post(market, number, kind, *amounts):
    batch = [
        Posting(home, amount, market.day) for home, amount in zip(market.addresses, amounts, strict=False)
    ]
    for call in post_calls(market.chain or market.twin, reference(number), kind, batch):
        market.send(market.aggregator, call)


def live_through(market, seed, days):
    """Days that cost nothing, with random postings, and settlements that are cut off at any call."""
    chance, contracts = random.Random(seed), market.chain or market.twin
    expected, homes = Counter(dict.fromkeys(market.addresses, FUNDS)), market.addresses
    numbers = set()
    for _ in range(days):
        market.open(max_rounds=0)
        while not market.twin.status(market.day).settled:
            number = chance.randrange(4 * days)
            amounts = [chance.choice([0, 1, -1, 700, -700]) * TOKEN for _ in homes]
            post(market, number, chance.choice(list(Kind)), *amounts)
            if number not in numbers:
                expected.subtract(dict(zip(homes, amounts, strict=True)))
            numbers.add(number)
            # The last home has no part in any day.
            calls = settlement_calls(contracts, b"", market.day, homes[:-1], batch=2)
            for call in calls[: chance.randint(1, len(calls) + 1)]:
                market.send(market.aggregator, call)
                assert balances(contracts, homes) == balances(market.twin, homes) == list(expected.values())
        market.day += 1
    market.open(max_rounds=0).settle()
    assert contracts.read_each("accounts", "pending", homes) == dict.fromkeys(homes, 0)
    assert balances(contracts, homes) == list(expected.values())


@pytest.mark.parametrize("seed", range(10))
def test_balances_are_right_wherever_a_settlement_is_cut_off(seed):
    live_through(Market("pooled", homes=4, live=True), seed, 5)


def test_a_collection_whose_bill_never_came_goes_to_the_next_day():
    market = Market("pooled", live=True).open(max_rounds=0)
    post(market, 1, Kind.CHARGE, 5)
    collection, _ = settlement_calls(market.twin, b"", market.day, market.addresses)
    market.send(market.aggregator, collection)
    for step in (1, -1):
        market.day += step
        (market.open(max_rounds=0) if step > 0 else market).settle()
    assert market.twin.read("accounts", "collected", market.day, market.addresses[0]) == 0
    assert market.balances()[0] == FUNDS - 5


def test_the_contract_does_what_its_twin_does_and_the_audit_follows(devnet):
    with Market("pooled", urls=devnet.rpc, live=True) as market:
        live_through(market, 3, 2)
        (home, other, _), operator = market.addresses, market.aggregator
        used, fine = postings(market.chain, home=home)[0].reference, Posting(home, -1, 0)
        assert postings(market.chain, home=home) == postings(market.twin, home=home)
        for error, signer, *args in [
            ("NotAggregator", market.signers[0], reference(99), 0, [fine]),
            ("AlreadyPosted", operator, used, 0, [fine]),
            ("NothingToPost", operator, reference(99), 0, []),
            ("NotMember", operator, reference(99), 0, [fine, fine._replace(home=operator.address)]),
            ("NoteTooLong", operator, reference(99), 0, [fine._replace(note=bytes(1025))]),
            ("ERC20InsufficientBalance", operator, reference(99), 2, [fine]),
        ]:
            market.refused(error, signer, "accounts", "post", *args)
        market.refused("CannotMove", operator, "accounts", "move", home, other)
        market.day, new = market.day + 1, Signer().address
        market.open(max_rounds=0).operate("registry", "remove", home)
        market.operate("registry", "admit", [new])
        market.operate("accounts", "move", home, new)
        assert liable(market.chain, market.day) == sorted([new, *market.addresses[1:]])
        market.refused("CannotMove", operator, "accounts", "move", home, other)
        market.balances()
        report = invoke_json(
            "audit", "--rpc", devnet.rpc[0], "--community", market.chain.addresses["registry"]
        )
        assert report["communities"][0]["postings"] == len(postings(market.twin))
