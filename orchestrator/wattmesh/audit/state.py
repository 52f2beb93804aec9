"""A check of the node's answers to `eth_call`, on which homes act, against the twin's."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from eth_abi.exceptions import DecodingError

from wattmesh.audit.contracts import Event
from wattmesh.audit.findings import MismatchError, at, expect, reading, shown
from wattmesh.audit.replay import CallReplay
from wattmesh.audit.transactions import data
from wattmesh_core.account import Address
from wattmesh_core.chain.artifact import Artifact
from wattmesh_core.chain.connection import BATCH_SIZE, Connection, RpcError
from wattmesh_core.market.records import Call, Phase


class _Question(NamedTuple):
    block: int
    to: Address
    artifact: Artifact
    call: Call
    answer: Any


class StateCheck:
    """Collects the twin's answers at the end of a block, and asks the node in batches."""

    def __init__(self, connection: Connection, height: int, *, keeps_history: bool) -> None:
        self.checked = self.pruned = 0
        self._connection = connection
        self._oldest_required = 0 if keeps_history else height
        self._questions: list[_Question] = []

    def after_block(self, replay: CallReplay, block: int, events: Iterable[Event]) -> None:
        calls: list[Call] = []
        for part, name, args in events:
            if name == "Cleared":
                calls += [Call(part, "clearing", ()), Call(part, "status", ())]
            elif (part, name) == ("market", "Advanced"):
                calls += _day_calls(replay, args[0])
            elif name == "Billed":
                calls += _money_calls([args[1], replay.addresses["ledger"]])
            elif name in ("Posted", "Collecting"):
                calls += [Call(part, "pending", args[1:2]), Call(part, "collected", args[:2])]
        self._ask(replay, block, calls)

    def at_head(self, replay: CallReplay, block: int) -> None:
        calls = [Call("token", "totalSupply", ()), Call("market", "openedDays", ())]
        calls += [Call("registry", "memberCount", ()), Call("registry", "sealingKey", ())]
        calls += _money_calls(replay.books.balances)
        calls += [Call("accounts", "pending", (home,)) for home in replay.books.pending]
        calls += [Call("market", "status", (day,)) for day in replay.twin.market.opened_days()]
        self._ask(replay, block, calls)

    def flush(self) -> None:
        questions, self._questions = self._questions, []
        requests = [
            ("eth_call", ({"to": to, "data": "0x" + artifact.calldata(*call[1:]).hex()}, hex(block)))
            for block, to, artifact, call, _ in questions
        ]
        for question, reply in zip(questions, self._connection.attempt(requests), strict=True):
            if isinstance(reply, RpcError) and question.block < self._oldest_required:
                self.pruned += 1
            else:
                with at(question.block):
                    _check(question, reply)
                self.checked += 1

    def _ask(self, replay: CallReplay, block: int, calls: list[Call]) -> None:
        for call in dict.fromkeys(calls):
            to, (answer,) = replay.addresses[call.part], replay.twin.read_many([call])
            self._questions.append(_Question(block, to, replay.contracts[to].artifact, call, answer))
            if len(self._questions) == BATCH_SIZE:
                self.flush()


def _check(question: _Question, reply: Any) -> None:
    _, to, artifact, (part, function, args), answer = question
    what = f"{function}{shown(args)} of the {part} contract {to}"
    if isinstance(reply, RpcError):
        raise MismatchError(f"the node does not show {what}: {shown(reply.reason)}")
    with reading(what):
        try:
            given = artifact.result(function, data(reply))
        except DecodingError:
            given = reply
    expect(what, given, answer, "the twin")


def _money_calls(accounts: Iterable[Address]) -> list[Call]:
    return [
        call
        for account in accounts
        for call in (Call("token", "balanceOf", (account,)), Call("ledger", "arrears", (account,)))
    ]


def _day_calls(replay: CallReplay, day: int) -> list[Call]:
    """One home's signal stands for a round's update. The outcome is checked for every home."""
    status = replay.twin.market.status(day)
    signals = {Phase.BARGAINING: 1, Phase.AGREED: status.homes}.get(status.phase, 0)
    calls = [Call("market", "status", (day,)), *(Call("market", "signal", (day, i)) for i in range(signals))]
    return [*calls, Call("market", "roster", (day,))] if status.over else calls
