"""Reading the homes' sealed plans, and holding each against what the home put into the last round."""

from collections.abc import Mapping
from dataclasses import dataclass

from eth_hash.auto import keccak

from wattmesh_core.account import Address
from wattmesh_core.market import exchange, masks
from wattmesh_core.market.commitment import Bid, Opening
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.exchange import MAX_SALE, Signal
from wattmesh_core.market.records import Phase, View
from wattmesh_core.market.sealing import label, unseal
from wattmesh_core.market.statement import Earnings, GridPlan


@dataclass(frozen=True)
class DayPlans:
    """A day whose rounds are over, as the aggregator can read it."""

    view: View
    openings: Mapping[Address, Opening]
    """Of the homes whose opening could be read, matches their commitment and is a possible plan."""
    sold: Mapping[Address, tuple[int, ...]]
    """The agreed net sale of every home in the agreement, whether it opened its plan or not."""
    earnings: Mapping[Address, Earnings]
    unproven: tuple[Address, ...]
    """Homes of the last round that did not show what they submitted. After a spoilt round, the suspects."""
    agreed: Signal | None = None

    def plan_of(self, home: Address) -> GridPlan | None:
        return self.openings[home].plan if home in self.openings else None


def read_plans(contracts: Contracts, day: int, sealing_secret: bytes) -> DayPlans:
    view = contracts.view(day, [])
    openings = {}
    for home, commitment, sealed in contracts.day_events("market", "Committed", day):
        message = unseal(sealed, sealing_secret, label("plan", day, home))
        opening = Opening.decode(message or b"", view.status.slots)
        if (
            opening
            and opening.commitment() == commitment
            and opening.plan.impossible_slot(view.tariff) is None
        ):
            openings[home] = opening

    homes = [entrant.home for entrant in view.roster]
    seats = contracts.read_each("market", "seat", homes, day)
    digests = {home: digest for home, (_, step, digest) in seats.items() if step == view.status.step - 1}
    sold = {
        home: bid.sold
        for home, digest in digests.items()
        if home in openings and (bid := openings[home].bid) and _proves(bid, digest, view, home)
    }
    unproven = tuple(home for home in digests if home not in sold and any(digests[home]))
    if view.status.phase != Phase.AGREED:
        # A day that ended by dropping homes has lost the roster that the last masks were made for.
        ended = [residuals.round for residuals in contracts.residuals(day)]
        return DayPlans(view, openings, {}, {}, unproven if view.status.round in ended else ())

    # The chain knows the total, so a single home that keeps quiet or lies is held to exactly what it
    # submitted. Several share what they submitted together. No other home's payment changes.
    agreed = Signal.read(contracts.read("market", "signal", day, 0))
    rest = [total - sum(sale[t] for sale in sold.values()) for t, total in enumerate(agreed.total)]
    for index, home in enumerate(unproven):
        sold[home] = tuple(exchange.share(total, index, len(unproven)) for total in rest)
    earnings = {
        home: exchange.earnings(view.tariff, agreed, sold[home], view.seats[home], len(homes))
        for home in homes
    }
    return DayPlans(view, openings, sold, earnings, unproven, agreed)


def _proves(bid: Bid, digest: bytes, view: View, home: Address) -> bool:
    """Other seeds than the true ones would need a sale that looks random, far outside the allowed range."""
    seat = view.seats[home]
    neighbours = masks.neighbours(seat, len(view.roster), view.roster_digest)
    if len(bid.seeds) != len(neighbours) or max(map(abs, bid.sold)) > MAX_SALE:
        return False
    words = exchange.to_words(bid.sold, bid.products)
    return keccak(masks.masked(words, seat, zip(neighbours, bid.seeds, strict=True))).startswith(digest)
