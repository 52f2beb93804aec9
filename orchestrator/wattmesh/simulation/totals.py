"""Each home's running totals, held against what the contracts say."""

from collections.abc import Mapping, Sequence
from datetime import date

from wattmesh.simulation.homes import HomeDay
from wattmesh.simulation.result import DayResult, HomeResult
from wattmesh_core.account import Address
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.statement import Statement

# A loss below this share of a home's stand-alone cost is within the stop test's tolerance.
NEGLIGIBLE_LOSS = 1e-3


class Totals:
    def __init__(self, contracts: Contracts, addresses: Mapping[str, Address], opening_balance: int) -> None:
        self._contracts = contracts
        self._addresses = addresses
        self._opening_balance = opening_balance
        self._home_days: dict[str, list[HomeDay]] = {home: [] for home in addresses}
        self._warnings: list[str] = []

    def enter(self, day: date, home_days: Mapping[str, HomeDay]) -> None:
        someone_trades = any(home_day.outcome.trading for home_day in home_days.values())
        for home, history in self._home_days.items():
            history.append(home_days[home])
            outcome = home_days[home].outcome
            self._warnings += [f"{day}: {shortfall.message}" for shortfall in outcome.plan.shortfalls]
            if someone_trades and not outcome.trading:
                self._warnings.append(
                    f"{day}: {home} missed a deadline and keeps its stand-alone plan. Raise --round-seconds."
                )

    def close(self) -> tuple[HomeResult, ...]:
        """Raises unless each balance on the chain has moved by exactly the bills that the home worked out."""
        accounts = list(self._addresses.values())
        balances = self._contracts.read_each("token", "balanceOf", accounts)
        arrears = self._contracts.read_each("ledger", "arrears", accounts)
        homes = tuple(self._total(home, balances[address]) for home, address in self._addresses.items())
        for home in homes:
            owed = arrears[home.address]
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
        history = self._home_days[home]
        lines = zip(*(home_day.outcome.statement for home_day in history), strict=True)
        return HomeResult(
            id=home,
            address=self._addresses[home],
            statement=Statement(*map(sum, lines)),
            discomfort=sum(home_day.outcome.plan.discomfort for home_day in history),
            baseline_bill=sum(home_day.baseline_bill for home_day in history),
            baseline_discomfort=sum(home_day.baseline_discomfort for home_day in history),
            opening_balance=self._opening_balance,
            balance=balance,
        )
