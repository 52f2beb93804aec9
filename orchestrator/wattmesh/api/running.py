"""Running a scenario."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Literal

from wattmesh import scenario as internal
from wattmesh.api.results import Comparison, Result
from wattmesh.api.scenarios import PathLike, Scenario, load
from wattmesh.simulation.compare import compare_modes
from wattmesh.simulation.options import Options
from wattmesh.simulation.run import run_scenario
from wattmesh_agent.errors import InputError


def run(
    scenario: Scenario | PathLike,
    *,
    mode: Literal["bs1", "bs2", "bs3", "tem"] = "tem",
    chain: Literal["devnet", "none"] = "devnet",
    rpc: str | Sequence[str] = (),
    protocol: Literal["pooled", "pairwise"] | None = None,
    max_rounds: int | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Plan, agree and pay each day, as `wattmesh run` does. `progress`, such as `print`, gets its lines."""
    options = replace(
        _options(protocol, max_rounds, workers),
        mode=mode,
        chain=chain,
        rpc=(rpc,) if isinstance(rpc, str) else tuple(rpc),
    )
    loaded = _unwrapped(scenario)
    return Result(loaded, options, {mode: run_scenario(loaded, options, progress or _ignore)})


def compare(
    scenario: Scenario | PathLike,
    *,
    protocol: Literal["pooled", "pairwise"] | None = None,
    max_rounds: int | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Comparison:
    """Run the four modes off the chain, each beside a central solve, as `wattmesh compare` does."""
    options, loaded = _options(protocol, max_rounds, workers), _unwrapped(scenario)
    return Comparison(loaded, options, compare_modes(loaded, options, progress or _ignore))


def _options(protocol: str | None, max_rounds: int | None, workers: int | None) -> Options:
    return Options(
        protocol=protocol,
        max_rounds=_whole("max_rounds", max_rounds, 1, 60_000),
        workers=_whole("workers", workers, 0, 256),
    )


def _whole(name: str, value: object, least: int, most: int) -> int | None:
    if value is None:
        return None
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}, or None.")
    return int(value)


def _unwrapped(scenario: Scenario | PathLike) -> internal.Scenario:
    return (scenario if isinstance(scenario, Scenario) else load(scenario))._scenario


def _ignore(_line: str) -> None:
    pass
