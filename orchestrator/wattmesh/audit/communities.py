"""Finding the communities on a chain, and giving each its transactions."""

from collections import defaultdict
from dataclasses import dataclass, field

from wattmesh.audit.blocks import Block
from wattmesh.audit.contracts import Contract, Event, linked_topic, recognise
from wattmesh.audit.findings import CannotFollowError, at
from wattmesh.audit.replay import AuditedEntry, CallReplay
from wattmesh_core.account import Address
from wattmesh_core.chain.community import LINKED
from wattmesh_core.market.versions import EXTENSIONS

MAX_BEFORE_LINK = 1000


@dataclass(eq=False)
class AuditedCommunity:
    """A community under audit. Its transactions wait in `early` until the registry names the protocol."""

    registry: Address
    founder: Address
    sealing_key: bytes = b""
    contracts: dict[Address, Contract] = field(default_factory=dict)
    early: list[AuditedEntry] = field(default_factory=list)
    replay: CallReplay | None = None
    lost: CannotFollowError | None = None

    def take(self, entry: AuditedEntry) -> list[Event]:
        if self.lost:
            return []
        try:
            with at(entry.block, entry.transaction.hash):
                return self.replay.run(entry) if self.replay else self._await_link(entry)
        except CannotFollowError as finding:
            self.lost, self.early = finding, []
            return []

    def adopt(self, address: Address, contract: Contract, creator: Address) -> bool:
        """Whether a new contract made for this registry may become one of its parts. Anyone can make one."""
        extension = contract.part in EXTENSIONS
        if self.replay:
            adopted = extension and self.replay.may_extend(contract.part, creator)
            if adopted:
                self.replay.extend(address, contract)
        elif adopted := not extension or creator == self.founder:
            self.contracts[address] = contract
        return adopted

    def _await_link(self, entry: AuditedEntry) -> list[Event]:
        if self.registry not in self.contracts:
            raise CannotFollowError("its registry was not created directly from a known release's code")
        for log in entry.receipt.logs:
            if log.address == self.registry and log.topics[:1] == [linked_topic()]:
                return self._link(self.contracts[self.registry].event(log).args[0], entry)
        if entry.receipt.logs:  # Whatever changes state has a log.
            self.early.append(entry)
        if len(self.early) > MAX_BEFORE_LINK:
            raise CannotFollowError(f"it has over {MAX_BEFORE_LINK} transactions before its parts are linked")
        return []

    def _link(self, parts: tuple[Address, ...], entry: AuditedEntry) -> list[Event]:
        if entry.transaction.to != self.registry:
            raise CannotFollowError("a foreign contract linked its parts")
        for part, address in zip(LINKED, parts, strict=True):
            if address not in self.contracts or self.contracts[address].part != part:
                raise CannotFollowError(
                    f"its {part} contract {address} is no known release's code, made for this registry"
                )
        created, linked = self.contracts, (self.registry, *parts)
        self.contracts = {address: created[address] for address in linked}
        self.replay = CallReplay(self.contracts, self.founder, self.sealing_key)
        for address, contract in created.items():
            if contract.part in EXTENSIONS:
                self.replay.extend(address, contract)
        early, self.early = self.early, []
        return [event for each in early if _touched(each) & {*self.contracts} for event in self.take(each)]


class Communities:
    def __init__(self, only: Address | None) -> None:
        self.found: dict[Address, AuditedCommunity] = {}
        self._only = only
        self._by_contract: dict[Address, AuditedCommunity] = {}

    def take(self, block: Block) -> dict[CallReplay, list[Event]]:
        """The block's events, for each community that is still followed."""
        events: defaultdict[AuditedCommunity, list[Event]] = defaultdict(list)
        for transaction, receipt in block.entries:
            entry = AuditedEntry(block.header.number, block.header.fields["timestamp"], transaction, receipt)
            if self._note_creation(entry):
                continue
            # A later release's community must not pass for an empty chain.
            for log in receipt.logs:
                if log.topics[:1] == [linked_topic()] and log.address not in self._by_contract:
                    self._add(AuditedCommunity(log.address, transaction.sender))
            touched = _touched(entry)
            for community in dict.fromkeys(self._by_contract.get(address) for address in sorted(touched)):
                if community and touched & {community.registry, *community.contracts}:
                    events[community] += community.take(entry)
        return {each.replay: logged for each, logged in events.items() if each.replay and not each.lost}

    def _note_creation(self, entry: AuditedEntry) -> bool:
        transaction, address = entry.transaction, entry.transaction.created
        if not (address and entry.receipt.succeeded and (ours := recognise(transaction.input))):
            return False
        contract, argument = ours
        if contract.part == "registry":
            self._add(AuditedCommunity(address, transaction.sender, argument, {address: contract}))
        elif (community := self.found.get("0x" + argument[12:].hex())) and community.adopt(
            address, contract, transaction.sender
        ):
            self._by_contract[address] = community
        return True

    def _add(self, community: AuditedCommunity) -> None:
        if self._only in (None, community.registry):
            self.found[community.registry] = self._by_contract[community.registry] = community


def _touched(entry: AuditedEntry) -> set[Address]:
    return {entry.transaction.to or "", *(log.address for log in entry.receipt.logs)}
