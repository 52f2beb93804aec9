"""The time and memory that a month's statements take, read from a chain of one validator."""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from wattmesh.aggregator.billing.meters import MeteredRule
from wattmesh.aggregator.billing.settlement import settlement_calls
from wattmesh.aggregator.days.opening import opening_calls
from wattmesh.aggregator.operator import Operator
from wattmesh.devnet import Devnet
from wattmesh_core.account import Signer
from wattmesh_core.billing.readings import Readings, report_call
from wattmesh_core.calendar import slots_of
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.commitment import SALT_BYTES
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.records import day_number
from wattmesh_core.market.tariff import ChainTariff

MONTH = [date(2025, 7, day) for day in range(1, 32)]


def measure(homes: int) -> dict[str, float]:
    """Bill a month of made-up hourly readings, and then run the command in a fresh process."""
    with tempfile.TemporaryDirectory() as name, Devnet.start(1) as devnet:
        config, signers = Path(name, "aggregator.yaml"), [Signer() for _ in range(homes)]
        config.write_text(f"version: 2\nrpc: [{devnet.rpc[0]}]\n")
        wattmesh = [sys.executable, "-m", "wattmesh"]
        subprocess.run([*wattmesh, "key", Path(name, "aggregator.key")], check=True, capture_output=True)
        operator = Operator(config)
        operator.found()
        operator.admit([signer.address for signer in signers])
        with community_at(devnet.rpc, operator.registry) as community:
            for day in MONTH:
                _bill(community, operator, signers, day)
        words = [
            "aggregator",
            "statements",
            str(config),
            "--month",
            f"{MONTH[0]:%Y-%m}",
            "--out",
            f"{name}/out",
        ]
        began, process = time.monotonic(), subprocess.Popen([*wattmesh, *words], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.monotonic() - began, status
        if status:
            raise WattmeshError("the statements were not written. See the message above.")
        pages = len(list(Path(name, "out").glob("*.html")))
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {
        "pages": pages,
        "seconds": seconds,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_mb": megabytes,
    }


def _bill(contracts: Contracts, operator: Operator, signers: list[Signer], day: date) -> None:
    config, number = operator.config, day_number(day)
    slots, key = slots_of(day, config.zone, config.slot_minutes), contracts.read("registry", "sealingKey")
    tariff = ChainTariff.of(slots, config.tariff.for_day(slots))
    opening = opening_calls(
        contracts, number, tariff, LiveTerms(1), max_rounds=0, join_seconds=1, round_seconds=1
    )
    contracts.transact(operator.signer, *opening)
    nets = np.random.default_rng(number).normal(0.3, 1, (len(signers), len(slots)))
    reports = (Readings.of(secrets.token_bytes(SALT_BYTES), net, bytes(len(slots))).encode() for net in nets)
    contracts.attempt(
        [
            (home, report_call(report, key, number, home.address))
            for home, report in zip(signers, reports, strict=True)
        ]
    )
    rule = partial(MeteredRule, contracts, operator.secret, config.connection_kw)
    homes = [signer.address for signer in signers]
    contracts.transact(operator.signer, *settlement_calls(contracts, operator.secret, number, homes, rule))
