"""What an agent keeps in its state folder: a folder for each day. Every file is private and synced."""

import shutil
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from wattmesh_agent.bidding.memory import Memory
from wattmesh_agent.devices.kinds import KEYED
from wattmesh_agent.live.orders import Overrides
from wattmesh_agent.live.outlook import Outlook
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.billing.deal import Deal
from wattmesh_core.billing.readings import Readings
from wattmesh_core.day import Forecast, HomeState, Slots, Vector
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.statement import GridPlan
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.series.quality import Quality
from wattmesh_core.service.state import File, Stored


class Membership(Stored):
    """Whose state this is, and the last tariff that the home saw."""

    address: str
    chain_id: int
    registry: str
    tariff: ChainTariff | None = Field(default=None, validation_alias="offer", serialization_alias="offer")
    live_from: int | None = None
    """The start of the first day with a live market that the home saw."""
    deal: Deal | None = None
    """The home's under `tariff`."""


class Inputs(Stored):
    """All that a day's local task depends on, besides the tariff."""

    spec: HomeSpec
    series: dict[str, list[float]]
    state: HomeState
    has_baseline: list[bool]
    sharing: bool = False
    """Whether the day is billed by sharing."""
    live_terms: LiveTerms | None = None
    members: int = 1
    """The homes that share the feeder's limits in `live_terms`."""
    deal: Deal | None = None
    tariff_name: str | None = None

    def forecast(self) -> Forecast:
        return Forecast(**{name: np.array(values) for name, values in self.series.items()})

    def outlook(self, tariff: ChainTariff) -> Outlook:
        limits = self.live_terms.limits(len(self.has_baseline)) if self.live_terms else None
        return Outlook(
            tariff, self.forecast(), np.array(self.has_baseline), None, limits, self.members, deal=self.deal
        )


class DayPlan(Stored):
    source: Literal["market", "alone", "offline"]
    """`alone` is on the published tariff without trades; `offline`, on the last known or configured one."""
    starts: list[str]
    columns: dict[str, list[float]]
    """Those of `Plan`, with `energy_price` and `price`: the clearing price where the home trades."""
    end_state: HomeState
    tariff: ChainTariff = Field(validation_alias="offer", serialization_alias="offer")
    committed: GridPlan | None

    def column(self, name: str) -> Vector:
        return np.array(self.columns[name])

    def controlled_kwh(self) -> Vector:
        """What the devices draw on top of the forecast load. An older plan has only the keyed ones."""
        flows = [flow for each in KEYED if not each.series for flow in each.outputs.flows.items()]
        terms = [("controlled_kwh", 1)] if "controlled_kwh" in self.columns else flows
        return np.asarray(sum(sign * self.column(name) for name, sign in terms))


class DeviceUse(Stored):
    """By slot, what the devices really added to the meter on a day with a live market. None is unknown."""

    kwh: list[float | None]
    spilled_kwh: dict[int, float] = Field(default_factory=dict)
    """The part of it that is curtailed generation."""


class Levels(Stored):
    """The levels that no real sensor shows, by device, at the end of a slot."""

    time: float
    levels: dict[str, float | None]


class Report(Stored):
    """A day's readings as they were first sent, and those sent `late` in their place, oldest first."""

    readings: bytes
    quality: bytes = b""
    """Of the first, also where the community takes readings without it."""
    late: list[bytes] = Field(default_factory=list)
    credit_kwh: float = 0
    """In version 1, what is left for later days of an estimate that was too high."""

    def latest(self, slots: int) -> Readings | None:
        readings = Readings.decode([self.readings, *self.late][-1], slots)
        return readings and readings._replace(quality=readings.quality or self.quality)


class Learnt(Stored):
    """What each device has learnt of the real one."""

    devices: dict[str, dict[str, float]]


class MeterNotice(Stored):
    """What the aggregator was last told of the meter."""

    cause: Quality = Quality.MEASURED


class Bill(Stored):
    """Money is in the token's smallest unit. `amount` is None if the home had no part in the day.

    It leaves out the postings that the ledger collected with the bill.
    """

    amount: int | None
    digest: bytes = b""
    lines: dict[str, int] = Field(default_factory=dict)
    matches: bool = True
    note: str = ""
    corrections: int = 0
    """Posted since. `lines` then add up to `amount` and these."""
    estimated_slots: int = 0
    estimated_energy: int = 0
    misled: bool = False
    """Whether the clearings promised the home much that it did not get."""


class DayFiles:
    def __init__(self, folder: Path) -> None:
        self.inputs = File(folder / "inputs.json", Inputs)
        self.journal = File(folder / "journal.json", Memory)
        self.plan = File(folder / "plan.json", DayPlan)
        self.devices = File(folder / "devices.json", DeviceUse)
        self.report = File(folder / "report.json", Report)
        self.bill = File(folder / "bill.json", Bill)


class Store:
    def __init__(self, folder: Path) -> None:
        self.membership = File(folder / "membership.json", Membership)
        self.levels = File(folder / "levels.json", Levels)
        self.learnt = File(folder / "learnt.json", Learnt)
        self.overrides = File(folder / "overrides.json", Overrides)
        self.notice = File(folder / "notice.json", MeterNotice)
        self._days = folder / "days"

    def zone(self) -> ZoneInfo | None:
        """That of the last tariff that the home saw."""
        known = self.membership.load()
        return ZoneInfo(known.tariff.timezone) if known and known.tariff else None

    def day(self, day: date) -> DayFiles:
        return DayFiles(self._days / day.isoformat())

    def record_use(self, slots: Slots, kwh: Mapping[int, float], spilled_kwh: Mapping[int, float]) -> None:
        """Add to a day's `DeviceUse`, by slot."""
        file = self.day(slots.date).devices
        use = file.load()
        if use is None or len(use.kwh) != len(slots):
            use = DeviceUse(kwh=[None] * len(slots))
        use.kwh = [kwh.get(slot, value) for slot, value in enumerate(use.kwh)]
        use.spilled_kwh |= {slot: value for slot, value in spilled_kwh.items() if value}
        file.save(use)

    def forget_before(self, day: date) -> None:
        for folder in self._days.glob("????-??-??"):
            if folder.name < day.isoformat():
                shutil.rmtree(folder, ignore_errors=True)

    def last_bill(self) -> tuple[date, Bill] | None:
        for path in sorted(self._days.glob("????-??-??/bill.json"), reverse=True):
            bill = File(path, Bill).load()
            if bill and bill.amount is not None:
                return date.fromisoformat(path.parent.name), bill
        return None
