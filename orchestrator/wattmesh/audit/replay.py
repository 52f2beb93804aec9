"""One community's transactions, run through its twin and held against their receipts."""

from collections import Counter, defaultdict
from itertools import zip_longest
from typing import Any, NamedTuple

from wattmesh.audit.books import Books
from wattmesh.audit.calldata import MalformedError, decode
from wattmesh.audit.contracts import Contract, Event
from wattmesh.audit.findings import CannotFollowError, MismatchError, expect, shown
from wattmesh.audit.transactions import MinedTransaction, Receipt
from wattmesh.twin import Twin
from wattmesh.twin.context import RefusedError
from wattmesh_core.account import NOBODY, Address
from wattmesh_core.market.records import Call, Part
from wattmesh_core.market.versions import EXTENSIONS

# The twin keeps the state behind these events, but does not emit them.
SILENT_EVENTS = ("Approval", "RoleGranted", "RoleRevoked", "SealingKeySet")


class AuditedEntry(NamedTuple):
    block: int
    timestamp: int
    transaction: MinedTransaction
    receipt: Receipt


class CallReplay:
    def __init__(self, contracts: dict[Address, Contract], founder: Address, sealing_key: bytes) -> None:
        self.contracts = contracts
        self.addresses: dict[Part, Address] = {contract.part: place for place, contract in contracts.items()}
        protocol, pool = contracts[self.addresses["market"]].protocol, self.addresses["ledger"]
        self.twin, self.books = Twin(protocol, founder, sealing_key, pool), Books(pool)
        self.counts: Counter[str] = Counter()

    def may_extend(self, part: Part, creator: Address) -> bool:
        return self.twin.registry.is_aggregator(creator) and not self.twin.vertical.slot_count(
            EXTENSIONS[part]
        )

    def extend(self, address: Address, contract: Contract) -> None:
        """Follow a contract of version 2, in place of one from an upgrade that was cut off."""
        self.contracts.pop(self.addresses.get(contract.part, ""), None)
        self.contracts[address], self.addresses[contract.part] = contract, address
        self.twin.extend(contract.part, address)

    def run(self, entry: AuditedEntry) -> list[Event]:
        """For a transaction that calls one of the contracts, or has a log of one."""
        _, _, transaction, receipt = entry
        self.twin.context.block, self.twin.context.timestamp = entry.block, entry.timestamp
        self.twin.context.events.clear()
        events = [
            self.contracts[log.address].event(log) for log in receipt.logs if log.address in self.contracts
        ]
        if transaction.to in self.contracts:
            self._direct(self.contracts[transaction.to], transaction, receipt)
        else:
            self._indirect(events)
        self._compare(events)
        self._check_extensions(events)
        self.books.enter(events)
        self.counts["transactions"] += 1
        return events

    def _check_extensions(self, events: list[Event]) -> None:
        published = {args[0] for _, name, args in events if name == "Published"}
        for part, day in EXTENSIONS.items():
            if day in published and self.twin.tariff(day).timezone != self.addresses.get(part):
                raise CannotFollowError(
                    f"its {part} contract is no known release's code, made by its aggregator"
                )
        self.counts["clearings"] += sum(name == "Cleared" for _, name, _ in events)

    def _direct(self, contract: Contract, transaction: MinedTransaction, receipt: Receipt) -> None:
        function = contract.functions.get(transaction.input[:4])
        if function is None or transaction.value:
            expect("the status of a call that no function takes", receipt.succeeded, False, "the ABI gives")
            self.counts["refused"] += 1
            return
        if not function.writes:
            return
        # Each nested call keeps back a 64th of the gas, and our calls nest less than four deep.
        if not receipt.succeeded and 16 * receipt.gas_used >= 15 * transaction.gas:
            self.counts["out_of_gas"] += 1
            return
        try:
            call = Call(contract.part, function.name, decode(function.inputs, transaction.input, 4))
        except MalformedError:
            if receipt.succeeded:
                raise CannotFollowError(
                    f"{function.name} succeeded with calldata that does not decode"
                ) from None
            self.counts["refused"] += 1
            return
        refusal = self._refusal(transaction.sender, call)
        if receipt.succeeded and refusal:
            raise MismatchError(
                f"the receipt says that {function.name} succeeded; the twin refuses it: {refusal}"
            )
        if not receipt.succeeded and not refusal:
            raise MismatchError(f"the receipt says that {function.name} failed; the twin carries it out")
        self.counts["refused"] += not receipt.succeeded

    def _indirect(self, events: list[Event]) -> None:
        """The calls of a foreign contract are in no record. For those open to anyone, the logs say enough."""
        rest = iter(events)
        for part, name, args in rest:
            if name == "ArrearsChanged":
                call = Call("ledger", "catchUp", args[:1])
                next(rest, None)  # Its payment.
            elif name in ("Transfer", "Approval") and args[0] != NOBODY:
                call = Call("token", "transfer" if name == "Transfer" else "approve", args[1:])
            else:
                raise CannotFollowError(f"a foreign contract called the {part} contract, which logged {name}")
            if refusal := self._refusal(args[0], call):
                raise MismatchError(f"it logs {name}{shown(args)}; the twin refuses that: {refusal}")
        self.counts["taken_from_logs"] += 1

    def _refusal(self, sender: Address, call: Call) -> str | None:
        try:
            self.twin.apply(sender, call)
        except RefusedError as refusal:
            return str(refusal)
        except Exception as error:  # Calldata is anyone's to choose, and must not end the other audits.
            raise CannotFollowError(f"the twin cannot run {call.function}: {shown(error)}") from error
        return None

    def _compare(self, events: list[Event]) -> None:
        logged: defaultdict[tuple[Part, str], list[tuple[Any, ...]]] = defaultdict(list)
        for part, name, args in events:
            logged[part, name].append(args)
        emitted = self.twin.context.events
        for key in sorted({*logged, *emitted}):
            if key in emitted or key[1] not in SILENT_EVENTS:
                for given, computed in zip_longest(logged[key], emitted.get(key, ())):
                    expect(f"the event {key[1]}", given, computed, "the twin")
