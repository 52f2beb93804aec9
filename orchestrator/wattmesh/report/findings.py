"""`Findings`, all that a page shows, and its files: the page, and report.json to draw it again from."""

import json
from datetime import date
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from wattmesh.simulation.export import prepare_folder, write_result
from wattmesh.simulation.options import MODES
from wattmesh_agent.errors import InputError

FINDINGS_FILE = "report.json"
PAGE_FILE = "report.html"
VERSION = 1

Step = Literal["slot", "hour", "day", "clock"]
"""What one point of a timeline spans. `clock` is an hour of the average day."""


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class ModeFindings(_Stored):
    bills: list[float]
    """In the order of `Findings.homes`, as is `discomforts`."""
    discomforts: list[float]
    peak_kw: float
    """The community's highest draw, net of what it feeds in at the same time."""
    days_not_agreed: int


class Timeline(_Stored):
    step: Step
    ticks: list[tuple[float, str]]
    series: dict[str, list[float | None]]
    """Energy as kWh a day where the step is a day, and else as kW. None is a gap."""


class Rounds(_Stored):
    agreed: bool
    imbalance_wh: list[float]
    """How far sales miss purchases, per home and round by round."""


class ChainFindings(_Stored):
    mode: str
    chain_id: int
    blocks: int
    transactions: int
    gas: int
    bytes: int
    seconds_a_day: float
    contracts: dict[str, str]


class ReplayedHome(_Stored):
    id: str
    alone: float
    shared: float
    live: float
    discomfort: float
    """What going live adds."""


class ReplayFindings(_Stored):
    scenario: str
    currency: str
    synthetic: bool
    first_day: date
    last_day: date
    history_days: int
    measurement: str
    on_chain: bool
    homes: list[ReplayedHome] = Field(min_length=1)
    foresight: float
    peak_kw: dict[str, float]
    """The highest of each series in `timelines`, such as `live_import`."""
    timelines: list[Timeline]
    """Each point is the highest power in its span."""
    warnings: list[str]

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1

    def total(self, name: str) -> float:
        return float(sum(getattr(home, name) for home in self.homes))


class Findings(_Stored):
    """A study's, with perfect forecasts."""

    version: int = VERSION
    scenario: str
    currency: str
    synthetic: bool
    first_day: date
    last_day: date
    days: int = Field(ge=1)
    """The number of days run. In a sample, that is fewer than lie between the first and the last."""
    homes: list[str] = Field(min_length=1)
    mode: str
    """The mode that the page is about."""
    protocol: str
    modes: dict[str, ModeFindings]
    timelines: list[Timeline]
    totals_kwh: dict[str, float]
    buyer: str | None
    """The home that buys most from its peers, net of what it sells. `seller` is its opposite."""
    seller: str | None
    mean_price: float | None
    """The mean price of the kWh traded between homes."""
    fixed_peer_price: bool
    energy_price: tuple[float, float]
    """The lowest and the highest, as is `feed_in_price`."""
    feed_in_price: tuple[float, float]
    rounds: list[int]
    """The number of rounds on each day."""
    convergence: list[Rounds]
    """The rounds of some days, the slowest among them."""
    warnings: list[str]
    chain: ChainFindings | None
    replay: ReplayFindings | None = None
    """If there is one, the page leads with it."""

    @model_validator(mode="after")
    def _check_modes(self) -> Self:
        named = {self.mode, self.chain.mode if self.chain else self.mode}
        if set(self.modes) != set(MODES) or not named <= set(MODES):
            raise ValueError("the modes are not the four known ones")
        if any({len(mode.bills), len(mode.discomforts)} != {len(self.homes)} for mode in self.modes.values()):
            raise ValueError("the bills do not match the homes")
        return self


def read_findings(path: Path) -> Findings:
    again = "Run `wattmesh report` on the scenario instead."
    try:
        stored = json.loads(path.read_bytes())
        version = stored.get("version") if isinstance(stored, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise InputError(f"{path}: has version {version}, and this Wattmesh reads {VERSION}. Upgrade it.")
        return Findings.model_validate(stored)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {again}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "top level"
        raise InputError(f"{path}: is damaged ({place}: {fault['msg']}). {again}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is damaged ({error}). {again}") from None


def page_path(target: Path) -> Path:
    """The page's path, given it or its folder. Fails now, not after a long run, if it cannot be written."""
    is_page = target.suffix.lower() in (".html", ".htm") and not target.is_dir()
    path = target if is_page else target / PAGE_FILE
    prepare_folder(path.parent)
    return path


def write_page(findings: Findings | ReplayFindings, path: Path) -> None:
    from wattmesh.report.page import render

    write_result(path, render(findings))


def write_report(findings: Findings, folder: Path) -> Path:
    """Write the page and its findings to a folder of results. Returns the page's path."""
    write_result(folder / FINDINGS_FILE, findings.model_dump_json() + "\n")
    write_page(findings, folder / PAGE_FILE)
    return folder / PAGE_FILE


def is_someone_elses(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return b'<meta name="generator" content="Wattmesh' not in file.read(1000)
    except OSError:
        return False
