"""The aggregator's config and key, and the changes that an operator makes with them.

Each change reads the chain and sends only what is still missing, so repeating one does no harm.
"""

import fcntl
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from pydantic import Field

from wattmesh.aggregator.founding import TRANSACTIONS, deploy, extension_transactions, founding_transactions
from wattmesh.aggregator.members import MemberList
from wattmesh.aggregator.prices import PriceSource
from wattmesh.aggregator.settlement import batches
from wattmesh_agent.account import NOBODY, Address, Signer, created_address
from wattmesh_agent.chain.artifact import artifact
from wattmesh_agent.chain.community import CONTRACTS, EXTENSIONS, Community
from wattmesh_agent.chain.connection import ChainError, Connection
from wattmesh_agent.chain.lookup import PATIENCE_SECONDS, await_earlier, community_at
from wattmesh_agent.chain.outbox import Outbox
from wattmesh_agent.errors import InputError
from wattmesh_agent.market.records import Call
from wattmesh_agent.service.config import MqttConfig, ServiceConfig, load_config


class AggregatorConfig(ServiceConfig):
    key_file: str = "aggregator.key"
    state_dir: str = "aggregator-state"
    open_hour: float = Field(default=12, ge=0, lt=24)
    join_seconds: int = Field(default=600, ge=1, le=86_400)
    round_seconds: int = Field(default=120, ge=1, le=86_400)
    clearing_seconds: int = Field(default=30, ge=1, le=100)
    report_hours: float = Field(default=48, ge=0, le=24 * 14)
    prices: PriceSource | None = None
    mqtt: MqttConfig | None = None


class Operator:
    """The holder of the aggregator's key, as the config at `path` names it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = load_config(path, AggregatorConfig)
        self._key_file = self.config.path(self.config.key_file)
        self.signer = Signer.load(self._key_file)
        self.registry = created_address(self.signer.address, 0)
        self.secret = self.signer.sealing_secret
        """Opens all that was ever sealed to the aggregator."""
        self.members = MemberList(self.config.path(self.config.state_dir))

    def found(self) -> bool:
        """The key's count of transactions says how far an earlier attempt came."""
        with (
            self._key_lock(),
            closing(Connection(self.config.rpc)) as connection,
            closing(Outbox(connection)) as outbox,
        ):
            await_earlier(connection, self.signer.address)
            done = outbox.next_nonce(self.signer.address)
            if done and connection.request("eth_getCode", self.registry, "latest") == "0x":
                raise InputError(
                    f"{self._key_file}: this key's first transaction founded no community. Use a new key."
                )
            if _is_linked(connection, self.registry):
                return False
            # Only a founding of version 2 goes on past the transactions of version 1.
            live = self.config.version > 1 or done >= TRANSACTIONS
            deploy(outbox, founding_transactions(self.signer, "pooled", live=live)[done:], PATIENCE_SECONDS)
        return True

    def upgrade(self) -> bool:
        """Add the contracts of version 2. Members, balances and history stay where they are."""
        with self._community() as community:
            missing = [part for part in EXTENSIONS if part not in community.addresses]
            for part in missing:
                nonce, vertical = (
                    community.outbox.next_nonce(self.signer.address),
                    community.addresses["vertical"],
                )
                # One by one: an address must not be published unless its contract is there.
                for transaction in extension_transactions(self.signer, part, self.registry, vertical, nonce):
                    deploy(community.outbox, [transaction], PATIENCE_SECONDS)
        return bool(missing)

    def admit(self, homes: Sequence[Address]) -> bool:
        def missing(community: Community) -> list[Call]:
            members = set(community.read("registry", "members"))
            new = [home for home in dict.fromkeys(homes) if home not in members]
            if wrong := {self.signer.address, *community.addresses.values()}.intersection(new):
                raise InputError(f"{wrong.pop()} is the aggregator or a contract. Give a home's own address.")
            return [Call("registry", "admit", (batch,)) for batch, _ in batches(new) if batch]

        return self.change(missing)

    def remove(self, homes: Sequence[Address]) -> bool:
        def missing(community: Community) -> list[Call]:
            members = community.read("registry", "members")
            return [Call("registry", "remove", (home,)) for home in members if home in homes]

        return self.change(missing)

    def fund(self, accounts: Sequence[str], total: int) -> bool:
        """Issue tokens until each account, a home's or "pool", has had `total` in all."""

        def missing(community: Community) -> list[Call]:
            calls = []
            for name in dict.fromkeys(accounts):
                account = community.addresses["ledger"] if name == "pool" else name
                if name != "pool" and not community.read("registry", "wasAdmitted", account):
                    raise InputError(f"{account} was never admitted. Check the address, or admit it first.")
                issued = sum(amount for *_, amount in community.events("token", "Transfer", NOBODY, account))
                if issued < total:
                    calls.append(Call("token", "mint", ([account], total - issued)))
            return calls

        return self.change(missing)

    def change(self, missing: Callable[[Community], Sequence[Call]]) -> bool:
        """Send what `missing` finds to be needed. True if there was anything."""
        with self._community() as community:
            calls = missing(community)
            community.transact(self.signer, *calls, patience=PATIENCE_SECONDS)
        return bool(calls)

    @contextmanager
    def _community(self) -> Iterator[Community]:
        """The community, for as long as this process has the key to itself."""
        with self._key_lock(), closing(Connection(self.config.rpc)) as connection:
            await_earlier(connection, self.signer.address)
            if not _is_linked(connection, self.registry):
                raise ChainError(f"there is no community yet. Run: wattmesh aggregator found {self.path}")
            with community_at([connection.url, *self.config.rpc], self.registry) as community:
                # The nonce is fixed before anything is read. Calls made from a stale state then carry a
                # nonce that is taken, and cannot be carried out a second time.
                community.outbox.next_nonce(self.signer.address)
                yield community

    @contextmanager
    def _key_lock(self) -> Iterator[None]:
        with self._key_file.open("rb") as key:
            fcntl.flock(key, fcntl.LOCK_EX)
            yield


def _is_linked(connection: Connection, registry: Address) -> bool:
    call = {"to": registry, "data": "0x" + artifact(CONTRACTS["registry"]).calldata("parts", ()).hex()}
    return bool(int(connection.request("eth_call", call, "latest") + "0", 16))
