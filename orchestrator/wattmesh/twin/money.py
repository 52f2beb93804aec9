"""The twins of EnergyToken.sol and Ledger.sol."""

from collections import defaultdict
from collections.abc import Sequence

from wattmesh.twin.contract import World, require
from wattmesh.twin.registry import MemberRegistry
from wattmesh_agent.market.records import Address

NOBODY = "0x" + "00" * 20
UNLIMITED = 2**256 - 1


class EnergyToken:
    def __init__(self, world: World, registry: MemberRegistry) -> None:
        self._world = world
        self._registry = registry
        self.balances: defaultdict[Address, int] = defaultdict(int)
        self._allowances: defaultdict[tuple[Address, Address], int] = defaultdict(int)

    def mint(self, accounts: Sequence[Address], amount: int) -> None:
        self._registry.only_aggregator()
        for account in accounts:
            self.balances[account] += amount
            self._world.emit("token", "Transfer", NOBODY, account, amount)

    def transfer(self, to: Address, amount: int) -> None:
        self.move(self._world.sender, to, amount)

    def approve(self, spender: Address, amount: int) -> None:
        self._allowances[self._world.sender, spender] = amount

    def transfer_from(self, owner: Address, to: Address, amount: int) -> None:
        allowed = self._allowances[owner, self._world.sender]
        require(allowed >= amount, "ERC20InsufficientAllowance")
        self.move(owner, to, amount)
        if allowed != UNLIMITED:
            self._allowances[owner, self._world.sender] -= amount

    def balance_of(self, account: Address) -> int:
        return self.balances[account]

    def total_supply(self) -> int:
        return sum(self.balances.values())

    def move(self, source: Address, to: Address, amount: int) -> None:
        require(to != NOBODY, "ERC20InvalidReceiver")
        require(self.balances[source] >= amount, "ERC20InsufficientBalance")
        self.balances[source] -= amount
        self.balances[to] += amount
        self._world.emit("token", "Transfer", source, to, amount)


class Ledger:
    def __init__(self, world: World, registry: MemberRegistry, token: EnergyToken, pool: Address) -> None:
        self._world = world
        self._registry = registry
        self._token = token
        self._pool = pool
        self._arrears: defaultdict[Address, int] = defaultdict(int)
        self._entries: dict[tuple[int, Address], int] = {}

    def catch_up(self, home: Address) -> None:
        self._pay(home, self._arrears[home])

    def withdraw(self, to: Address, amount: int) -> None:
        self._registry.only_aggregator()
        require(amount <= self._token.balance_of(self._pool), "PoolTooSmall")
        self._token.move(self._pool, to, amount)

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
        self._world.emit("ledger", "Billed", day, home, amount, statement)
        self._pay(home, self._arrears[home] + amount)

    def _pay(self, home: Address, owed: int) -> None:
        if owed > 0:
            paid = min(owed, self._token.balance_of(home))
            self._token.move(home, self._pool, paid)
            owed -= paid
        elif owed < 0:
            paid = min(-owed, self._token.balance_of(self._pool))
            self._token.move(self._pool, home, paid)
            owed += paid
        if owed != self._arrears[home]:
            self._arrears[home] = owed
            self._world.emit("ledger", "ArrearsChanged", home, owed)
