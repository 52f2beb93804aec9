"""Settling a day: one path for studies and services, which differ only in their billing rule."""

from collections.abc import Callable, Mapping, Sequence

from wattmesh.aggregator.billing.plans import DayPlans, read_plans
from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Prices
from wattmesh_core.market.commitment import statement_digest
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.postings import POSTINGS_ONLY
from wattmesh_core.market.records import BATCH, Call, batches
from wattmesh_core.market.statement import Earnings, GridPlan, Statement, Usage

# A pairwise bill reads the home's trade with every peer.
PAIRWISE_BATCH = 10


class BillingRule:
    """What each home is charged for on one day. This base is the studies' rule: each meter reads its plan."""

    def __init__(self, plans: DayPlans, prices: Mapping[Address, Prices] | None = None) -> None:
        """`prices` are those of the homes' own suppliers."""
        self.plans, self._prices = plans, prices or {}

    def bill(self, home: Address) -> tuple[int, bytes]:
        """The amount for the ledger, and the digest of its lines. Without a plan, only peer trades count."""
        plan, nothing = self.plans.plan_of(home), (0,) * self.plans.view.status.slots
        earnings = self.plans.earnings.get(home, Earnings())
        usage = Usage.planned(plan or GridPlan(nothing, nothing, nothing), earnings)
        tariff, own = self.plans.view.tariff, self._prices.get(home)
        lines = Statement.of(own.in_place_of(tariff) if own else tariff, plan, usage)
        return lines.total, statement_digest(self.salt(home), lines)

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
    unbilled = _unbilled(contracts, day, homes)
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


def _unbilled(contracts: Contracts, day: int, homes: Sequence[Address]) -> list[Address]:
    return [
        home for home, (billed, _) in contracts.read_each("ledger", "entry", homes, day).items() if not billed
    ]


def _with_postings(
    contracts: Contracts, day: int, bills: Sequence[tuple[Address, int, bytes]]
) -> tuple[list[tuple[Address, int]], list[tuple[Address, int, bytes]]]:
    """What the day's bills collect of the pending postings, and the bills with that added.

    A home with postings but no part in the day, such as one that has left, gets a bill of them alone.
    """
    homes = _unbilled(contracts, day, contracts.read("accounts", "homes"))
    due = contracts.read_each("accounts", "pending", homes)
    # A settlement that was cut off may have announced other amounts.
    announced = contracts.read_each("accounts", "collected", homes, day)
    collections = [(home, amount) for home, amount in due.items() if amount != announced[home]]
    added = [(home, amount + due.pop(home, 0), digest) for home, amount, digest in bills]
    return collections, [*added, *((home, amount, POSTINGS_ONLY) for home, amount in due.items() if amount)]
