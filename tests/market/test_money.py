"""Money is conserved to the last unit, whatever is traded."""

from hypothesis import given
from hypothesis import strategies as st
from tests.market.support import Market

from wattmesh.scenario import generate
from wattmesh_core.market.fixed import INT64_MAX, ONE, TOKEN, pack
from wattmesh_core.market.records import Call

SCENARIO = generate(3, 1, 1)
amounts = st.integers(-50 * ONE, 50 * ONE)


def agreed_on(offers, price, peer_price, funds):
    """Three homes, one slot, and terms so loose that the first round's offers stand."""
    market = Market("pairwise", SCENARIO, funds=funds)
    market.tariff = market.tariff._replace(
        energy_price=(price,),
        feed_in_price=(0,),
        event_slots=(False,),
        event_price=(0,),
        peer_price=peer_price,
    )
    market.open(energy_tolerance=INT64_MAX, price_tolerance=INT64_MAX).step()
    for signer, pair in zip(market.signers, offers, strict=True):
        market.send(signer, Call("market", "submit", (market.day, 2, pack(pair))))
    market.operate("market", "settle", market.day, market.addresses, True)
    return market


@given(
    offers=st.lists(st.tuples(amounts, amounts), min_size=3, max_size=3),
    price=st.integers(-ONE, ONE),
    peer_price=st.just(()) | st.tuples(st.integers(0, ONE)),
    funds=st.integers(0, 20 * TOKEN),
)
def test_peer_payments_cancel_and_bills_move_balance_less_arrears(offers, price, peer_price, funds):
    market = agreed_on(offers, price, peer_price, funds)
    assert sum(earned for _, earned, _ in market.twin.day_events("market", "PeerPayment", market.day)) == 0
    assert sum(market.balances()) == 4 * funds
    assert min(market.balances()) >= 0
    for home, balance in zip(market.addresses, market.balances()[:-1], strict=True):
        assert (
            funds - balance + market.twin.ledger.arrears(home)
            == market.twin.ledger.entry(market.day, home)[1]
        )


def test_trades_of_a_tenth_and_two_tenths_against_three_tenths_pay_exactly():
    tenth = ONE // 10
    offers = [(0, tenth), (0, 2 * tenth), (-tenth, -2 * tenth)]
    market = agreed_on(offers, ONE // 5, (140_000_000,), TOKEN)
    assert list(market.balances() - TOKEN) == [14 * 10**15, 28 * 10**15, -42 * 10**15, 0]
