"""`wattmesh agent`: one home, day after day."""

from pathlib import Path

import click

from wattmesh.cli.output import json_option, print_json
from wattmesh.cli.services import config_argument
from wattmesh_core.service.health import log_to_stderr


@click.command("agent")
@config_argument
@click.option("--check", is_flag=True, help="Only read config and data, and show tomorrow's forecast.")
@json_option
def command(config: Path, check: bool, as_json: bool) -> None:
    """Run one home from its CONFIG: plan, trade, report and be billed."""
    from wattmesh_agent.service.agent import Agent
    from wattmesh_agent.service.config import HomeConfig
    from wattmesh_core.service.config import load_config

    if as_json and not check:
        raise click.UsageError("--json needs --check. A running agent answers `wattmesh health --json`.")
    log_to_stderr()
    agent = Agent(load_config(config, HomeConfig))
    if not check:
        agent.run()
    found = agent.describe()
    if as_json:
        print_json(found)
        return
    forecast, error = found["forecast"], found["forecast_error"]
    load = sum(sum(forecast[f"{kind}_kwh"]) for kind in ("inflexible", "shiftable", "curtailable"))
    click.echo(f"Home {found['home']} is {found['address']}; its data: {found['data']}.")
    click.echo(
        f"{found['date']}: {load:.2f} kWh of load, {sum(forecast['renewable_kwh']):.2f} kWh generated."
    )
    click.echo(
        "Forecasts from history missed by {mean_absolute_kw:.2f} kW on average over {days} days, at a "
        "mean load of {mean_load_kw:.2f} kW. Repeating the last day missed by {naive_kw:.2f} kW.".format(
            **error
        )
        if error
        else "There is too little history yet to test the forecast."
    )
