"""How to run a scenario."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Mode(NamedTuple):
    vertical: bool
    trading: bool
    baseline: str
    """The mode that savings are measured against: the same, less its last market."""
    meaning: str


MODES = {
    "bs1": Mode(False, False, "bs1", "no markets"),
    "bs2": Mode(True, False, "bs1", "feed-in and demand response"),
    "bs3": Mode(False, True, "bs1", "peer trades"),
    "tem": Mode(True, True, "bs2", "all markets"),
}
PROTOCOLS = ("pooled", "pairwise")


@dataclass(frozen=True, kw_only=True)
class Options:
    mode: str = "tem"
    protocol: str | None = None
    """None takes the default."""
    chain: str = "devnet"
    """"devnet" or "none". `rpc` takes the devnet's place."""
    rpc: tuple[str, ...] = ()
    key_file: Path | None = None
    """The aggregator's key. None makes a fresh one."""
    validators: int = 4
    node_binary: Path | None = None
    workers: int | None = None
    """Processes for the homes. None takes one a core; 0 solves in this process."""
    max_rounds: int | None = None
    round_seconds: int | None = None
    rho: float | None = None
    fading_rho: bool = False


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
