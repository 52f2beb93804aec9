"""The operator's commands and service on the twin. Homes are bare keys, and a kWh costs 0.30."""

import csv
import shutil
from bisect import bisect_left
from collections import defaultdict
from contextlib import contextmanager
from datetime import date, timedelta

import numpy as np
import yaml
from tests.operations.support import ZONE, Site, invoke, invoke_json, write_series

from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.service import Aggregator
from wattmesh.aggregator.status.overview import member_warnings
from wattmesh.aggregator.status.treasury import Treasury
from wattmesh.twin import Twin
from wattmesh_core.account import Signer
from wattmesh_core.billing.readings import Readings, report_call
from wattmesh_core.calendar import slots_of
from wattmesh_core.market.records import day_number
from wattmesh_core.market.sealing import public_key
from wattmesh_core.market.versions import EXTENSIONS

DAY = timedelta(1)
TARIFF = {"energy_price": 0.3, "feed_in_price": 0.1, "peak_price": 0}
ISSUER = {
    "name": "Elm Street Energy",
    "postal_address": "1 Elm Street, 12345 Greenton",
    "tax_id": "DE123456789",
}
ISSUER |= {"iban": "DE89370400440532013000", "creditor_id": "DE98ZZZ09999999999"}


def july(day):
    return date(2025, 6, 30) + day * DAY


class Blocks(Twin):
    """A twin with a block for each transaction, and with what the service asks of a connection."""

    def __init__(self, signer):
        super().__init__("pooled", signer.address, public_key(signer.sealing_secret))
        self.connection, self._blocks = self, defaultdict(list)
        for part in EXTENSIONS:
            self.extend(part)

    def apply(self, sender, call):
        self.context.block += 1
        super().apply(sender, call)
        for key, events in self.context.events.items():
            self._blocks[key] += [self.context.block] * (len(events) - len(self._blocks[key]))

    def _events(self, part, event, indexed, since):
        found = self.context.events[part, event][bisect_left(self._blocks[part, event], since) :]
        for place, value in enumerate(indexed):
            found = found if value is None else [args for args in found if args[place] == value]
        return found

    def block_number(self):
        return self.context.block

    def head(self):
        return hex(self.context.block)

    def find_extensions(self):
        pass

    def removed(self):
        return [home for (home,) in self.events("registry", "Removed")]


class Office:
    """It is noon on the day before `first`. With `rpc`, the caller sets a real `chain`."""

    def __init__(self, folder, monkeypatch, first=None, rpc=None, **keys):
        self.folder, self.site, self.today = folder, Site(folder), (first or july(1)) - DAY
        self.site.set_time(self.today, 12)
        settings = {"version": 2, "timezone": ZONE.key, "tariff": TARIFF, "report_hours": 0}
        self.config = self.site.configure("aggregator", rpc or "http://127.0.0.1:1", **settings | keys)
        self.chain = Blocks(Operator(self.config).signer)
        self.kw = {}
        """What the homes draw whose agents run, by their signers."""
        for name in () if rpc else ("community", "reading"):
            monkeypatch.setattr(Operator, name, contextmanager(lambda *_, **__: (yield self.chain)))
        monkeypatch.setattr(Aggregator, "_last_call_passed", lambda *_: True)
        monkeypatch.setattr("os.fsync", lambda _: None)
        monkeypatch.setattr("wattmesh.aggregator.recovery.backup._SCRYPT_ROUNDS", 16)
        (folder / "phrase").write_text("seven green lanterns")
        self.restart()

    def restart(self, **keys):
        self.config.write_text(yaml.safe_dump(yaml.safe_load(self.config.read_text()) | keys))
        self.operator = Operator(self.config)
        self.service, self.treasury = Aggregator(self.operator), Treasury(self.operator)

    def do(self, command, *args):
        return invoke_json("aggregator", command, self.config, *args)

    def say(self, command, *args, exit_code=0):
        result = invoke("aggregator", command, self.config, *args)
        assert result.exit_code == exit_code, result.output
        return " ".join(result.output.split())

    def refusal(self, command, *args):
        return self.say(command, *args, exit_code=2)

    def admit(self, name, *options, kw=1):
        home = Signer()
        self.do("admit", home.address, *["--name", name] * bool(name), *options)
        self.kw[home] = kw
        return home

    def poll(self):
        for _ in range(2):
            self.service.poll(self.chain)

    def go_to(self, day):
        """To its noon. Each agent that can reports a day as soon as it has ended."""
        self.poll()
        while self.today < day:
            number, key = day_number(self.today), self.chain.read("registry", "sealingKey")
            for home, kw in self.kw.items() if self.chain.status(number).step else ():
                readings = Readings.of(bytes(32), np.full(24, kw)).encode()
                self.chain.attempt([(home, report_call(readings, key, number, home.address))])
            self.today += DAY
            self.site.set_time(self.today, 12)
            self.poll()

    def official(self, first, last, **kw):
        """A folder with the utility's readings of these meters."""
        shutil.rmtree(folder := self.folder / "official", ignore_errors=True)
        folder.mkdir()
        days = (first + index * DAY for index in range((last - first).days + 1))
        starts = [start for day in days for start in slots_of(day, ZONE, 60).starts]
        for meter, net in kw.items():
            rows = [(start, max(net, 0), max(-net, 0)) for start in starts]
            write_series(folder / f"{meter}.csv", rows, "time,import_kwh,export_kwh")
        return folder

    def enter(self, name, /, **details):
        """More details of a member, by a spreadsheet."""
        with (self.folder / "members.csv").open("w", newline="") as file:
            row = {"address": self.members("address")[name]} | details
            csv.writer(file).writerows([row, row.values()])
        self.do("admit", file.name)

    def invoices(self, month, *options):
        issued = self.do("invoices", "--month", f"2025-{month:02d}", "--out", self.folder / "out", *options)
        return issued | {row["name"]: row for row in issued["invoices"]}

    def back_up(self):
        self.do("backup", self.folder / "backup", "--passphrase-file", self.folder / "phrase")

    def restore(self):
        """In place of all that the host held. Returns what it asks the operator to enter again."""
        shutil.rmtree(self.folder / "aggregator")
        self.config.unlink()
        phrase = "--passphrase-file", self.folder / "phrase"
        restored = invoke_json("aggregator", "restore", self.folder / "backup", self.folder, *phrase)
        self.restart()
        return restored["warnings"]

    def members(self, key="balance"):
        return {row["name"]: row[key] for row in self.do("members")["members"]}

    def warnings(self):
        return [
            each.problem
            for each in member_warnings(
                self.chain, self.treasury.look(self.chain), bool(self.operator.config.invoices)
            )
        ]
