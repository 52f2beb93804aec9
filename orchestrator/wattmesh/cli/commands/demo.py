"""`wattmesh demo`"""

from functools import partial
from typing import Any

import click

from wattmesh.cli.market import replay_and_warn, replay_option, run_and_show, run_options

MOST_REPLAYED_HOME_DAYS = 70


@click.command()
@click.option("--homes", default=10, show_default=True, help="How many homes.")
@click.option("--days", default=7, show_default=True, help="How many days.")
@click.option("--seed", default=1, show_default=True, help="The same seed gives the same community.")
@replay_option
@run_options
def command(homes: int, days: int, seed: int, replay: bool, **given: Any) -> None:
    """Show what a synthetic community pays for a week, with and without Wattmesh.

    The week is planned and paid on a devnet with perfect forecasts, and then replayed without them.
    """
    from wattmesh.replaying.options import USUAL_HISTORY_DAYS, ReplayOptions
    from wattmesh.scenario import generate

    scenario = generate(homes, days, seed)
    if not replay:
        run_and_show(scenario, **given)
        return
    first, *_ = week = scenario.days[: max(1, MOST_REPLAYED_HOME_DAYS // homes)]
    options = ReplayOptions(first=first.slots.date, last=week[-1].slots.date, workers=given["workers"])
    with_past = generate(homes, days, seed, history_days=USUAL_HISTORY_DAYS)
    run_and_show(scenario, replay=partial(replay_and_warn, with_past, options), **given)
