"""The twins of EnergyToken.sol and Ledger.sol."""

from collections import defaultdict
from collections.abc import Sequence

from wattmesh.twin.context import Context, RefusedError, require
from wattmesh.twin.registry import MemberRegistry
from wattmesh_core.account import NOBODY, Address

UNLIMITED = 2**256 - 1


class EnergyToken:
    def __init__(self, context: Context, registry: MemberRegistry) -> None:
        self._context = context
        self._registry = registry
        self.balances: defaultdict[Address, int] = defaultdict(int)
        self._supply = 0
        self._allowances: defaultdict[tuple[Address, Address], int] = defaultdict(int)

    def mint(self, accounts: Sequence[Address], amount: int) -> None:
        self._registry.only_aggregator()
        require(NOBODY not in accounts, "ERC20InvalidReceiver")
        require(self._supply + len(accounts) * amount <= UNLIMITED, "Panic")
        self._supply += len(accounts) * amount
        for account in accounts:
            self.balances[account] += amount
            self._context.emit("token", "Transfer", NOBODY, account, amount)

    def transfer(self, to: Address, amount: int) -> None:
        self.move(self._context.sender, to, amount)

    def approve(self, spender: Address, amount: int) -> None:
        require(spender != NOBODY, "ERC20InvalidSpender")
        self._allowances[self._context.sender, spender] = amount

    def collect(self, *_: object) -> None:
        raise RefusedError("NotLedger")

    def transfer_from(self, owner: Address, to: Address, amount: int) -> None:
        allowed = self._allowances[owner, self._context.sender]
        require(allowed >= amount, "ERC20InsufficientAllowance")
        require(owner != NOBODY, "ERC20InvalidApprover")
        self.move(owner, to, amount)
        if allowed != UNLIMITED:
            self._allowances[owner, self._context.sender] -= amount

    def balance_of(self, account: Address) -> int:
        return self.balances[account]

    def total_supply(self) -> int:
        return self._supply

    def move(self, source: Address, to: Address, amount: int) -> None:
        require(to != NOBODY, "ERC20InvalidReceiver")
        require(self.balances[source] >= amount, "ERC20InsufficientBalance")
        self.balances[source] -= amount
        self.balances[to] += amount
        self._context.emit("token", "Transfer", source, to, amount)


class Ledger:
    def __init__(self, context: Context, registry: MemberRegistry, token: EnergyToken, pool: Address) -> None:
        self._context = context
        self._registry = registry
        self._token = token
        self.pool = pool
        self._arrears: defaultdict[Address, int] = defaultdict(int)
        self._entries: dict[tuple[int, Address], int] = {}

    def bill(self, *_: object) -> None:
        raise RefusedError("NotMarket")

    def catch_up(self, home: Address) -> None:
        self._pay(home, self._arrears[home])

    def withdraw(self, to: Address, amount: int) -> None:
        self._registry.only_aggregator()
        require(amount <= self._token.balance_of(self.pool), "PoolTooSmall")
        self._token.move(self.pool, to, amount)

    def arrears(self, home: Address) -> int:
        return self._arrears[home]

    def entry(self, day: int, home: Address) -> tuple[bool, int]:
        return (day, home) in self._entries, self._entries.get((day, home), 0)

    def check_billable(self, day: int, homes: Sequence[Address]) -> None:
        """The checks of `Ledger.bill`, made up front because the twin cannot roll a batch back."""
        seen: set[Address] = set()
        for home in homes:
            require(self._registry.was_admitted(home), "NotMember")
            require((day, home) not in self._entries and home not in seen, "AlreadyBilled")
            seen.add(home)

    def enter(self, day: int, home: Address, amount: int, statement: bytes) -> None:
        """`Ledger.bill`, which only the market may call."""
        self._entries[day, home] = amount
        self._context.emit("ledger", "Billed", day, home, amount, statement)
        self._pay(home, self._arrears[home] + amount)

    def _pay(self, home: Address, owed: int) -> None:
        if owed > 0:
            paid = min(owed, self._token.balance_of(home))
            self._token.move(home, self.pool, paid)
            owed -= paid
        elif owed < 0:
            paid = min(-owed, self._token.balance_of(self.pool))
            self._token.move(self.pool, home, paid)
            owed += paid
        if owed != self._arrears[home]:
            self._arrears[home] = owed
            self._context.emit("ledger", "ArrearsChanged", home, owed)
