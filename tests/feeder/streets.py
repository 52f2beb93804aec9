"""Streets with a limit."""

from dataclasses import replace

import numpy as np

from wattmesh.replaying.options import ReplayOptions
from wattmesh.replaying.run import replay_scenario
from wattmesh_core.feeder import Feeder


def limited(scenario, **keys):
    days = (replace(day, limits=Feeder(**keys).for_day(day.slots)) for day in scenario.days)
    return replace(scenario, days=tuple(days))


def replayed(scenario, days=1, skip=14, **feeder):
    """The first `days` after `skip` of history, or the last day of a shorter series."""
    dates = [day.slots.date for day in scenario.days[skip:] or scenario.days[-1:]][:days]
    return replay_scenario(
        limited(scenario, **feeder), ReplayOptions(first=dates[0], last=dates[-1], workers=0)
    )


def street_kw(result, way="live"):
    return np.concatenate([day.street_kw(way) for day in result.days])
