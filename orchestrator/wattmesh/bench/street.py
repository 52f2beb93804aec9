"""A made-up community for the benchmarks: its services' files and processes, and its days of readings."""

import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from wattmesh.aggregator.days.opening import opening_calls
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import Signer
from wattmesh_core.billing.readings import Readings, report_call
from wattmesh_core.calendar import slots_of
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.commitment import SALT_BYTES
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.records import day_number
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.market.versions import NEWEST

WATTMESH = (sys.executable, "-P", "-m", "wattmesh")
PATIENCE_SECONDS = 600


def configure(folder: Path, name: str, rpc: Sequence[str], signer: Signer, **keys: Any) -> Path:
    """A service's key and config. Its state goes into the folder `name`, and its clock is clock.json."""
    signer.save(folder / f"{name}.key")
    keys |= {"key_file": f"{name}.key", "state_dir": name, "clock_file": "clock.json"}
    (path := folder / f"{name}.yaml").write_text(yaml.safe_dump({"version": NEWEST, "rpc": [*rpc], **keys}))
    return path


def founded(config: Path, homes: Sequence[Signer]) -> Operator:
    operator = Operator(config)
    operator.found()
    operator.admit([home.address for home in homes])
    return operator


@contextmanager
def service(*words: str | Path) -> Iterator[int]:
    """The id of the command's process, for as long as the block lasts."""
    with subprocess.Popen([*WATTMESH, *words], stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.kill()


def seconds_until(condition: Callable[[], object]) -> float:
    began = time.monotonic()
    while time.monotonic() - began < PATIENCE_SECONDS:
        with suppress(WattmeshError):
            if condition():
                return time.monotonic() - began
        time.sleep(0.05)
    raise WattmeshError(f"a service made no progress in {PATIENCE_SECONDS} s. Try fewer --homes.")


def add_day(contracts: Contracts, operator: Operator, day: date, reporters: Sequence[Signer]) -> int:
    """Open a day without rounds, and return its number. With `reporters`, it has their readings to share."""
    config, number = operator.config, day_number(day)
    slots, key = slots_of(day, config.zone, config.slot_minutes), contracts.read("registry", "sealingKey")
    tariff = ChainTariff.of(slots, config.tariff.for_day(slots))
    live = LiveTerms(30, simulated_clock=True) if reporters else None
    opening = opening_calls(contracts, number, tariff, live, max_rounds=0, join_seconds=1, round_seconds=1)
    contracts.transact(operator.signer, *opening)
    chance, reports = np.random.default_rng(number), []
    for home in reporters:
        net = chance.normal(0.3, 1, len(slots))
        readings = Readings.of(secrets.token_bytes(SALT_BYTES), net, bytes(len(slots)))
        reports.append((home, report_call(readings.encode(), key, number, home.address)))
    contracts.attempt(reports)
    return number
