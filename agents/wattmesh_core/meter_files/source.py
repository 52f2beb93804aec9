"""A `Source`: one meter file, with the meters and channels of readings that were found in it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.options import ReadOptions
from wattmesh_core.reading.columns import MAX_HOMES
from wattmesh_core.reading.table import Indices
from wattmesh_core.series.local_time import Instants

Role = Literal[
    "consumption", "generation", "import", "export", "net", "charge", "discharge",
    "shiftable", "curtailable", "ev", "hvac",
]  # fmt: skip
"""`net` is import less export. `charge` and `discharge` are a battery's. The last four are parts of the load,
not additions to it."""
DEVICE_ROLES: tuple[Role, ...] = ("ev", "hvac")
Form = Literal["energy", "power", "register"]
_Array = TypeVar("_Array", Instants, Indices)


@dataclass(frozen=True)
class Channel:
    """Readings of one quantity. Channels of one role add up, unless they share a name: then they join."""

    role: Role
    name: str
    starts: Instants
    ends: Instants
    kwh: Vector
    path: Path
    lines: Indices
    form: Form = "energy"
    """How the file gave it."""


@dataclass
class Meter:
    """All that is known of one home."""

    channels: list[Channel] = field(default_factory=list)
    zone: ZoneInfo | None = None
    devices: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The settings of those that the file describes, by their key in a scenario."""
    conditions: dict[str, tuple[Instants, Vector]] = field(default_factory=dict)
    """`outdoor_c` and `energy_price`, each value holding from its instant on."""


@dataclass
class Source:
    path: Path
    options: ReadOptions
    zone: ZoneInfo
    """The community's, in which stamps without an offset are read."""
    is_live: bool = False
    """The file still grows, so a register's newest readings may be explained by later ones."""
    format: str = ""
    own_zone: ZoneInfo | None = None
    """The zone that the file tells."""
    has_local_stamps: bool = False
    """The readings depend on `zone`."""
    has_registers: bool = False
    titles: tuple[str, ...] = ()
    """What is said of a table outside it, such as its sheet's name."""
    currency: str | None = None
    meters: dict[str, Meter] = field(default_factory=dict)
    """By the home's id, which is empty if the file gives none."""
    notes: Notes = field(default_factory=Notes)

    def add(
        self,
        home: str,
        role: Role,
        name: str,
        starts: Instants,
        ends: Instants,
        kwh: Vector,
        lines: Indices,
        form: Form = "energy",
    ) -> None:
        if len(kwh):
            channels = self.meters.setdefault(home, Meter()).channels
            if channels:
                # The columns of a table mostly have the same times, which are then held once.
                last = channels[-1]
                starts, ends = _shared(starts, last.starts), _shared(ends, last.ends)
                lines = _shared(lines, last.lines)
            channels.append(Channel(role, name, starts, ends, kwh, self.path, lines, form))
        if len(self.meters) > MAX_HOMES:
            raise self.error(lines[0], f"over the limit of {MAX_HOMES:,} homes. Split the community.")

    def trial(self) -> "Source":
        """An empty copy to read into, so that what is found can still be dropped."""
        return replace(self, meters={}, notes=Notes())

    def keep_notes(self, trial: "Source") -> None:
        self.own_zone = self.own_zone or trial.own_zone
        self.has_local_stamps |= trial.has_local_stamps
        self.notes.assumed.extend(trial.notes.assumed)
        self.notes.warnings.extend(trial.notes.warnings)

    def set_zone(self, zone: str) -> None:
        """Set the zone of a format whose stamps are always clock times of one place."""
        self.own_zone = self.zone = self.options.timezone or ZoneInfo(zone)

    def assume(self, text: str) -> None:
        self.notes.assumed.add(text, self.path.name)

    def warn(self, text: str) -> None:
        self.notes.warnings.add(text, self.path.name)

    def error(self, line: object, text: str) -> InputError:
        return InputError(f"{self.path}:{line}: {text}" if line else f"{self.path}: {text}")


def _shared(new: _Array, held: _Array) -> _Array:
    return held if np.array_equal(new, held) else new
