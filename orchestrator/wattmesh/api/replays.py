"""What `replay` returns."""

from pathlib import Path

import numpy as np
import pandas as pd

from wattmesh.api import display, frames
from wattmesh.api.scenarios import PathLike, as_path
from wattmesh.replaying.export import METER_COLUMNS, meter_columns, write_replay
from wattmesh.replaying.result import WAYS, ReplayResult
from wattmesh.report.files import PAGE_FILE, page_path, write_page
from wattmesh.report.formatting import heading, period
from wattmesh.report.replayed import replay_findings
from wattmesh.simulation.export import prepare_folder


class Replay:
    """Recorded days, lived through with forecasts from the past. Money is in the scenario's currency."""

    def __init__(self, result: ReplayResult) -> None:
        self._result = result

    @property
    def bills(self) -> dict[str, float]:
        """The street's: `alone`, `shared`, `live`, `smart` and `foresight`."""
        return self._result.bills

    @property
    def gain(self) -> float | None:
        """The share of the way from `shared` to `foresight` that `live` goes. None if the two are equal."""
        return self._result.gain

    @property
    def measurement(self) -> str:
        """How power was taken to be measured, as a sentence."""
        return self._result.measurement

    @property
    def warnings(self) -> list[str]:
        return list(self._result.warnings)

    @property
    def homes(self) -> pd.DataFrame:
        """Bills and discomfort by `home`."""
        homes, discomfort = self._result.homes, self._result.discomfort
        bills = pd.DataFrame(list(homes.values()), index=pd.Index(list(homes), name="home"))
        return bills.assign(**{f"discomfort_{way}": pd.Series(discomfort(way)) for way in WAYS})

    @property
    def days(self) -> pd.DataFrame:
        """The street's bills by `date`."""
        return pd.DataFrame(
            [[*np.sum(list(day.bills.values()), axis=0), day.foresight] for day in self._result.days],
            columns=list(self._result.bills),
            index=pd.DatetimeIndex([day.slots.date for day in self._result.days], name="date"),
        )

    @property
    def meters(self) -> pd.DataFrame:
        """What the meters showed with the live market, and the battery's charge, by `home` and `time`."""
        homes, days = list(self._result.homes), self._result.days
        pieces = [meter_columns(day.live[home]) for home in homes for day in days]
        columns = dict(zip(METER_COLUMNS, zip(*pieces, strict=True), strict=True))
        return frames.by_home_and_time(homes, [day.slots for day in days], columns)

    @property
    def street(self) -> pd.DataFrame:
        """The street's load and the prices by `time`."""
        days = self._result.days
        columns = {f"{way}_kw": [day.street_kw(way) for day in days] for way in WAYS} | {
            "energy_price": [day.tariff.energy_price for day in days],
            "feed_in_price": [day.tariff.feed_in_price for day in days],
            "shared_price": [day.price for day in days],
        }
        index = frames.times([day.slots for day in days])
        return pd.DataFrame({name: np.concatenate(pieces) for name, pieces in columns.items()}, index=index)

    def write_report(self, path: PathLike = "report.html") -> Path:
        """Write the HTML page, and return its path."""
        page = page_path(as_path(path))
        write_page(replay_findings(self._result), page)
        return page

    def save(self, folder: PathLike) -> None:
        """Write all that `wattmesh replay --out` does."""
        prepare_folder(as_path(folder))
        write_replay(self._result, as_path(folder))
        self.write_report(as_path(folder) / PAGE_FILE)

    def _title(self) -> str:
        result = self._result
        dates = period(result.days[0].slots.date, result.days[-1].slots.date)
        return heading(result.scenario, dates, synthetic=result.synthetic, currency=result.currency)

    def __repr__(self) -> str:
        return f"<Replay {self._title()}>"

    def _repr_html_(self) -> str:
        return display.as_html(f"{self._title()}. {self.measurement}", self.homes, self.warnings)
