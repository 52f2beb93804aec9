"""The twin of Anderson.sol."""

from math import isqrt

from wattmesh_core.market.exchange import DEPTH
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.fixed import divide_towards_zero as divide

UNIT = 10**18
# As in the contract. Judgements: a larger ridge or a lower bound mixes more safely, and gains less.
RIDGE = 10**15
MAX_WEIGHT = 1000 * ONE


def weights(gram: list[list[int]]) -> list[int]:
    raw, others = _solve(gram), []
    if (total := sum(raw)) > 0:
        others = [divide(value * ONE, total) for value in raw[1:]]
    if any(abs(weight) > MAX_WEIGHT for weight in others):
        others = []
    return [ONE - sum(others), *others] + [0] * (DEPTH - 1 - len(others))


def _solve(gram: list[list[int]]) -> list[int]:
    """Empty where the contract gives up."""
    rows = range(len(gram))
    if any(gram[i][i] <= 0 for i in rows):
        return []
    norms = [isqrt(gram[i][i] * UNIT) for i in rows]
    scales = [min(norms) * UNIT // norm for norm in norms]
    a = [[divide(gram[i][j] * UNIT * UNIT, norms[i] * norms[j]) for j in rows] for i in rows]
    if any(abs(entry) > 2 * UNIT for row in a for entry in row):
        return []
    for i in rows:
        a[i][i] += RIDGE
    x = list(scales)
    for k in rows:
        for i in rows[k + 1 :]:
            for j in rows[k + 1 :]:
                a[i][j] -= divide(a[i][k] * a[k][j], a[k][k])
            if a[i][i] < RIDGE // 2:
                return []
            x[i] -= divide(a[i][k] * x[k], a[k][k])
    for i in reversed(rows):
        x[i] = divide(x[i] * UNIT - sum(a[i][j] * x[j] for j in rows[i + 1 :]), a[i][i])
    return [divide(value * scale, UNIT) for value, scale in zip(x, scales, strict=True)]
