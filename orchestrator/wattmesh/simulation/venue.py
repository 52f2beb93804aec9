"""Where a simulated market meets: in the twin, or on a chain."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from wattmesh.simulation.options import Options
from wattmesh.simulation.result import ChainFigures
from wattmesh.simulation.workers import Workers
from wattmesh.twin import Twin
from wattmesh_agent.chain.signer import Signer
from wattmesh_agent.market.board import Board
from wattmesh_agent.market.records import Address
from wattmesh_agent.market.sealing import public_key


class Venue(Protocol):
    @property
    def board(self) -> Board: ...

    def play(self, day: int, streets: list[list[Address]], meanwhile: Callable[[], None]) -> None:
        """Let the homes of each worker take an opened day to its end."""

    def figures(self, accounts: Mapping[str, Address]) -> ChainFigures | None: ...


class TwinVenue:
    def __init__(self, workers: Workers, aggregator: Signer, protocol: str) -> None:
        self.board = Twin(protocol, aggregator.address, public_key(aggregator.sealing_secret))
        self._workers = workers

    def play(self, day: int, streets: list[list[Address]], meanwhile: Callable[[], None]) -> None:
        self.board.world.events.clear()  # Those of earlier days would only slow a long run down.
        over = False
        while not over:
            over = self.board.status(day).over
            for calls in self._workers.call_each(
                "act", [(self.board.view(day, homes),) for homes in streets]
            ):
                for sender, call in calls:
                    self.board.apply(sender, call)
            meanwhile()

    def figures(self, accounts: Mapping[str, Address]) -> None:
        return None


@contextmanager
def open_venue(options: Options, workers: Workers, aggregator: Signer, protocol: str) -> Iterator[Venue]:
    if options.chain == "none":
        yield TwinVenue(workers, aggregator, protocol)
        return
    workers.hint("load_client")
    # Imported here, because web3 takes a second to load and runs off the chain do without it.
    from wattmesh.simulation.chain_venue import open_chain_venue

    with open_chain_venue(options, workers, aggregator, protocol) as venue:
        yield venue
