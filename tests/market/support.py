"""Small communities, and a way to drive them call by call against the chain and its twin at once."""

import json
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

from wattmesh.aggregator.billing.settlement import settlement_calls
from wattmesh.aggregator.community.founding import found
from wattmesh.aggregator.days.opening import terms_for
from wattmesh.scenario import generate
from wattmesh.twin import Twin
from wattmesh.twin.context import RefusedError
from wattmesh_agent.bidding.participant import Participant
from wattmesh_agent.model.task import LocalTask
from wattmesh_core.account import Signer
from wattmesh_core.chain.community import announcement
from wattmesh_core.chain.connection import Connection
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.records import Call, day_number
from wattmesh_core.market.sealing import public_key
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.market.versions import EXTENSIONS

CASES = ("paper-5", "paper-10", "retail-17", "long-day-30min")
FUNDS = 1000 * TOKEN


def wattmesh(*args, **kwargs):
    command = [sys.executable, "-m", "wattmesh", *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **kwargs)


def wattmesh_json(*args):
    done = wattmesh(*args, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def expected(shared, case):
    return json.loads((shared / "cases" / case / "expected.json").read_text())


def make_task(spec, forecast, tariff):
    return LocalTask(spec, tariff.slots(), tariff.prices(), forecast, vertical=tariff.vertical)


class Market:
    """One day of a community. With `urls`, each call goes to the chain too, and must fare alike there."""

    def __init__(self, protocol, scenario=None, urls=None, homes=3, funds=FUNDS, live=False):
        self.scenario = scenario or generate(homes, 1, 1)
        self.protocol, self.aggregator = protocol, Signer()
        self.chain = found(Connection(urls), self.aggregator, protocol, live=live) if urls else None
        pool = [self.chain.addresses["ledger"]] if self.chain else []
        self.twin = Twin(protocol, self.aggregator.address, public_key(self.aggregator.sealing_secret), *pool)
        for part in EXTENSIONS if live else ():
            self.twin.extend(part, self.chain.addresses[part] if self.chain else "")
            self.twin.transact(self.aggregator, announcement(part, self.twin.addresses[part]))
        self.pool = self.twin.addresses["ledger"]
        self.signers = [Signer() for _ in self.scenario.homes]
        self.addresses = [signer.address for signer in self.signers]
        self.homes = [self.participant(index) for index in range(len(self.signers))]
        today = self.scenario.days[0]
        self.day, self.tariff = day_number(today.slots.date), ChainTariff.of(today.slots, today.tariff)
        self.operate("registry", "admit", self.addresses)
        self.operate("token", "mint", [*self.addresses, self.pool], funds)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.chain:
            self.chain.close()

    def participant(self, index, journal=None):
        spec = self.scenario.homes[index]
        task = partial(make_task, spec, self.scenario.days[0].forecasts[spec.id])
        return Participant(self.addresses[index], self.protocol, task, journal)

    def terms(self, seconds=3600, **changes):
        terms = terms_for(
            self.tariff, self.protocol, len(self.homes), join_seconds=seconds, round_seconds=seconds
        )
        return terms._replace(**changes)

    def open(self, **changes):
        self.operate("vertical", "publish", self.day, self.tariff)
        self.operate("market", "open", self.day, self.terms(**changes))
        return self

    def operate(self, part, function, *args):
        self.send(self.aggregator, Call(part, function, args))

    def send(self, signer, call):
        """Raises RefusedError, after checking that the chain gave the same error."""
        error = None
        if self.chain:
            (receipt,) = self.chain.outbox.receipts(self.chain.post([(signer, call)]), 120)
            block = self.chain.connection.request("eth_getBlockByNumber", receipt["blockNumber"], False)
            self.twin.context.timestamp, self.twin.context.block = (
                int(block["timestamp"], 16),
                int(block["number"], 16),
            )
            if int(receipt["status"], 16) == 0:
                error = self.chain.explain(signer.address, call, hex(self.twin.context.block - 1)).error
        try:
            self.twin.apply(signer.address, call)
        except RefusedError as refusal:
            if self.chain and error != str(refusal):
                pytest.fail(f"the twin refused {call.function} with {refusal}, the chain with {error}")
            raise
        assert error is None, f"only the chain refused {call.function}: {error}"

    def refused(self, error, signer, part, function, *args):
        with pytest.raises(RefusedError, match=f"^{error}$"):
            self.send(signer, Call(part, function, args))

    def view(self):
        view = self.twin.view(self.day, self.addresses)
        if self.chain:
            assert self.chain.view(self.day, self.addresses) == view
        return view

    def step(self, without=()):
        """Every home but those in `without` answers the current step."""
        view = self.view()
        for index, (signer, home) in enumerate(zip(self.signers, self.homes, strict=True)):
            if index not in without and (call := home.act(view)):
                self.send(signer, call)
        return view

    def finish(self, without=()):
        """Play to the end, closing calls included."""
        while not (view := self.step(without)).status.over:
            assert self.twin.status(self.day).step > view.status.step, "the day waits for a deadline"
        return view

    def settle(self):
        for call in settlement_calls(
            self.chain or self.twin, self.aggregator.sealing_secret, self.day, self.addresses
        ):
            self.send(self.aggregator, call)

    def pass_deadline(self):
        """Let the deadline and its grace period run out. On a chain, open the day with `seconds=0`."""
        for _ in range(2):
            status = self.twin.status(self.day)
            self.wait_until(status.deadline + 1)
            self.operate("market", "expire", self.day, status.step)

    def wait_until(self, timestamp):
        if self.chain:
            time.sleep(max(0, timestamp + 0.05 - time.time()))
        self.twin.context.timestamp = timestamp

    def balances(self):
        """Of the homes, then the pool. The chain must agree, and so must every event so far."""
        calls = [Call("token", "balanceOf", (account,)) for account in (*self.addresses, self.pool)]
        balances = self.twin.read_many(calls)
        if self.chain:
            assert self.chain.read_many(calls) == balances
            for (part, event), emitted in list(self.twin.context.events.items()):
                assert self.chain.events(part, event) == emitted, event
        return np.array(balances, dtype=object)
