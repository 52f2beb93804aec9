"""Meters with faults, and a street that is billed for their readings on the twin, without processes."""

import json
from datetime import date, datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
from tests.market.support import Market
from tests.operations.support import ZONE

from wattmesh.aggregator.billing.corrections import corrections
from wattmesh.aggregator.billing.meters import MeteredRule
from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.billing.settlement import settlement_calls
from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.config import AggregatorConfig
from wattmesh.importing.official import propose, read_official
from wattmesh.importing.options import ImportSettings
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.planner import Planner
from wattmesh_agent.service.trading.bills import BillChecker
from wattmesh_agent.service.trading.reporting import Reporter
from wattmesh_core.billing.config import BillingConfig
from wattmesh_core.calendar import slots_of
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.postings import balances
from wattmesh_core.market.records import day_number
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.service.clock import set_clock
from wattmesh_core.tariff import Tariff

FIRST = date(2025, 7, 1)
START = datetime(2025, 7, 1, tzinfo=ZONE).timestamp()
HISTORY = 72
"""Hours of readings before the first day."""
NAMES = ("ash", "birch", "cedar")
TARIFF = {"energy_price": 0.25, "feed_in_price": 0.05}


class Total(NamedTuple):
    """A meter's totals at `hour`, counted from START. They reach the agent at `arrives`."""

    hour: int
    arrives: float
    imported: float | str
    exported: float | str
    is_stamped: bool = True


def use(days, seed=0, solar_kw=0):
    """Net kWh by hour from HISTORY on: about 12 a day, most of them in the evening."""
    hour = np.arange(HISTORY + 24 * days + 12) % 24
    load = np.where(hour >= 18, 0.95, 0.35) * np.random.default_rng(seed).uniform(0.8, 1.2, len(hour))
    return (load - solar_kw * (np.abs(hour - 12) < 3)).round(3)


def totals(net):
    levels = [np.append(0, np.cumsum(part.clip(0))) for part in (net, -net)]
    return [
        Total(at - HISTORY, at - HISTORY, round(5000 + bought, 3), round(70 + sold, 3))
        for at, (bought, sold) in enumerate(zip(*levels, strict=True))
    ]


def _changed(rows, first, end, change):
    return [change(row) if first <= row.hour < end else row for row in rows]


def _scaled(row, factor=1, less=(0, 0)):
    values = zip((row.imported, row.exported), less, strict=True)
    bought, sold = (a if isinstance(a, str) else round(max(a - b, 0) * factor, 3) for a, b in values)
    return row._replace(imported=bought, exported=sold)


def _at(rows, hour):
    return next(row for row in rows if row.hour >= hour and not isinstance(row.exported, str))


def offline(rows, at, hours=60):
    return [row for row in rows if not at < row.hour < at + hours]


def zero(rows, at, hours=1):
    return _changed(rows, at, at + hours, partial(_scaled, factor=0))


def new_meter(rows, at, shows=0):
    old = _at(rows, at)
    return _changed(rows, at, np.inf, partial(_scaled, less=(old.imported - shows, old.exported)))


def watt_hours(rows, at, hours=30):
    return _changed(rows, at, at + hours, partial(_scaled, factor=1000))


def frozen(rows, at, hours=40):
    old = _at(rows, at)
    return _changed(
        rows, at, at + hours, lambda row: row._replace(imported=old.imported, exported=old.exported)
    )


def spike(rows, at):
    return _changed(rows, at, at + 1, lambda row: row._replace(imported=row.imported + 9999))


def queued(rows, at, hours=48):
    return _changed(
        rows,
        at,
        at + hours + 1,
        lambda row: row._replace(arrives=at + hours + (row.hour - at - hours) / 1e6, is_stamped=False),
    )


def no_export(rows, at, hours=30):
    return _changed(rows, at, at + hours, lambda row: row._replace(exported="unavailable"))


FAULTS = (offline, zero, new_meter, watt_hours, frozen, spike, queued, no_export)


def iso(hour):
    return datetime.fromtimestamp(START + 3600 * hour, ZONE).isoformat()


def _stamp(row):
    return row.hour if row.is_stamped else round(row.arrives * 3599 + row.hour) / 3600


def write_totals(path, rows, now):
    """As a logger would, which stamps a total without a time on its arrival."""
    lines = [f"{iso(_stamp(row))},{row.imported},{row.exported}\n" for row in rows if row.arrives <= now]
    draft = path.with_suffix(".new")
    draft.write_text("".join(["time,import_kwh,export_kwh\n", *lines]))
    draft.replace(path)


