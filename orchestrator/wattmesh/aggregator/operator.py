"""The aggregator's config and key, and the changes that an operator makes with them.

Each change reads the chain and sends only what is still missing, so repeating one does no harm.
"""

import fcntl
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from wattmesh.aggregator.community.founding import deploy, extension_transactions, rest_of_founding
from wattmesh.aggregator.community.keys import Keys
from wattmesh.aggregator.community.register import MemberList
from wattmesh.aggregator.config import AggregatorConfig
from wattmesh_core.account import NOBODY, Address, Signer
from wattmesh_core.chain.artifact import artifact
from wattmesh_core.chain.clock import ClockCheck
from wattmesh_core.chain.community import CONTRACTS, Community
from wattmesh_core.chain.connection import ChainError, Connection
from wattmesh_core.chain.lookup import PATIENCE_SECONDS, await_earlier, community_at
from wattmesh_core.chain.outbox import Outbox
from wattmesh_core.errors import InputError
from wattmesh_core.market.records import Call, batches
from wattmesh_core.market.versions import EXTENSIONS
from wattmesh_core.service.config import load_config


class Operator:
    """The holder of the aggregator's key, as the config at `path` names it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = load_config(path, AggregatorConfig)
        self.key_file = self.config.path(self.config.key_file)
        self.keys = Keys.load(self.key_file)
        self.registry = self.keys.history.registry
        self.members = MemberList(self.config.path(self.config.state_dir), lambda: self.secret)

    @property
    def signer(self) -> Signer:
        return self.keys.signer

    @property
    def secret(self) -> bytes:
        """What opens all that was ever sealed to the aggregator."""
        return self.keys.secret

    def reload_keys(self) -> None:
        """Another process may have replaced the key."""
        self.keys = Keys.load(self.key_file)

    def require_postings(self, community: Community) -> None:
        if not community.version.takes_postings:
            raise InputError(
                f"this takes a community of version 2. Run: wattmesh aggregator upgrade {self.path}"
            )

    def found(self) -> bool:
        """The key's count of transactions says how far an earlier attempt came."""
        with (
            self.key_lock(),
            Connection(self.config.rpc) as connection,
            closing(Outbox(connection)) as outbox,
        ):
            await_earlier(connection, self.signer.address)
            done = outbox.next_nonce(self.signer.address)
            if self.keys.history.sealing_secrets and not _is_linked(connection, self.registry):
                raise ChainError(f"the node knows no community at {self.registry}. Check `rpc`.")
            if done and connection.request("eth_getCode", self.registry, "latest") == "0x":
                raise InputError(
                    f"{self.key_file}: this key's first transaction founded no community. Use a new key, "
                    "or restore the backup if this key replaced another."
                )
            if _is_linked(connection, self.registry):
                return False
            deploy(outbox, rest_of_founding(self.signer, self.config.version, done), PATIENCE_SECONDS)
        return True

    def upgrade(self) -> bool:
        """Add the contracts that it lacks. Members, balances and history stay where they are."""
        with self.community() as community:
            missing = [part for part in EXTENSIONS if part not in community.addresses]
            vertical = community.addresses["vertical"]
            for part in missing:
                nonce = community.outbox.next_nonce(self.signer.address)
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
        with self.community() as community:
            return self.send(community, missing(community))

    def send(self, community: Community, calls: Sequence[Call]) -> bool:
        community.transact(self.signer, *calls, patience=PATIENCE_SECONDS)
        return bool(calls)

    @contextmanager
    def community(self) -> Iterator[Community]:
        """The community, for as long as this process has the key to itself."""
        with self.key_lock(), Connection(self.config.rpc) as connection:
            await_earlier(connection, self.signer.address)
            if not _is_linked(connection, self.registry):
                raise ChainError(f"there is no community yet. Run: wattmesh aggregator found {self.path}")
            with community_at([connection.url, *self.config.rpc], self.registry) as community:
                # The nonce is fixed before anything is read. Calls made from a stale state then carry a
                # nonce that is taken, and cannot be carried out a second time.
                community.outbox.next_nonce(self.signer.address)
                if not community.read("registry", "isAggregator", self.signer.address):
                    raise InputError(f"{self.key_file}: this key was replaced. Restore a later backup.")
                if not self.config.clock_file:
                    ClockCheck().require(community.connection)
                yield community

    @contextmanager
    def reading(self, patience: float = 10) -> Iterator[Community]:
        """The community, for a reader who need not hold the service up."""
        with (
            closing(Connection(self.config.rpc, patience=patience)) as connection,
            Community(connection, self.registry) as community,
        ):
            yield community

    @contextmanager
    def key_lock(self) -> Iterator[None]:
        """All users of a key take turns. One that waited for a replaced key waits for the new one."""
        while True:
            with self.key_file.open("rb") as key:
                fcntl.flock(key, fcntl.LOCK_EX)
                if os.path.samestat(os.fstat(key.fileno()), self.key_file.stat()):
                    self.reload_keys()
                    yield
                    return


def _is_linked(connection: Connection, registry: Address) -> bool:
    call = {"to": registry, "data": "0x" + artifact(CONTRACTS["registry"]).calldata("parts", ()).hex()}
    return bool(int(connection.request("eth_call", call, "latest") + "0", 16))
