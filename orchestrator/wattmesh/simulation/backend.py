"""What runs a study's contracts: their twin in memory, or a chain."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

from wattmesh.simulation.options import Options
from wattmesh.simulation.workers import Workers
from wattmesh.twin import Twin
from wattmesh_core.account import Address, Signer
from wattmesh_core.market.sealing import public_key
from wattmesh_core.market.versions import EXTENSIONS

if TYPE_CHECKING:
    from wattmesh.simulation.chain_backend import ChainBackend

Backend: TypeAlias = "TwinBackend | ChainBackend"


class TwinBackend:
    def __init__(self, workers: Workers, aggregator: Signer, protocol: str) -> None:
        self.contracts = Twin(protocol, aggregator.address, public_key(aggregator.sealing_secret))
        self._workers = workers

    def run_rounds(self, day: int, groups: list[list[Address]], meanwhile: Callable[[], None]) -> None:
        """Let the homes of each worker take an opened day to its end."""
        self.contracts.forget(day - 1)
        over = False
        while not over:
            over = self.contracts.status(day).over
            views = [(self.contracts.view(day, homes),) for homes in groups]
            for calls in self._workers.call_each("act", views):
                for sender, call in calls:
                    self.contracts.apply(sender, call)
            meanwhile()

    def figures(self, accounts: Mapping[str, Address]) -> None:
        return None


@contextmanager
def open_backend(
    options: Options, workers: Workers, aggregator: Signer, protocol: str, *, live: bool = False
) -> Iterator[Backend]:
    if options.chain == "none":
        twin = TwinBackend(workers, aggregator, protocol)
        if live:
            for part in EXTENSIONS:
                twin.contracts.extend(part)
        yield twin
        return
    workers.hint("load_client")
    # Imported here, because web3 takes a second to load and runs off the chain do without it.
    from wattmesh.simulation.chain_backend import open_chain_backend

    with open_chain_backend(options, workers, aggregator, protocol, live) as backend:
        yield backend