def write_official(folder, nets, names=NAMES):
    folder.mkdir(exist_ok=True)
    for name, net in zip(names, nets, strict=True):
        lines = [f"{iso(at - HISTORY)},{max(kwh, 0)},{max(-kwh, 0)}\n" for at, kwh in enumerate(net)]
        (folder / f"{name}.csv").write_text("".join(["time,import_kwh,export_kwh\n", *lines]))
    return folder


class Street(Market):
    """`meters` has each home's totals. With `live` it is a community of version 2."""

    def __init__(self, folder, meters, way="file", live=True, tariff=TARIFF, urls=None, **billing):
        super().__init__("pooled", homes=len(meters), live=live, urls=urls)
        self.folder, self._meters, self._tariff, self._way = folder, meters, Tariff(**tariff), way
        self.billing, self.days, self._hour = BillingConfig(**billing), [], -np.inf
        self.members = [Member(address=a, name=name) for a, name in zip(self.addresses, NAMES, strict=False)]
        self.planners, self.reporters = [], []
        folder.mkdir(exist_ok=True)
        set_clock(folder / "clock.json", START - 3600, 0)
        for member, signer in zip(self.members, self.signers, strict=True):
            source = {"file": str(folder / f"{member.name}.csv")} if way == "file" else {"topic": "meter"}
            config = HomeConfig(
                rpc=["http://127.0.0.1:1"],
                state_dir=str(folder / member.name),
                clock_file=str(folder / "clock.json"),
                timezone=ZONE.key,
                home={"id": member.name},
                meter=source | {"values": "cumulative"},
                mqtt={"host": "localhost"},
            )
            (folder / member.name).mkdir()
            self.planners.append(Planner(config))
            self.reporters.append(Reporter(config, signer, self.planners[-1]))

    def go_to(self, hour):
        """The meters deliver what is due by then."""
        set_clock(self.folder / "clock.json", START + 3600 * hour, 0)
        for member, planner, rows in zip(self.members, self.planners, self._meters, strict=True):
            if self._way == "file":
                write_totals(self.folder / f"{member.name}.csv", rows, hour)
            for row in rows if self._way == "mqtt" else ():
                if self._hour < row.arrives <= hour:
                    message = {"import_kwh": str(row.imported), "export_kwh": str(row.exported)}
                    message |= {"time": iso(row.hour)} if row.is_stamped else {}
                    planner.meter.inbox.take(json.dumps(message).encode(), START + 3600 * row.arrives)
        self._hour = hour

    def live_through(self, days, absent=()):
        """Each day is reported and settled at seven the next morning. `absent` homes' agents are down."""
        for _ in range(days):
            slots = slots_of(FIRST + timedelta(len(self.days)), ZONE, 60)
            self.day, self.tariff = day_number(slots.date), ChainTariff.of(slots, self._tariff.for_day(slots))
            self.days.append(self.day)
            self.open(max_rounds=0)
            if self.twin.version.clears_live:
                self.operate("live", "open", self.day, LiveTerms(1, True, self.billing.fixed_fee))
            self.go_to(24 * len(self.days) + 7)
            present = [index for index in range(len(self.members)) if index not in absent]
            for index in present:
                self.reporters[index].report(self.twin, self.day, self.tariff)
            secret, charges = (
                self.aggregator.sealing_secret,
                AggregatorConfig(rpc=["http://127.0.0.1:1"], billing=self.billing).charges(self.members),
            )
            rule = partial(MeteredRule, self.twin, secret, 20, charges=charges)
            self.twin.transact(
                self.aggregator, *settlement_calls(self.twin, secret, self.day, self.addresses, rule)
            )
            for index in present:
                for day in self.days:
                    if not (
                        file := self.planners[index].store.day(FIRST + timedelta(self.days.index(day))).bill
                    ).path.exists():
                        file.save(self.bill(index, day % 100))
                self.reporters[index].follow_up(self.twin, self.days)
        return self

    def settled(self):
        return SettledDays(self.twin, self.aggregator.sealing_secret, 20, self.members)

    def correct(self, *official, **options):
        """Returns the calls that it took, and how the official readings compare."""
        settled, notes = self.settled(), Notes()
        meters = (
            read_official(official, ImportSettings(timezone=ZONE, **options), self.members, notes)
            if official
            else []
        )
        matched = propose(settled, meters, notes)
        calls = corrections(settled, self.days).calls
        self.twin.transact(self.aggregator, *calls)
        return calls, matched

    def bill(self, home, day):
        """As the home itself recomputes it, for a day of July."""
        checker = BillChecker(self.twin, self.planners[home].store, self.addresses[home], 20)
        return checker.bill(self.days[day - 1])

    def cost(self, home, day):
        bill = self.bill(home, day)
        assert bill.matches, bill
        return (bill.amount + bill.corrections) / TOKEN

    def standing(self):
        return balances(self.twin, self.addresses)
