"""What `status`, the page and a service's start cost after a history of a given length."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, date, datetime
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import psutil
import yaml

from wattmesh.aggregator.days.opening import opening_calls
from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.status.overview import overview
from wattmesh.devnet import Devnet
from wattmesh_core.account import Signer
from wattmesh_core.billing.readings import Readings, report_call
from wattmesh_core.calendar import DAY, slots_of
from wattmesh_core.chain.community import Community
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.records import Call, batches, day_number
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.service.clock import set_clock
from wattmesh_core.service.health import last_beat

LAST_DAY = date(2026, 1, 7)
REPORTED_DAYS = 7
"""The last days have real readings and settlements. Earlier ones have only their bills."""
TRIES = 3
PATIENCE_SECONDS = 600


def measure(homes: int, days: int) -> dict[str, float]:
    """Times are the least of a few tries."""
    with TemporaryDirectory() as name, Devnet.start(1) as devnet:
        folder, signers = Path(name), [Signer() for _ in range(homes)]
        operator = _configure(folder, devnet.rpc[0], signers[0])
        operator.found()
        operator.admit(addresses := [signer.address for signer in signers])
        with operator.community() as community:
            funded = [*addresses, community.addresses["ledger"]]
            community.transact(operator.signer, Call("token", "mint", (funded, 10 * days * TOKEN)))
            for back in reversed(range(days)):
                _add_day(
                    operator, community, signers, LAST_DAY - back * DAY, is_reported=back < REPORTED_DAYS
                )
        with _service(folder, "aggregator", "run"):
            _await(lambda: str(LAST_DAY) in _page(folder))
        runs = [_trial(folder, devnet.rpc[0]) for _ in range(TRIES)]
    return {key: (max if key.endswith("_mb") else min)(run[key] for run in runs) for key in runs[0]}


def _configure(folder: Path, rpc: str, home: Signer) -> Operator:
    morning = datetime(LAST_DAY.year, LAST_DAY.month, LAST_DAY.day, 1, tzinfo=UTC) + DAY
    set_clock(folder / "clock.json", morning.timestamp(), 0)
    own: dict[str, dict[str, Any]] = {
        "aggregator": {"page": {"port": 0}},
        "agent": {"home": {"id": "home"}, "meter": {"synthetic": {}}},
    }
    for (name, keys), signer in zip(own.items(), (Signer(), home), strict=True):
        signer.save(folder / f"{name}.key")
        keys |= {
            "version": 2,
            "rpc": rpc,
            "key_file": f"{name}.key",
            "state_dir": name,
            "clock_file": "clock.json",
        }
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(keys))
    return Operator(folder / "aggregator.yaml")


def _add_day(
    operator: Operator, community: Community, signers: list[Signer], day: date, *, is_reported: bool
) -> None:
    number, slots = day_number(day), slots_of(day, operator.config.zone, 60)
    tariff, terms = ChainTariff.of(slots, operator.config.tariff.for_day(slots)), LiveTerms(30, True)
    calls = opening_calls(
        community,
        number,
        tariff,
        terms if is_reported else None,
        max_rounds=0,
        join_seconds=1,
        round_seconds=1,
    )
    if not is_reported:
        bills = [(signer.address, TOKEN, number.to_bytes(32)) for signer in signers]
        calls += [Call("market", "settle", (number, *part)) for part in batches(bills)]
    community.transact(operator.signer, *calls)
    if is_reported:
        key, chance = community.read("registry", "sealingKey"), np.random.default_rng(number)
        readings = (Readings.of(bytes(32), chance.normal(0.2, 1, len(slots))).encode() for _ in signers)
        community.attempt(
            [(s, report_call(r, key, number, s.address)) for s, r in zip(signers, readings, strict=True)]
        )


def _trial(folder: Path, rpc: str) -> dict[str, float]:
    figures = {"status_seconds": _await(lambda: overview([rpc], None))}
    with _service(folder, "aggregator", "run") as process:
        figures["aggregator_seconds"] = _await(lambda: last_beat(folder / "aggregator")["chain"])
        figures["first_page_seconds"] = figures["aggregator_seconds"] + _await(
            lambda: str(LAST_DAY) in _page(folder)
        )
        figures["page_seconds"] = _await(lambda: _page(folder))
        figures["aggregator_mb"] = process.memory_info().rss / 2**20
    with _service(folder, "agent") as process:
        figures["agent_seconds"] = _await(
            lambda: (
                last_beat(folder / "agent")["state"]["bill_date"] == str(LAST_DAY)
                and last_beat(folder / "agent")["chain"]
            )
        )
        figures["agent_mb"] = process.memory_info().rss / 2**20
    return figures


@contextmanager
def _service(folder: Path, *words: str) -> Iterator[psutil.Process]:
    command = [sys.executable, "-m", "wattmesh", *words, str(folder / f"{words[0]}.yaml")]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.kill()


def _page(folder: Path) -> str:
    with closing(HTTPConnection(urlsplit(last_beat(folder / "aggregator")["page"]).netloc)) as connection:
        connection.request("GET", "/")
        return connection.getresponse().read().decode()


def _await(condition: Callable[[], object]) -> float:
    """The seconds until it holds."""
    began = time.monotonic()
    while time.monotonic() - began < PATIENCE_SECONDS:
        with suppress(WattmeshError):
            if condition():
                return time.monotonic() - began
        time.sleep(0.05)
    raise WattmeshError(f"a service was not ready after {PATIENCE_SECONDS} s. Try fewer --homes.")
