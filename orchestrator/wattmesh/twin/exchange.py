"""The twin of Exchange.sol."""

from math import isqrt
from typing import NamedTuple

from wattmesh.twin import anderson
from wattmesh_core.market.exchange import DEPTH, Signal
from wattmesh_core.market.fixed import ONE, clamp64, divide_towards_zero, worth

MAX_RHO_CHANGES = 12


class Sums(NamedTuple):
    homes: int
    sold: list[int]
    products: list[int]

    def split(self) -> tuple[int, int]:
        together = sum(total * total for total in self.sold) // self.homes
        return together, max(0, self.products[0] - together)


class Exchange:
    def __init__(self, rho: int, price: list[int], *, warm_up: bool) -> None:
        self.signal = Signal(rho, 0, [0] * DEPTH, price, [0] * len(price))
        self.warm_up = warm_up
        self._plain_prices: list[list[int]] = []
        self._gram: list[list[int]] = []
        self._rho_changes = 0

    def residuals(self, sums: Sums) -> tuple[int, int]:
        mean_square = sums.split()[1] // sums.homes // len(sums.sold)
        return max(map(abs, sums.sold)) // sums.homes, self.signal.rho * isqrt(mean_square) // ONE

    def advance(self, sums: Sums, *, last: bool) -> None:
        rho, depth = self.signal.rho, self.signal.depth
        falls = [divide_towards_zero(rho * total, ONE * sums.homes) for total in sums.sold]
        plain = [clamp64(price - fall) for price, fall in zip(self.signal.price, falls, strict=True)]
        self._plain_prices = [plain, *self._plain_prices[:depth]]
        mix, next_depth = [ONE] + [0] * (DEPTH - 1), 0
        if last or self.warm_up:
            pass
        elif depth > 1 and sums.products[0] > 4 * self._gram[0][0]:
            mix[:2] = 0, ONE
        elif depth > 0 and (factor := self._rebalancing(sums)):
            rho = clamp64(3 * rho) if factor > 0 else max(1, rho // 3)
            self._rho_changes += 1
        else:
            older = [[sums.products[i + 1], *self._gram[i][:depth]] for i in range(depth)]
            self._gram = [sums.products[: depth + 1], *older]
            mix, next_depth = anderson.weights(self._gram), min(depth + 1, DEPTH - 1)
        self.warm_up = False
        by_slot = zip(*self._plain_prices, strict=True)
        price = [clamp64(divide_towards_zero(worth(prices, mix[: depth + 1]), ONE)) for prices in by_slot]
        self.signal = Signal(rho, next_depth, mix, price, sums.sold)

    def _rebalancing(self, sums: Sums) -> int:
        """1 to raise rho, -1 to lower it, 0 to leave it."""
        if 2 * sums.products[0] <= self._gram[0][0] or self._rho_changes == MAX_RHO_CHANGES:
            return 0
        together, apart = sums.split()
        return 1 if together > 10 * apart else -1 if apart > 100 * together else 0
