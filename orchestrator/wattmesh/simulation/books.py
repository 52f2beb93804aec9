"""Each home's running totals, held against what the contracts say."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING

from wattmesh.simulation.result import DayResult, HomeResult
from wattmesh_agent.errors import WattmeshError
from wattmesh_agent.market.board import Board
from wattmesh_agent.market.fixed import TOKEN
from wattmesh_agent.market.records import Address, Call
from wattmesh_agent.market.statement import Statement

if TYPE_CHECKING:
    from wattmesh.simulation.street import Evening

# A loss below this share of a home's stand-alone cost is within the stop test's tolerance.
NEGLIGIBLE_LOSS = 1e-3


class Books:
    def __init__(self, board: Board, addresses: Mapping[str, Address], opening_balance: int) -> None:
        self._board = board
        self._addresses = addresses
        self._opening_balance = opening_balance
        self._evenings: dict[str, list[Evening]] = {home: [] for home in addresses}
        self._warnings: list[str] = []

    def enter(self, day: date, evenings: Mapping[str, "Evening"]) -> None:
        someone_trades = any(evening.outcome.trading for evening in evenings.values())
        for home, history in self._evenings.items():
            history.append(evenings[home])
            outcome = evenings[home].outcome
            self._warnings += [f"{day}: {shortfall.message}" for shortfall in outcome.plan.shortfalls]
            if someone_trades and not outcome.trading:
                self._warnings.append(
                    f"{day}: {home} missed a deadline and keeps its stand-alone plan. Raise --round-seconds."
                )

    def close(self) -> tuple[HomeResult, ...]:
        """Raises unless each balance on the chain has moved by exactly the bills that the home worked out."""
        accounts = list(self._addresses.values())
        balances = self._board.read_many([Call("token", "balanceOf", (account,)) for account in accounts])
        arrears = self._board.read_many([Call("ledger", "arrears", (account,)) for account in accounts])
        homes = tuple(
            self._total(home, balance) for home, balance in zip(self._addresses, balances, strict=True)
        )
        for home, owed in zip(homes, arrears, strict=True):
            charged = home.opening_balance - home.balance + owed
            if charged != home.statement.total:
                raise WattmeshError(
                    f"{home.id} was charged {charged / TOKEN}, but its bills come to {home.bill}."
                )
            if owed:
                self._warnings.append(
                    f"{home.id} has arrears of {owed / TOKEN:.2f}. Check the units of its series."
                )
        return homes

    def warnings(self, days: Sequence[DayResult], homes: Sequence[HomeResult]) -> list[str]:
        warnings = self._warnings + [
            f"{day.slots.date}: no agreement in {day.rounds} rounds; homes keep their stand-alone plans."
            for day in days
            if not day.converged
        ]
        if any(day.tariff.peer_price is not None and day.clearing_price is not None for day in days):
            losers = [home for home in homes if home.saving < -NEGLIGIBLE_LOSS * abs(home.baseline_cost)]
            if losers:
                named = ", ".join(f"{home.id} (by {-home.saving:.2f})" for home in losers)
                warnings.append(
                    f"at the fixed peer_price these homes do worse than alone: {named}. "
                    "Remove peer_price to pay at the clearing price."
                )
        return warnings

    def _total(self, home: str, balance: int) -> HomeResult:
        history = self._evenings[home]
        lines = zip(*(evening.outcome.statement for evening in history), strict=True)
        return HomeResult(
            id=home,
            address=self._addresses[home],
            statement=Statement(*map(sum, lines)),
            discomfort=sum(evening.outcome.plan.discomfort for evening in history),
            baseline_bill=sum(evening.baseline_bill for evening in history),
            baseline_discomfort=sum(evening.baseline_discomfort for evening in history),
            opening_balance=self._opening_balance,
            balance=balance,
        )
