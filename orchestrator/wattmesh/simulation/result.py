"""What a run found. Money is in the scenario's currency."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from wattmesh_agent.model.plan import Plan
from wattmesh_core.day import DayTariff, Slots, Vector
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.market.records import Residuals
from wattmesh_core.market.statement import Statement

FORMAT_VERSION = 1
# The other lines of a statement are zero where each meter reads the plan.
_PLANNED_LINES = ("energy", "peak", "feed_in", "demand_response", "peer", "balancing")


@dataclass(frozen=True)
class ChainFigures:
    chain_id: int
    first_block: int
    blocks: int
    transactions: int
    gas: int
    """Of all blocks made during the run, as is `bytes`."""
    bytes: int
    contracts: Mapping[str, str]
    accounts: Mapping[str, str]
    """By home id."""


@dataclass(frozen=True)
class DayResult:
    slots: Slots
    tariff: DayTariff
    converged: bool
    rounds: int
    seconds: float
    """From publishing the tariff to the last payment."""
    residuals: tuple[Residuals, ...]
    clearing_price: Vector | None
    """None on a day without peer trades."""
    max_imbalance_kwh: float
    """The most that the homes' net sales, summed, miss zero by in any slot."""
    plans: Mapping[str, Plan]
    statements: Mapping[str, Statement]

    @property
    def total_cost(self) -> float:
        money = sum(statement.total for statement in self.statements.values())
        return money / TOKEN + sum(plan.discomfort for plan in self.plans.values())


@dataclass(frozen=True)
class HomeResult:
    """One home over all days. The baseline is the same home in `RunResult.baseline_mode`."""

    id: str
    address: str
    statement: Statement
    discomfort: float
    baseline_bill: float
    baseline_discomfort: float
    opening_balance: int
    balance: int
    """Read from the token contract after the last settlement, in its smallest unit."""

    @property
    def bill(self) -> float:
        return self.statement.total / TOKEN

    @property
    def cost(self) -> float:
        return self.bill + self.discomfort

    @property
    def baseline_cost(self) -> float:
        return self.baseline_bill + self.baseline_discomfort

    @property
    def saving(self) -> float:
        """In money and comfort together."""
        return self.baseline_cost - self.cost

    @property
    def bill_saving(self) -> float:
        return self.baseline_bill - self.bill


@dataclass(frozen=True)
class RunResult:
    scenario: str
    currency: str
    synthetic: bool
    mode: str
    baseline_mode: str
    protocol: str
    days: tuple[DayResult, ...]
    homes: tuple[HomeResult, ...]
    warnings: tuple[str, ...]
    chain: ChainFigures | None
    """None for a run off the chain."""

    @property
    def total_cost(self) -> float:
        return sum(home.cost for home in self.homes)

    @property
    def total_bill(self) -> float:
        return sum(home.bill for home in self.homes)

    @property
    def converged(self) -> bool:
        return all(day.converged for day in self.days)

    @property
    def rounds(self) -> int:
        return sum(day.rounds for day in self.days)

    @property
    def max_imbalance_kwh(self) -> float:
        return max(day.max_imbalance_kwh for day in self.days)

    def to_json(self) -> dict[str, Any]:
        names = ("scenario", "currency", "synthetic", "mode", "baseline_mode", "protocol", "total_cost")
        more = ("total_bill", "converged", "rounds", "max_imbalance_kwh")
        return {
            "version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in names + more},
            "warnings": list(self.warnings),
            "homes": [_home_json(home) for home in self.homes],
            "days": [_day_json(day) for day in self.days],
            "chain": asdict(self.chain) if self.chain else {"blocks": 0, "transactions": 0},
        }


def _home_json(home: HomeResult) -> dict[str, Any]:
    names = ("id", "cost", "bill", "discomfort", "baseline_cost", "baseline_bill", "saving", "bill_saving")
    return {
        **{name: getattr(home, name) for name in names},
        "statement": {line: getattr(home.statement, line) / TOKEN for line in _PLANNED_LINES},
        "opening_balance": home.opening_balance / TOKEN,
        "balance": home.balance / TOKEN,
    }


def _day_json(day: DayResult) -> dict[str, Any]:
    return {
        "date": day.slots.date.isoformat(),
        "slots": len(day.slots),
        "total_cost": day.total_cost,
        "converged": day.converged,
        "rounds": day.rounds,
        "max_imbalance_kwh": day.max_imbalance_kwh,
        "clearing_price": None if day.clearing_price is None else day.clearing_price.tolist(),
        "imbalance_kwh_by_round": [residuals.imbalance / ONE for residuals in day.residuals],
    }
