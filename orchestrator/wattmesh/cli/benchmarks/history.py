"""`wattmesh bench history`"""

import click

from wattmesh.cli.output import json_option, print_json, progress

ROWS = {
    "status_seconds": "status, s",
    "page_seconds": "The page, s",
    "aggregator_seconds": "The aggregator's start, s",
    "first_page_seconds": "From its start to a whole page, s",
    "agent_seconds": "An agent's start, s",
    "aggregator_mb": "The aggregator, MB",
    "agent_mb": "An agent, MB",
}


@click.command()
@click.option("--homes", default=300, show_default=True, type=click.IntRange(3, 1000))
@click.option(
    "--days", default=730, show_default=True, type=click.IntRange(7, 3650), help="Of settled history."
)
@json_option
def command(homes: int, days: int, as_json: bool) -> None:
    """What status, the operator's page and a service's start cost after years, beside a week."""
    from wattmesh.bench.history import measure

    figures = {}
    for name, count in (("week", 7), ("history", days)):
        progress(f"Settling {count:,} days of {homes:,} homes")
        figures[name] = measure(homes, count)
    if as_json:
        print_json({"homes": homes, "days": days, **figures})
        return
    click.echo(f"{'':<36}{'7 days':>10}{f'{days} days':>10}{'Ratio':>8}")
    for key, title in ROWS.items():
        week, history = figures["week"][key], figures["history"][key]
        click.echo(f"{title:<36}{week:>10.3g}{history:>10.3g}{history / week:>8.2f}")
