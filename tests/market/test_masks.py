"""Masks, lanes and openings."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.market.support import Market

from wattmesh.twin.pooled import lanes
from wattmesh_core.market import masks
from wattmesh_core.market.commitment import Bid, Opening
from wattmesh_core.market.exchange import DEPTH, share, to_words
from wattmesh_core.market.records import Entrant, View
from wattmesh_core.market.sealing import label, public_key, seal, unseal
from wattmesh_core.market.statement import GridPlan

digests = st.binary(min_size=32, max_size=32)


def keys_and_view(homes, day=20260101):
    keys = [masks.MaskKey(bytes([8, seat]) * 16) for seat in range(homes)]
    roster = tuple(Entrant(f"home {seat}", key.public) for seat, key in enumerate(keys))
    return keys, View(day, "pooled", b"", None, None, None, roster, {})


@given(st.integers(3, 40), st.integers(1, 26), st.integers(0, 2**32))
def test_masks_cancel_and_leave_each_lanes_sum(homes, slots, seed):
    chance = random.Random(seed)
    keys, view = keys_and_view(homes)
    sold = [[chance.randint(-(2**57), 2**57) for _ in range(slots)] for _ in keys]
    products = [[chance.randint(-(2**120), 2**120) for _ in range(DEPTH)] for _ in keys]
    sent = [
        masks.masked(to_words(sold[i], products[i]), i, key.seeds(view, i, 2)) for i, key in enumerate(keys)
    ]
    words = [sum(int.from_bytes(one[at : at + 32]) for one in sent) for at in range(0, len(sent[0]), 32)]
    assert lanes(words[:-3], 64)[:slots] == list(map(sum, zip(*sold, strict=True)))
    assert lanes(words[-3:], 128) == list(map(sum, zip(*products, strict=True)))


@given(st.integers(3, 600), digests)
def test_neighbours_are_mutual_few_and_connect_everyone(homes, digest):
    graph = [masks.neighbours(seat, homes, digest) for seat in range(homes)]
    assert all(seat != other and seat in graph[other] for seat in range(homes) for other in graph[seat])
    assert {len(set(others)) for others in graph} == {
        homes - 1 if homes <= 16 else 2 * (homes - 1).bit_length()
    }
    reached = frontier = {0}
    while frontier := {other for seat in frontier for other in graph[seat]} - reached:
        reached = reached | frontier
    assert len(reached) == homes


def test_no_seed_serves_two_pairs_steps_or_days():
    keys, today = keys_and_view(5)
    views = (today, keys_and_view(5, 20260102)[1])
    seeds = [seed for view in views for step in range(2, 30) for _, seed in keys[0].seeds(view, 0, step)]
    assert len(set(seeds)) == len(seeds) == 2 * 28 * 4


def test_a_group_under_three_is_refused():
    keys, view = keys_and_view(2)
    with pytest.raises(ValueError, match="group of 2"):
        keys[0].seeds(view, 0, 2)
    market = Market("pooled", homes=2).open()
    assert market.finish().status.round == 0
    assert not any(home.outcome.trading for home in market.homes)


@given(st.integers(), st.integers(1, 50))
def test_shares_are_equal_and_add_up(total, among):
    shares = [share(total, index, among) for index in range(among)]
    assert sum(shares) == total
    assert max(shares) - min(shares) <= 1


vectors = st.tuples(*[st.integers(-(2**63), 2**63 - 1)] * 3)
bids = st.builds(
    Bid,
    vectors,
    st.tuples(*[st.integers(-(2**127), 2**127 - 1)] * DEPTH),
    st.lists(st.binary(min_size=16, max_size=16), min_size=2, max_size=5).map(tuple),
)


@given(st.builds(Opening, digests, st.builds(GridPlan, vectors, vectors, vectors), st.none() | bids))
def test_an_opening_survives_its_encoding(opening):
    assert Opening.decode(opening.encode(), 3) == opening
    assert Opening.decode(opening.encode()[:-1], 3) is None
    assert Opening.decode(b"\x02" + opening.encode()[1:], 3) is None


@given(st.integers(0, 260), st.binary(min_size=260, max_size=260))
def test_any_bytes_are_an_opening_or_are_refused(length, noise):
    data = (b"\x01" + noise)[:length]
    opening = Opening.decode(data, 3)
    assert opening is None or opening.encode() == data


def test_a_sealed_message_opens_only_for_its_reader_sender_and_day():
    secret, mine = bytes(range(32)), label("plan", 1, "0xaa")
    sealed = seal(b"plan", public_key(secret), mine)
    assert unseal(sealed, secret, mine) == b"plan"
    assert unseal(sealed, bytes(range(1, 33)), mine) is None
    assert unseal(sealed, secret, label("plan", 1, "0xbb")) is None
    assert unseal(sealed, secret, label("plan", 2, "0xaa")) is None
    assert unseal(sealed[:10], secret, mine) is None
