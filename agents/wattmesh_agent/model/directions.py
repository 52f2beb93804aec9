"""Keeps opposed flows apart: no charging while discharging, and no heating while cooling, in one slot.

The rule is not convex, so programs leave it out. A solution breaks it only where energy is worth nothing or
less. The opposed flows are then netted, which keeps every level and temperature, and the energy that this
frees is spilled. Where there is too little of the home's own energy to spill, the weaker flow is held at zero
and the program is solved again. At negative prices that gives the best plan for those directions, which need
not be the best of all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wattmesh_agent.devices.part import Opposed
from wattmesh_agent.model.compiler import Layout
from wattmesh_agent.model.solver import Indices, Solution
from wattmesh_core.day import Vector

_NEGLIGIBLE_KWH = 1e-7
_TIE_KWH = 1e-9
_SPARING_PASSES = 4


@dataclass(frozen=True)
class OpposedFlows:
    """Where opposed flows lie in a program. Entry `i` of each array is about one pair in one slot."""

    forward: Indices
    backward: Indices
    own: Indices
    """The home's use of its renewables in that slot."""
    rate: Vector
    backward_load: Vector

    @classmethod
    def locate(cls, homes: Sequence[tuple[Sequence[Opposed], Layout, int]]) -> "OpposedFlows":
        """Find the flows of these homes, each given with its layout and the column at which it starts."""
        pairs = [(pair, layout, first) for opposed, layout, first in homes for pair in opposed]
        slot = np.arange(homes[0][1]["own_kwh"].stop - homes[0][1]["own_kwh"].start)

        def columns(name: Callable[[Opposed], str]) -> Indices:
            starts = [first + layout[name(pair)].start for pair, layout, first in pairs]
            return np.add.outer(np.array(starts, dtype=np.intp), slot).ravel()

        return cls(
            forward=columns(lambda pair: pair.forward),
            backward=columns(lambda pair: pair.backward),
            own=columns(lambda _: "own_kwh"),
            rate=np.repeat([pair.rate for pair, _, _ in pairs], len(slot)),
            backward_load=np.repeat([pair.backward_load for pair, _, _ in pairs], len(slot)),
        )


def solve_one_way(flows: OpposedFlows, solve_without: Callable[[Indices], Solution]) -> Solution:
    """A solution with no opposed flows. `solve_without` solves with the given columns held at zero."""
    stopped = np.empty(0, dtype=np.intp)
    for attempt in range(_SPARING_PASSES + 1):
        solution = solve_without(stopped)
        x = solution.x.copy()
        forward, backward = x[flows.forward], x[flows.backward]
        net = forward - flows.rate * backward
        x[flows.forward], x[flows.backward] = np.maximum(net, 0.0), np.maximum(-net, 0.0) / flows.rate
        freed = forward - x[flows.forward] + flows.backward_load * (backward - x[flows.backward])
        np.subtract.at(x, flows.own, freed)
        wasting = x[flows.own] < -_NEGLIGIBLE_KWH
        if not wasting.any():
            x[flows.own] = np.maximum(x[flows.own], 0.0)
            return replace(solution, x=x)
        # A pin can move the wasting to another slot, so the last pass fixes every open direction.
        still_open = ~np.isin(flows.forward, stopped) & ~np.isin(flows.backward, stopped)
        pinned = still_open if attempt == _SPARING_PASSES else wasting & (freed > _NEGLIGIBLE_KWH / 10)
        weaker = np.where(net > -_TIE_KWH, flows.backward, flows.forward)
        stopped = np.concatenate([stopped, weaker[pinned]])
    return solve_without(stopped)
