"""The live market's benchmark: a home's curve, a large clearing on a chain, and an agent's memory."""

import gc
import re
import statistics
import tempfile
import time
from contextlib import ExitStack
from datetime import date, datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.aggregator.community.founding import found
from wattmesh.aggregator.days.opening import opening_calls
from wattmesh.bench.street import configure, founded, seconds_until, service
from wattmesh.devnet import Devnet
from wattmesh_agent.bidding.live import LiveBidder
from wattmesh_agent.devices.examples import EVERY_DEVICE
from wattmesh_agent.home import Home
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.outlook import Outlook
from wattmesh_agent.service.config import SyntheticConfig
from wattmesh_agent.service.metering.meter import Synthetic
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.account import Signer
from wattmesh_core.calendar import slots_of
from wattmesh_core.chain.connection import Connection
from wattmesh_core.day import Forecast
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.clearing import INTERVAL, RUNGS, LiveTerms, Restriction
from wattmesh_core.market.live_view import LiveView
from wattmesh_core.market.records import Call, batches, day_number
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.service.clock import set_clock
from wattmesh_core.service.health import last_beat
from wattmesh_core.tariff import Tariff

SLOT_MINUTES = 15
_SLOTS = slots_of(date(2025, 7, 1), ZoneInfo("UTC"), SLOT_MINUTES)
_PRICES = {"energy_price": [0.2] * 17 + [0.4] * 4 + [0.2] * 3, "feed_in_price": 0.06, "peak_price": 0.1}
_TARIFF = ChainTariff.of(_SLOTS, Tariff.model_validate(_PRICES).for_day(_SLOTS))
_PORTION = 100
_PATIENCE_SECONDS = 300


def curve_milliseconds() -> dict[str, float]:
    """Of a home with every device and a peak price, through a day of quarter-hours."""
    series = Synthetic(SyntheticConfig(solar_kw=5)).by_slot(_SLOTS)
    flexible = series["inflexible_kwh"] / 4
    forecast = Forecast(
        **series, shiftable_kwh=flexible, curtailable_kwh=flexible, dr_baseline_kwh=0 * flexible
    )
    home, taken = Home(HomeSpec.model_validate({"id": "home", **EVERY_DEVICE}), connection_kw=20), []
    home.expect(Outlook(_TARIFF, forecast, flexible < 0))
    levels = {name: device.start_level for name, device in home.devices.items() if device.level}
    gc.freeze()  # As the agent does.
    for start in range(_TARIFF.start, _TARIFF.end, 5 * INTERVAL):
        home.measure(Reading(start, INTERVAL, 1.0, dict.fromkeys(levels, 0.0), levels), start)
        began = time.perf_counter()
        home.bid(start, start, LiveTerms(1), Restriction())
        taken.append(1000 * (time.perf_counter() - began))
    return {
        "first_curve_ms": taken[0],
        "curve_ms": statistics.median(taken),
        "slowest_curve_ms": max(taken[1:]),
    }


def clearing(homes: int, intervals: int = 3) -> dict[str, float]:
    """From reading the roster to reading the price, with all masks and signatures made in turn here."""
    aggregator, signers, day = Signer(), [Signer() for _ in range(homes)], day_number(_SLOTS.date)
    addresses, curve, taken = [signer.address for signer in signers], np.linspace(1, -1, RUNGS), []
    bidders = [LiveBidder(address) for address in addresses]
    with Devnet.start(4) as devnet, found(Connection(devnet.rpc), aggregator, "pooled", live=True) as chain:
        chain.transact(aggregator, *(Call("registry", "admit", (batch,)) for batch, _ in batches(addresses)))
        terms = LiveTerms(_PATIENCE_SECONDS, simulated_clock=True)
        chain.transact(
            aggregator,
            *opening_calls(chain, day, _TARIFF, terms, max_rounds=0, join_seconds=1, round_seconds=1),
        )
        for start in range(_TARIFF.start, _TARIFF.start + (1 + intervals) * INTERVAL, INTERVAL):
            began, view, hashes = time.perf_counter(), LiveView.read(chain, addresses), []
            for portion, _ in batches(list(zip(signers, bidders, strict=True)), _PORTION):
                calls = [
                    (signer, each.act(view, day, _TARIFF, start, lambda: curve)) for signer, each in portion
                ]
                hashes += chain.post([(signer, call) for signer, call in calls if call])
            chain.outbox.receipts(hashes, _PATIENCE_SECONDS)
            cleared = LiveView.read(chain, []).clearing
            taken.append(time.perf_counter() - began)
        if (cleared.time, cleared.homes) != (start, homes):
            raise WattmeshError(f"the live market did not clear among {homes} homes.")
        raw = chain.connection.request("eth_getRawTransactionByHash", hashes[0])
    # In the first interval the homes only join.
    return {"homes": homes, "clearing_seconds": statistics.median(taken[1:]), "bid_bytes": len(raw) // 2 - 1}


def agent_memory(intervals: int = 24) -> dict[str, float]:
    """The peak resident size of three real agents with every device, after rounds and clearings."""
    with tempfile.TemporaryDirectory() as name, Devnet.start(1) as devnet, ExitStack() as running:
        folder, homes = Path(name), ["ash", "birch", "cedar"]

        set_clock(folder / "clock.json", _TARIFF.start - 3600, 0)
        signers = [Signer() for _ in homes]
        configs = [_configure(folder, *home, devnet.rpc) for home in zip(homes, signers, strict=True)]
        agents = [running.enter_context(service("agent", config)) for config in configs]
        operator = founded(_configure(folder, "aggregator", Signer(), devnet.rpc), signers)
        running.enter_context(service("aggregator", "run", operator.path))
        seconds_until(
            lambda: all((folder / home / "days" / str(_SLOTS.date) / "plan.json").exists() for home in homes)
        )
        for start in range(_TARIFF.start + INTERVAL, _TARIFF.start + (1 + intervals) * INTERVAL, INTERVAL):
            set_clock(folder / "clock.json", start, 0)
            seconds_until(partial(_have_orders, [folder / home for home in homes], start))
        peaks = [re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()) for pid in agents]
    return {"agent_mb": max(int(kilobytes) for (kilobytes,) in peaks) * 1024 / 1e6}


def _configure(folder: Path, name: str, signer: Signer, rpc: list[str]) -> Path:
    keys: dict[str, object] = {"slot_minutes": SLOT_MINUTES, "tariff": _PRICES}
    if name != "aggregator":
        keys |= {
            "home": {"id": name, **EVERY_DEVICE},
            "meter": {"synthetic": {"seed": len(name), "solar_kw": 5}},
        }
    return configure(folder, name, rpc, signer, **keys)


def _have_orders(folders: list[Path], start: int) -> bool:
    states = [last_beat(folder)["state"] for folder in folders]
    return all(
        each["control"] == "live" and datetime.fromisoformat(each["expires"]).timestamp() > start + INTERVAL
        for each in states
    )
