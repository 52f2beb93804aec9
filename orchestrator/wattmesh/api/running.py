"""Running a scenario."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from numbers import Integral, Real
from typing import Literal

from wattmesh import scenario as internal
from wattmesh.api.replays import Replay
from wattmesh.api.results import Comparison, Result
from wattmesh.api.scenarios import PathLike, Scenario, as_date, as_path, load
from wattmesh.replaying.options import ReplayOptions
from wattmesh.replaying.run import replay_scenario
from wattmesh.simulation.compare import compare_modes
from wattmesh.simulation.options import Options
from wattmesh.simulation.run import run_scenario
from wattmesh_core.errors import InputError


def replay(
    scenario: Scenario | PathLike,
    *,
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    chain: Literal["devnet", "none"] = "none",
    late_minutes: int | None = None,
    noise: float = 0.0,
    seed: int = 1,
    forecast: PathLike | None = None,
    false_bids: Mapping[str, float] | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Replay:
    """Live through recorded days with no sight ahead, as `wattmesh replay` does. Earlier days are history."""
    if chain not in ("devnet", "none"):
        raise InputError(f"there is no chain {chain!r}. Use one of: devnet, none.")
    if not isinstance(noise, Real):
        raise InputError(f"noise is {noise!r}. Give a share from 0 to 2, such as 0.4.")
    options = ReplayOptions(
        first=as_date(first_day),
        last=as_date(last_day),
        chain=chain == "devnet",
        late_minutes=_whole("late_minutes", late_minutes, 0, 15),
        noise=float(noise),
        seed=_whole("seed", seed, 0, 2**63) or 0,
        forecast=None if forecast is None else as_path(forecast),
        false_bids=dict(false_bids or {}),
        workers=_whole("workers", workers, 0, 256),
    )
    tell = progress or _ignore
    return Replay(
        replay_scenario(_unwrapped(scenario), options, lambda done, of: tell(f"Replayed day {done} of {of}."))
    )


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


def _unwrapped(scenario: Scenario | PathLike) -> internal.ScenarioData:
    return (scenario if isinstance(scenario, Scenario) else load(scenario))._scenario


def _ignore(_line: str) -> None:
    pass
