"""What an agent keeps in its state folder: a folder for each day. Every file is private and synced."""

import os
import shutil
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Generic, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from wattmesh_agent.billing.readings import Readings
from wattmesh_agent.day import Forecast, HomeState, Slots, Vector
from wattmesh_agent.devices.base import Order
from wattmesh_agent.errors import InputError
from wattmesh_agent.files import write_atomic
from wattmesh_agent.live.outlook import Agreement, Outlook
from wattmesh_agent.market.clearing import LiveTerms
from wattmesh_agent.market.memory import Memory
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.statement import Answer
from wattmesh_agent.series.quality import Quality
from wattmesh_agent.spec import CONTROLLED, HomeSpec


class _Stored(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")
    version: Literal[1] = 1


class Membership(_Stored):
    """Whose state this is, and the last tariff that the home saw."""

    address: str
    chain_id: int
    registry: str
    offer: Offer | None = None
    live_from: int | None = None
    """The start of the first day with a live market that the home saw."""


class Inputs(_Stored):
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

    def forecast(self) -> Forecast:
        return Forecast(**{name: np.array(values) for name, values in self.series.items()})

    def outlook(self, offer: Offer, agreement: Agreement | None = None) -> Outlook:
        limits = self.live_terms.limits(len(self.has_baseline)) if self.live_terms else None
        return Outlook(offer, self.forecast(), np.array(self.has_baseline), agreement, limits, self.members)


class DayPlan(_Stored):
    source: Literal["market", "alone", "offline"]
    """`alone` is on the published tariff without trades; `offline`, on the last known or configured one."""
    starts: list[str]
    columns: dict[str, list[float]]
    """Those of `Plan`, with `energy_price` and `price`: the clearing price where the home trades."""
    end_state: HomeState
    offer: Offer
    committed: Answer | None

    def column(self, name: str) -> Vector:
        return np.array(self.columns[name])

    def controlled_kwh(self) -> Vector:
        """What the devices draw on top of the forecast load. A stored plan may be older than a device."""
        flows = [sign * self.column(name) for name, sign in CONTROLLED.items() if name in self.columns]
        return np.asarray(sum(flows))


class DeviceUse(_Stored):
    """By slot, what the devices really added to the meter on a day with a live market. None is unknown."""

    kwh: list[float | None]


class Levels(_Stored):
    """The levels that no real sensor shows, by device, at the end of a slot."""

    time: float
    levels: dict[str, float | None]


class Overrides(_Stored):
    """The owner's pause, and orders that replace the market's. Each lasts until its Unix time, if any."""

    paused: bool = False
    paused_until: float | None = None
    orders: dict[str, tuple[Order, float | None]] = {}


class Report(_Stored):
    """A day's readings as they were first sent, and those sent `late` in their place, oldest first."""

    readings: bytes
    quality: bytes = b""
    """Of the first, also where the community takes readings without it."""
    late: list[bytes] = []
    credit_kwh: float = 0
    """In version 1, what is left for later days of an estimate that was too high."""

    def latest(self, slots: int) -> Readings | None:
        readings = Readings.decode([self.readings, *self.late][-1], slots)
        return readings and readings._replace(quality=readings.quality or self.quality)


class Notice(_Stored):
    """What the aggregator was last told of the meter."""

    cause: Quality = Quality.MEASURED


class Bill(_Stored):
    """Money is in the token's smallest unit. `amount` is None if the home had no part in the day.

    It leaves out the postings that the ledger collected with the bill.
    """

    amount: int | None
    digest: bytes = b""
    lines: dict[str, int] = {}
    matches: bool = True
    note: str = ""
    corrections: int = 0
    """Posted since. `lines` then add up to `amount` and these."""
    estimated_slots: int = 0
    estimated_energy: int = 0


Model = TypeVar("Model", bound=BaseModel)


class File(Generic[Model]):
    def __init__(self, path: Path, model: type[Model]) -> None:
        self.path, self._model = path, model

    def load(self) -> Model | None:
        try:
            return self._model.model_validate_json(self.path.read_bytes())
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read ({error.strerror}). Run as its owner.") from None
        except ValidationError:
            raise InputError(
                f"{self.path}: is damaged, or from a newer release. Restore it, or move it away."
            ) from None

    def save(self, memory: Model) -> None:
        if not self.path.parent.exists():
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The new folder's own entry must survive a power cut too.
            above = os.open(self.path.parent.parent, os.O_RDONLY)
            os.fsync(above)
            os.close(above)
        write_atomic(self.path, memory.model_dump_json(), private=True)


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
        self.overrides = File(folder / "overrides.json", Overrides)
        self.notice = File(folder / "notice.json", Notice)
        self._days = folder / "days"

    def day(self, day: date) -> DayFiles:
        return DayFiles(self._days / day.isoformat())

    def record_use(self, slots: Slots, kwh: Mapping[int, float]) -> None:
        """Add to a day's `DeviceUse`, by slot."""
        file = self.day(slots.date).devices
        use = file.load()
        before = use.kwh if use and len(use.kwh) == len(slots) else [None] * len(slots)
        file.save(DeviceUse(kwh=[kwh.get(slot, value) for slot, value in enumerate(before)]))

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
