"""Known layouts: what layouts.toml says of a utility's download, beyond what its words tell."""

import tomllib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

from wattmesh_core.meter_files.source import Role
from wattmesh_core.meter_files.vocabulary import says
from wattmesh_core.reading.stamps import DateOrder


class KnownLayout(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = ""
    sample: str = ""
    match: tuple[str, ...] = ()
    columns: dict[str, Role | Literal["ignore"]] = {}
    unit: Literal["kWh", "Wh", "MWh", "kW", "W"] | None = None
    stamp: Literal["start", "end"] | None = None
    date_order: DateOrder | None = None
    utc: bool = False

    def role_of(self, name: str) -> Role | Literal["ignore"] | None:
        return next((role for pattern, role in self.columns.items() if says(name, pattern)), None)


@cache
def known_layouts() -> list[KnownLayout]:
    entries = tomllib.loads(Path(__file__).with_name("layouts.toml").read_text("utf-8"))["layout"]
    return [KnownLayout.model_validate(entry) for entry in entries]


def layout_of(cells: Iterable[str]) -> KnownLayout:
    """The first layout whose patterns are all found in a table's titles and header, or an empty one."""
    text = " ".join(dict.fromkeys(cells))[:20_000]
    fitting = (each for each in known_layouts() if all(says(text, pattern) for pattern in each.match))
    return next(fitting, KnownLayout())
