"""Settling a day: one path for studies and services, which differ only in their billing rule."""

from collections.abc import Callable, Sequence

from wattmesh.aggregator.billing.plans import DayPlans, read_plans
from wattmesh_core.account import Address
from wattmesh_core.market.commitment import statement_digest
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.postings import POSTINGS_ONLY, collected, pending, posted_homes
from wattmesh_core.market.records import BATCH, Call, batches
from wattmesh_core.market.statement import Earnings, GridPlan, Statement, Usage

# A pairwise bill reads the home's trade with every peer.
PAIRWISE_BATCH = 10


class BillingRule:
    """What each home is charged for on one day. This base is the studies' rule: each meter reads its plan."""

    def __init__(self, plans: DayPlans) -> None:
        self.plans = plans

    def bill(self, home: Address) -> tuple[int, bytes]:
        """The amount for the ledger, and the digest of its lines."""
        lines = self.statement(home)
        return lines.total, statement_digest(self.salt(home), lines)

    def statement(self, home: Address) -> Statement:
        opening = self.plans.openings.get(home)
        return Statement.of(self.plans.view.tariff, opening.plan if opening else None, self.usage(home))

    def usage(self, home: Address) -> Usage:
        """A home without a readable plan is billed for its peer trades alone."""
        opening, nothing = self.plans.openings.get(home), (0,) * self.plans.view.status.slots
        plan = opening.plan if opening else GridPlan(nothing, nothing, nothing)
        return Usage.planned(plan, self.plans.earnings.get(home, Earnings()))

    def publications(self) -> list[Call]:
        """What must be on the chain before the bills, so that homes can check them."""
        return []

    def salt(self, home: Address) -> bytes:
        """A secret of the home's that hides the lines behind its bill's digest."""
        return self.plans.openings[home].salt if home in self.plans.openings else b""


def settlement_calls(
    contracts: Contracts,
    secret: bytes,
    day: int,
    homes: Sequence[Address],
    make_rule: Callable[[DayPlans], BillingRule] = BillingRule,
    batch: int = BATCH,
) -> list[Call]:
    """What is left to do of a day's settlement. `secret` opens what the homes sealed to the aggregator."""
    if contracts.status(day).settled:
        return []
    entries = contracts.read_many([Call("ledger", "entry", (day, home)) for home in homes])
    unbilled = [home for home, (billed, _) in zip(homes, entries, strict=True) if not billed]
    if contracts.protocol == "pairwise":  # Its contract works the bills out.
        return [Call("market", "settle", (day, *portion)) for portion in batches(unbilled, PAIRWISE_BATCH)]
    rule = make_rule(read_plans(contracts, day, secret))
    bills = [(home, *rule.bill(home)) for home in unbilled]
    collections, bills = _with_postings(contracts, day, bills)
    return [
        *rule.publications(),
        *(Call("accounts", "collect", (day, part)) for part, _ in batches(collections, batch) if part),
        *(Call("market", "settle", (day, *part)) for part in batches(bills, batch)),
    ]


def _with_postings(
    contracts: Contracts, day: int, bills: Sequence[tuple[Address, int, bytes]]
) -> tuple[list[tuple[Address, int]], list[tuple[Address, int, bytes]]]:
    """What the day's bills collect of the pending postings, and the bills with that added.

    A home with postings but no part in the day, such as one that has left, gets a bill of them alone.
    """
    homes = posted_homes(contracts)
    entries = contracts.read_many([Call("ledger", "entry", (day, home)) for home in homes])
    homes = [home for home, (billed, _) in zip(homes, entries, strict=True) if not billed]
    due = dict(zip(homes, pending(contracts, homes), strict=True))
    # A settlement that was cut off may have announced other amounts.
    announced = zip(homes, collected(contracts, day, homes), strict=True)
    collections = [(home, due[home]) for home, amount in announced if amount != due[home]]
    added = [(home, amount + due.pop(home, 0), digest) for home, amount, digest in bills]
    return collections, [*added, *((home, amount, POSTINGS_ONLY) for home, amount in due.items() if amount)]
