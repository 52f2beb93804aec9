"""The time and memory that a month's statements take, read from a chain of one validator."""

import os
import subprocess
import sys
import tempfile
import time
from datetime import date
from functools import partial
from pathlib import Path

from wattmesh.aggregator.billing.meters import MeteredRule
from wattmesh.aggregator.billing.settlement import settlement_calls
from wattmesh.bench.street import WATTMESH, add_day, configure, founded
from wattmesh.devnet import Devnet
from wattmesh_core.account import Signer
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.errors import WattmeshError
from wattmesh_core.service.clock import set_clock

MONTH = [date(2025, 7, day) for day in range(1, 32)]


def measure(homes: int, what: str = "statements") -> dict[str, float]:
    """Bill a month of made-up hourly readings, and then run the command `what` in a fresh process."""
    with tempfile.TemporaryDirectory() as name, Devnet.start(1) as devnet:
        folder, signers = Path(name), [Signer() for _ in range(homes)]
        set_clock(folder / "clock.json", time.time(), 0)
        operator = founded(configure(folder, "aggregator", devnet.rpc, Signer()), signers)
        with operator.path.open("a") as config:
            config.write("\ninvoices: {name: Street, postal_address: 1 Elm Street}\n")
        with community_at(devnet.rpc, operator.registry) as community:
            rule = partial(MeteredRule, community, operator.secret, operator.config.connection_kw)
            for day in MONTH:
                number = add_day(community, operator, day, signers)
                calls = settlement_calls(
                    community, operator.secret, number, [s.address for s in signers], rule
                )
                community.transact(operator.signer, *calls)
        options = ["--month", f"{MONTH[0]:%Y-%m}", "--out", f"{name}/out"]
        command = [*WATTMESH, "aggregator", what, str(operator.path), *options]
        began, process = time.monotonic(), subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.monotonic() - began, status
        if status:
            raise WattmeshError(f"the {what} were not written. See the message above.")
        pages = len(list(Path(name, "out").glob("*.pdf" if what == "invoices" else "*.html")))
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {
        "pages": pages,
        "seconds": seconds,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_mb": megabytes,
    }
