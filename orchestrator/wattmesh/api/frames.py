"""Scenarios and results as data frames."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from wattmesh.replaying.export import METER_COLUMNS, meter_columns
from wattmesh.replaying.result import WAYS, ReplayResult
from wattmesh.report.analysis import peak_kw, prices_of
from wattmesh.scenario import ScenarioData
from wattmesh.simulation.compare import ModeComparison
from wattmesh.simulation.export import HOME_COLUMNS
from wattmesh.simulation.result import RunResult
from wattmesh_agent.devices.kinds import KEYED
from wattmesh_core.day import FORECAST_COLUMNS, Slots, Vector


def _times(days: Sequence[Slots]) -> pd.DatetimeIndex:
    # By way of Unix time, since Python holds the two starts of autumn's repeated hour equal.
    seconds = [int(start.timestamp()) for day in days for start in day.starts]
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(days[0].starts[0].tzinfo).rename("time")


def _by_home_and_time(
    homes: Sequence[str], days: Sequence[Slots], columns: Mapping[str, Sequence[Vector]]
) -> pd.DataFrame:
    """Each column comes in pieces, home by home and then day by day."""
    index = pd.MultiIndex.from_product([list(homes), _times(days)], names=["home", "time"])
    return pd.DataFrame({name: np.concatenate(pieces) for name, pieces in columns.items()}, index=index)


def series(scenario: ScenarioData) -> pd.DataFrame:
    homes = [home.id for home in scenario.homes]
    forecasts = [day.forecasts[home] for home in homes for day in scenario.days]
    columns = {name: [getattr(forecast, name) for forecast in forecasts] for name in FORECAST_COLUMNS}
    return _by_home_and_time(homes, [day.slots for day in scenario.days], columns)


def plans(run: RunResult) -> pd.DataFrame:
    homes = [home.id for home in run.homes]
    pieces = [day.plans[home].columns() for home in homes for day in run.days]
    devices = [*KEYED, *(device for plan in run.days[0].plans.values() for device in plan.devices)]
    levels = sorted({level for device in devices if (level := device.outputs.level)})
    absent = {name: 0.0 for piece in pieces for name in piece if name not in levels} | dict.fromkeys(
        levels, np.nan
    )
    columns = {
        name: [piece[name] if name in piece else np.full(len(piece["grid_kwh"]), blank) for piece in pieces]
        for name, blank in absent.items()
    }
    return _by_home_and_time(homes, [day.slots for day in run.days], columns)


def homes(run: RunResult) -> pd.DataFrame:
    return pd.DataFrame(
        {name: [getattr(home, name) for home in run.homes] for name in HOME_COLUMNS},
        index=pd.Index([home.id for home in run.homes], name="home"),
    )


def days(run: RunResult) -> pd.DataFrame:
    names = ("total_cost", "converged", "rounds", "max_imbalance_kwh")
    return pd.DataFrame(
        {name: [getattr(day, name) for day in run.days] for name in names},
        index=pd.DatetimeIndex([day.slots.date for day in run.days], name="date"),
    )


def prices(run: RunResult) -> pd.DataFrame:
    return pd.DataFrame(prices_of(run), index=_times([day.slots for day in run.days]))


def modes(comparison: ModeComparison) -> pd.DataFrame:
    rows = {
        mode: {
            "total_bill": run.total_bill,
            "total_cost": run.total_cost,
            "saving_share": comparison.saving(mode),
            "peak_kw": peak_kw(run),
            "converged": run.converged,
            "rounds": run.rounds,
            "central_cost": comparison.central_costs[mode],
            "gap": comparison.gap(mode),
        }
        for mode, run in comparison.runs.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("mode")


def replayed_homes(replay: ReplayResult) -> pd.DataFrame:
    bills = pd.DataFrame(list(replay.homes.values()), index=pd.Index(list(replay.homes), name="home"))
    return bills.assign(**{f"discomfort_{way}": pd.Series(replay.discomfort(way)) for way in WAYS})


def replayed_days(replay: ReplayResult) -> pd.DataFrame:
    return pd.DataFrame(
        [[*np.sum(list(day.bills.values()), axis=0), day.foresight] for day in replay.days],
        columns=list(replay.bills),
        index=pd.DatetimeIndex([day.slots.date for day in replay.days], name="date"),
    )


def meters(replay: ReplayResult) -> pd.DataFrame:
    pieces = [meter_columns(day.live[home]) for home in replay.homes for day in replay.days]
    columns = dict(zip(METER_COLUMNS, zip(*pieces, strict=True), strict=True))
    return _by_home_and_time(list(replay.homes), [day.slots for day in replay.days], columns)


def street(replay: ReplayResult) -> pd.DataFrame:
    columns = {f"{way}_kw": [day.street_kw(way) for day in replay.days] for way in WAYS} | {
        "energy_price": [day.tariff.energy_price for day in replay.days],
        "feed_in_price": [day.tariff.feed_in_price for day in replay.days],
        "shared_price": [day.price for day in replay.days],
    }
    return pd.DataFrame(
        {name: np.concatenate(days) for name, days in columns.items()},
        index=_times([day.slots for day in replay.days]),
    )
