"""The indexes of the API's data frames."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from wattmesh_core.day import Slots, Vector


def times(days: Sequence[Slots]) -> pd.DatetimeIndex:
    # By way of Unix time, since Python holds the two starts of autumn's repeated hour equal.
    seconds = [int(start.timestamp()) for day in days for start in day.starts]
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(days[0].starts[0].tzinfo).rename("time")


def by_home_and_time(
    homes: Sequence[str], days: Sequence[Slots], columns: Mapping[str, Sequence[Vector]]
) -> pd.DataFrame:
    """Each column comes in pieces, home by home and then day by day."""
    index = pd.MultiIndex.from_product([list(homes), times(days)], names=["home", "time"])
    return pd.DataFrame({name: np.concatenate(pieces) for name, pieces in columns.items()}, index=index)
