"""The rules that an honest chain seldom or never tries."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattmesh.audit.books import Books
from wattmesh.audit.calldata import MalformedError, decode
from wattmesh.audit.contracts import Event, recognise
from wattmesh.audit.findings import MismatchError
from wattmesh.audit.validators import Ballot, ValidatorSet
from wattmesh_core.account import NOBODY
from wattmesh_core.chain.artifact import artifact


def after(ballots, validators="abcd", epoch=1000):
    """Each ballot is a voter, + or -, and a candidate."""
    validator_set = ValidatorSet(validators, epoch)
    for number, ballot in enumerate(ballots.split(), 1):
        validator_set.count(number, ballot[0], Ballot(ballot[2:], ballot[1] == "+"))
    return "".join(sorted(validator_set.validators))


def test_more_than_half_of_the_validators_decide():
    assert after("a+e b+e") == after("a+e a+e a+e") == after("a+e b+e c-e") == "abcd"
    assert after("a+e b+e c+e") == "abcde"
    assert after("a-d b-d c-d a+d") == "abc"
    assert after("a-a", "a") == "a"


def test_ballots_lapse_with_the_epoch_their_voter_and_their_age():
    assert after("a+e b+e c+e", epoch=3) == "abcd"
    assert after("d+e a-d b-d c-d a+e") == "abc"
    others = [f"a+x{i}" for i in range(32)]
    assert after(" ".join(["a+e", *others[:31], "b+e c+e"])) == "abcde"
    assert after(" ".join(["a+e", *others, "b+e c+e"])) == "abcd"


def transfer(source, to, amount):
    return Event("token", "Transfer", (source, to, amount))


def bill(day, amount):
    return Event("ledger", "Billed", (day, "home", amount, b""))


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([bill(1, 0)], "billed twice"),
        ([transfer("pool", "home", 6)], "not conserved"),
        ([bill(2, -3), transfer("pool", "home", 1)], "-2 apart"),
        ([Event("ledger", "ArrearsChanged", ("home", 0))], "2 apart"),
    ],
)
def test_the_books_need_no_twin(events, message):
    books = Books("pool")
    books.enter([transfer(NOBODY, "home", 5)])
    books.enter([bill(1, 7), Event("ledger", "ArrearsChanged", ("home", 2)), transfer("home", "pool", 5)])
    with pytest.raises(MismatchError, match=message):
        books.enter(events)


def settle_inputs():
    contract, _ = recognise(artifact("PooledMarket").bytecode + bytes(32))
    return next(function.inputs for function in contract.functions.values() if function.name == "settle")


ADDRESSES = st.binary(min_size=20, max_size=20).map(lambda raw: "0x" + raw.hex())
BILLS = st.tuples(ADDRESSES, st.integers(-(2**191), 2**191 - 1), st.binary(min_size=32, max_size=32))


@given(
    st.tuples(st.integers(0, 2**32 - 1), st.lists(BILLS).map(tuple), st.booleans()),
    st.integers(0),
    st.binary(),
)
def test_calldata_decodes_to_what_was_encoded_and_damage_does_not_crash(args, place, junk):
    calldata = artifact("PooledMarket").calldata("settle", args)
    assert decode(settle_inputs(), calldata, 4) == args
    with pytest.raises(MalformedError):
        decode(settle_inputs(), calldata[:-1], 4)
    place %= len(calldata)
    with suppress(MalformedError):
        assert len(decode(settle_inputs(), calldata[:place] + junk + calldata[place + len(junk) :], 4)) == 3
