"""What `status`, the page and a service's start cost after a history of a given length."""

from contextlib import closing
from datetime import UTC, date, datetime, time
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlsplit

import psutil

from wattmesh.aggregator.status.overview import overview
from wattmesh.bench.street import add_day, configure, founded, seconds_until, service
from wattmesh.devnet import Devnet
from wattmesh_core.account import Signer
from wattmesh_core.calendar import DAY
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.records import Call, batches
from wattmesh_core.service.clock import set_clock
from wattmesh_core.service.health import last_beat

LAST_DAY = date(2026, 1, 7)
REPORTED_DAYS = 7
"""The last days have real readings and settlements. Earlier ones have only their bills."""
TRIES = 3


def measure(homes: int, days: int) -> dict[str, float]:
    """Times are the least of a few tries."""
    with TemporaryDirectory() as name, Devnet.start(1) as devnet:
        folder, signers = Path(name), [Signer() for _ in range(homes)]
        set_clock(folder / "clock.json", datetime.combine(LAST_DAY + DAY, time(1), UTC).timestamp(), 0)
        configure(folder, "agent", devnet.rpc, signers[0], home={"id": "home"}, meter={"synthetic": {}})
        operator = founded(configure(folder, "aggregator", devnet.rpc, Signer(), page={"port": 0}), signers)
        with operator.community() as community:
            funded = [*(signer.address for signer in signers), community.addresses["ledger"]]
            community.transact(operator.signer, Call("token", "mint", (funded, 10 * days * TOKEN)))
            for back in reversed(range(REPORTED_DAYS, days)):
                day = add_day(community, operator, LAST_DAY - back * DAY, [])
                bills = [(signer.address, TOKEN, day.to_bytes(32)) for signer in signers]
                calls = [Call("market", "settle", (day, *part)) for part in batches(bills)]
                community.transact(operator.signer, *calls)
            for back in reversed(range(REPORTED_DAYS)):
                add_day(community, operator, LAST_DAY - back * DAY, signers)
        with service("aggregator", "run", operator.path):
            seconds_until(lambda: str(LAST_DAY) in _page(folder))
        runs = [_trial(folder, devnet.rpc[0]) for _ in range(TRIES)]
    return {key: (max if key.endswith("_mb") else min)(run[key] for run in runs) for key in runs[0]}


def _trial(folder: Path, rpc: str) -> dict[str, float]:
    figures = {"status_seconds": seconds_until(lambda: overview([rpc], None))}
    with service("aggregator", "run", folder / "aggregator.yaml") as pid:
        figures["aggregator_seconds"] = start = seconds_until(
            lambda: last_beat(folder / "aggregator")["chain"]
        )
        figures["first_page_seconds"] = start + seconds_until(lambda: str(LAST_DAY) in _page(folder))
        figures["page_seconds"] = seconds_until(lambda: _page(folder))
        figures["aggregator_mb"] = psutil.Process(pid).memory_info().rss / 2**20
    with service("agent", folder / "agent.yaml") as pid:
        figures["agent_seconds"] = seconds_until(lambda: _is_billed(last_beat(folder / "agent")))
        figures["agent_mb"] = psutil.Process(pid).memory_info().rss / 2**20
    return figures


def _is_billed(beat: dict[str, Any]) -> bool:
    return bool(beat["chain"] and beat["state"]["bill_date"] == str(LAST_DAY))


def _page(folder: Path) -> str:
    with closing(HTTPConnection(urlsplit(last_beat(folder / "aggregator")["page"]).netloc)) as connection:
        connection.request("GET", "/")
        return connection.getresponse().read().decode()
