"""`Findings`, all that a page shows."""

from datetime import date
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from wattmesh.simulation.options import MODES

VERSION = 1
TITLES = {"alone": "No Wattmesh", "shared": "Sharing alone", "smart": "Smart homes", "live": "Live"}

Step = Literal["slot", "hour", "day", "clock"]
"""What one point of a timeline spans. `clock` is an hour of the average day."""


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class ModeFindings(_Frozen):
    bills: list[float]
    """In the order of `Findings.homes`, as is `discomforts`."""
    discomforts: list[float]
    peak_kw: float
    """The community's highest draw, net of what it feeds in at the same time."""
    days_not_agreed: int


class Timeline(_Frozen):
    step: Step
    ticks: list[tuple[float, str]]
    series: dict[str, list[float | None]]
    """Energy as kWh a day where the step is a day, and else as kW. None is a gap."""


class Convergence(_Frozen):
    agreed: bool
    imbalance_wh: list[float]
    """How far sales miss purchases, per home and round by round."""


class ChainFindings(_Frozen):
    mode: str
    chain_id: int
    blocks: int
    transactions: int
    gas: int
    bytes: int
    seconds_a_day: float
    contracts: dict[str, str]


class HomeBills(_Frozen):
    id: str
    alone: float
    shared: float
    live: float
    smart: float | None = None
    """An earlier release's report has none."""
    owns_equipment: bool = False
    """Panels or any device."""
    discomfort: float
    """What going live adds."""


class DeviceRecord(_Frozen):
    home: str
    name: str
    alone: dict[str, float]
    live: dict[str, float]


class ReplayFindings(_Frozen):
    scenario: str
    currency: str
    synthetic: bool
    first_day: date
    last_day: date
    history_days: int
    measurement: str
    on_chain: bool
    homes: list[HomeBills] = Field(min_length=1)
    devices: tuple[DeviceRecord, ...] = ()
    foresight: float
    peak_kw: dict[str, float]
    """The highest of each series in `timelines`, such as `live_import`."""
    timelines: list[Timeline]
    """Each point is the highest power in its span."""
    warnings: list[str]

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1

    @property
    def ways(self) -> list[str]:
        return [way for way in TITLES if getattr(self.homes[0], way) is not None]

    def total(self, name: str) -> float:
        return float(sum(getattr(home, name) or 0 for home in self.homes))


class Findings(_Frozen):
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
    convergence: list[Convergence]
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
