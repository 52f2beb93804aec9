"""One community's contracts on a chain: what anyone can read there, and calls to them."""

from collections.abc import Sequence
from typing import Any, Self

from eth_abi.exceptions import DecodingError

from wattmesh_core.account import Address, Signer
from wattmesh_core.chain.artifact import Artifact, artifact
from wattmesh_core.chain.connection import ChainError, Connection, RpcError, redacted
from wattmesh_core.chain.logs import paged_logs, rare_logs
from wattmesh_core.chain.outbox import Outbox, Transaction
from wattmesh_core.chain.subscription import Subscription
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.contracts import Contracts, Indexed
from wattmesh_core.market.records import Call, Part
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.market.versions import EXTENSIONS

CONTRACTS: dict[Part, str] = {
    "registry": "MemberRegistry",
    "token": "EnergyToken",
    "ledger": "Ledger",
    "vertical": "VerticalMarket",
    "live": "LiveMarket",
    "accounts": "Accounts",
}
LINKED: tuple[Part, ...] = ("token", "ledger", "vertical", "market")
"""The order of `MemberRegistry.Parts`."""

RECEIPT_SECONDS = 120


def market_artifact(protocol: str) -> Artifact:
    return artifact(f"{protocol.capitalize()}Market")


def announcement(part: Part, address: Address) -> Call:
    """The call that makes the contract at `address` one of the community's `EXTENSIONS`."""
    note = ChainTariff(0, address, 60, (0,), 0, False, (0,), (False,), (0,), False, ())
    return Call("vertical", "publish", (EXTENSIONS[part], note))


class RevertError(ChainError):
    """A contract refused a call. `error` is the name of its custom error, where it gave one."""

    def __init__(self, call: Call, error: str, args: tuple[Any, ...] = ()) -> None:
        super().__init__(f"the {call.part} contract refused {call.function}: {error}{args or ''}")
        self.error = error


class Community(Contracts):
    """The contracts that the registry at `registry` links. It owns the connection from here on."""

    def __init__(self, connection: Connection, registry: Address) -> None:
        self.connection = connection
        self.addresses = {"registry": registry.lower()}
        self.artifacts = {part: artifact(contract) for part, contract in CONTRACTS.items()}
        # Every market answers `protocol` alike, so any market's ABI can ask.
        self.artifacts["market"] = market_artifact("pairwise")
        self.addresses.update(zip(LINKED, self.read("registry", "parts"), strict=True))
        self.protocol = self.read("market", "protocol")
        self.artifacts["market"] = market_artifact(self.protocol)
        self.outbox = Outbox(connection)
        self._news = self._subscribe()
        self.find_extensions()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._news.close()
        self.outbox.close()
        self.connection.close()

    def find_extensions(self) -> None:
        """Look for contracts that an upgrade has added."""
        for part, day in EXTENSIONS.items():
            if part not in self.addresses and self.read("vertical", "slotCount", day):
                self.addresses[part] = self.tariff(day).timezone
                self._news.close()
                self._news = self._subscribe()

    def live_terms(self, day: int) -> LiveTerms | None:
        self.find_extensions()
        return super().live_terms(day)

    def _subscribe(self) -> Subscription:
        """To the progress of both markets."""
        markets: tuple[Part, ...] = ("market", "live")
        filters = [self._filter(part, "Advanced") for part in markets if part in self.addresses]
        addresses, topics = [each["address"] for each in filters], [each["topics"][0] for each in filters]
        return Subscription(self.connection, "logs", {"address": addresses, "topics": [topics]})

    def head(self) -> str:
        return hex(self.connection.block_number())

    def _read_many(self, calls: Sequence[Call], block: str) -> list[Any]:
        replies = self.connection.requests([("eth_call", (self._message(call), block)) for call in calls])
        try:
            return [
                self.artifacts[call.part].result(call.function, bytes.fromhex(reply[2:]))
                for call, reply in zip(calls, replies, strict=True)
            ]
        except DecodingError:
            raise ChainError(
                f"the node {redacted(self.connection.url)} knows no community at "
                f"{self.addresses['registry']}. Check the address, and that the node has caught up."
            ) from None

    def _events(self, part: Part, event: str, indexed: Indexed, since: int) -> list[tuple[Any, ...]]:
        logs = paged_logs(self.connection, self._filter(part, event, *indexed), since)
        return [self.artifacts[part].event(event, log) for log in logs]

    def removed(self) -> list[Address]:
        """Every home that was ever removed."""
        logs = rare_logs(self.connection, self._filter("registry", "Removed"))
        return [self.artifacts["registry"].event("Removed", log)[0] for log in logs]

    def wait(self, seconds: float) -> bool:
        """Return True when a market's status may have changed, or False after `seconds`."""
        return self._news.wait(seconds)

    def post(self, calls: Sequence[tuple[Signer, Call]]) -> list[str]:
        """Send without waiting. `outbox.resend` sees to it that the transactions arrive."""
        return self.outbox.send(
            [Transaction(signer, self.addresses[call.part], self._calldata(call)) for signer, call in calls]
        )

    def transact(
        self, signer: Signer, *calls: Call, patience: float = RECEIPT_SECONDS
    ) -> list[dict[str, Any]]:
        """Send, wait for the receipts, and raise RevertError for the first call that failed."""
        receipts = self.outbox.receipts(self.post([(signer, call) for call in calls]), patience)
        for call, receipt in zip(calls, receipts, strict=True):
            if int(receipt["status"], 16) != 1:
                raise self.explain(signer.address, call, receipt["blockNumber"])
        return receipts

    def attempt(self, calls: Sequence[tuple[Signer, Call]]) -> None:
        self.outbox.receipts(self.post(calls), RECEIPT_SECONDS)

    def explain(self, sender: Address, call: Call, block: str) -> RevertError:
        """Receipts hold no reason, so try the failed call again on the state after its block."""
        (reply,) = self.connection.attempt([("eth_call", (self._message(call) | {"from": sender}, block))])
        if isinstance(reply, RpcError) and isinstance(reply.data, str):
            for contract in self.artifacts.values():
                if found := contract.decode("error", bytes.fromhex(reply.data[2:])):
                    return RevertError(call, *found)
        return RevertError(call, "no reason given; the block gas limit may be too low")

    def _calldata(self, call: Call) -> bytes:
        return self.artifacts[call.part].calldata(call.function, call.args)

    def _message(self, call: Call) -> dict[str, str]:
        return {"to": self.addresses[call.part], "data": "0x" + self._calldata(call).hex()}

    def _filter(self, part: Part, event: str, *indexed: int | Address | None) -> dict[str, Any]:
        numbers = [int(value, 16) if isinstance(value, str) else value for value in indexed]
        topics = [None if number is None else f"0x{number:064x}" for number in numbers]
        return {"address": self.addresses[part], "topics": [self.artifacts[part].topic(event), *topics]}
