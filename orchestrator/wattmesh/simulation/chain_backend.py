"""A simulated market on a real chain."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager

from eth_utils.address import to_checksum_address

from wattmesh.aggregator.community import founding
from wattmesh.devnet import Devnet
from wattmesh.simulation.options import Options
from wattmesh.simulation.result import ChainFigures
from wattmesh.simulation.workers import Workers
from wattmesh_core.account import Address, Signer
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.connection import Connection
from wattmesh_core.chain.subscription import catch_up


class ChainBackend:
    def __init__(
        self, contracts: Community, urls: Sequence[str], workers: Workers, block_before: int
    ) -> None:
        self.contracts = contracts
        self._urls = list(urls)
        self._workers = workers
        self._block_before = block_before
        self._sent_by_others = founding.TRANSACTIONS

    def run_rounds(self, day: int, groups: list[list[Address]], meanwhile: Callable[[], None]) -> None:
        registry, urls = self.contracts.addresses["registry"], self._urls
        head = self.contracts.connection.block_number()
        # Each worker prefers another node, as real homes would.
        turns = [(index + 1) % len(urls) for index in range(len(groups))]
        arguments = [(urls[turn:] + urls[:turn], registry, day, head) for turn in turns]
        played = self._workers.call_each("run_rounds", arguments, meanwhile)
        self._sent_by_others += sum(transactions for transactions, _ in played)
        catch_up(self.contracts.connection, max(block for _, block in played))

    def figures(self, accounts: Mapping[str, Address]) -> ChainFigures:
        connection = self.contracts.connection
        numbers = range(self._block_before + 1, connection.block_number() + 1)
        blocks = connection.requests([("eth_getBlockByNumber", (hex(number), False)) for number in numbers])
        return ChainFigures(
            chain_id=self.contracts.outbox.chain_id,
            first_block=numbers.start,
            blocks=len(numbers),
            transactions=self._sent_by_others + self.contracts.outbox.transactions,
            gas=sum(int(block["gasUsed"], 16) for block in blocks),
            bytes=sum(int(block["size"], 16) for block in blocks),
            contracts={
                part: to_checksum_address(address) for part, address in self.contracts.addresses.items()
            },
            accounts={home: to_checksum_address(address) for home, address in accounts.items()},
        )


@contextmanager
def open_chain_backend(
    options: Options, workers: Workers, aggregator: Signer, protocol: str, live: bool
) -> Iterator[ChainBackend]:
    with ExitStack() as stack:
        urls: Sequence[str] = options.rpc
        if not urls:
            urls = stack.enter_context(Devnet.start(options.validators, node_binary=options.node_binary)).rpc
        connection = stack.enter_context(closing(Connection(urls, patience=3)))
        block_before = connection.block_number()
        connection.patience = 60  # A wrong URL should fail at once, but a node that has answered may return.
        community = stack.enter_context(founding.found(connection, aggregator, protocol, live=live))
        yield ChainBackend(community, urls, workers, block_before)
