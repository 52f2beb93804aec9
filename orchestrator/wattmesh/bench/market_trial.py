"""One trial of the market benchmark. It runs as a process of its own, so that start-up and memory count.

The trial arrives as JSON in the first argument. A first line of output marks the end of the timed work,
and a second holds the figures.
"""

import json
import sys
import time
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from wattmesh.scenario import ScenarioData, generate, load_scenario
from wattmesh_core.day import HomeState
from wattmesh_core.errors import WattmeshError

if TYPE_CHECKING:
    from wattmesh.simulation.result import RunResult

CENTRAL = "central"


@dataclass(frozen=True)
class Trial:
    method: str
    """A protocol, or "central"."""
    scenario: str | None
    """A path. Without one, `homes` homes are generated."""
    homes: int
    seed: int
    chain: str
    rpc: tuple[str, ...]

    def command(self) -> list[str]:
        return [sys.executable, "-P", "-m", "wattmesh.bench.market_trial", json.dumps(asdict(self))]


def _central(scenario: ScenarioData) -> dict[str, Any]:
    from wattmesh.central import solve_central

    began, cost, states = time.monotonic(), 0.0, [HomeState()] * len(scenario.homes)
    for day in scenario.days:
        homes = [
            (home, day.forecasts[home.id], state) for home, state in zip(scenario.homes, states, strict=True)
        ]
        solution = solve_central(homes, day.slots, day.tariff, vertical=True, trading=True)
        cost, states = cost + solution.total_cost, [plan.end_state for plan in solution.plans]
    print(flush=True)
    return {"total_cost": cost, "market_seconds": time.monotonic() - began}


def _market(trial: Trial, scenario: ScenarioData) -> dict[str, Any]:
    from wattmesh.devnet import Devnet
    from wattmesh.simulation.options import Options
    from wattmesh.simulation.run import run_scenario

    with ExitStack() as stack:
        urls = tuple(trial.rpc)
        if trial.chain != "none" and not urls:
            urls = tuple(stack.enter_context(Devnet.start(4)).rpc)
        result = run_scenario(scenario, Options(protocol=trial.method, chain=trial.chain, rpc=urls))
        print(flush=True)
        return {
            "total_cost": result.total_cost,
            "converged": result.converged,
            "rounds": result.rounds,
            "market_seconds": sum(day.seconds for day in result.days),
            **(_traffic(result, urls) if result.chain and result.rounds else {}),
        }


def _traffic(result: "RunResult", urls: tuple[str, ...]) -> dict[str, float]:
    """What a home sends, fetches and burns in a round, from the submissions in the blocks."""
    from wattmesh_core.chain.community import Community
    from wattmesh_core.chain.connection import Connection
    from wattmesh_core.market.records import day_number

    chain = result.chain
    assert chain is not None
    with closing(Community(Connection(urls), chain.contracts["registry"])) as community:
        connection, hashes = community.connection, []
        submit = "0x" + community.artifacts["market"].calldata("submit", (0, 0, b""))[:4].hex()
        home = result.homes[0].address
        for number in range(chain.first_block, chain.first_block + chain.blocks):
            sent = connection.request("eth_getBlockByNumber", hex(number), True)["transactions"]
            hashes += [tx["hash"] for tx in sent if tx["input"].startswith(submit)]
        raws = connection.requests([("eth_getRawTransactionByHash", (digest,)) for digest in hashes])
        receipts = connection.requests([("eth_getTransactionReceipt", (digest,)) for digest in hashes])
        signal = community.view(day_number(result.days[-1].slots.date), [home]).signals.get(home, b"")
    return {
        "bytes_per_home_round": sum(len(raw) // 2 - 1 for raw in raws) / len(hashes),
        "signal_bytes": len(signal),
        "gas_per_home_round": sum(int(receipt["gasUsed"], 16) for receipt in receipts) / len(hashes),
        "chain_bytes_per_home": chain.bytes / len(result.homes),
        "gas_per_home": chain.gas / len(result.homes),
    }


def main() -> None:
    trial = Trial(**json.loads(sys.argv[1]))
    try:
        scenario = load_scenario(trial.scenario) if trial.scenario else generate(trial.homes, 1, trial.seed)
        print(json.dumps(_central(scenario) if trial.method == CENTRAL else _market(trial, scenario)))
    except WattmeshError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
