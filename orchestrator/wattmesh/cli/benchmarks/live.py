"""`wattmesh bench live`"""

import time
from pathlib import Path

import click

from wattmesh.cli.output import json_option, progress, show
from wattmesh.simulation.options import cores

LINES = {
    "curve_ms": "A curve: {curve_ms:.0f} ms, at most {slowest_curve_ms:.0f}, at first {first_curve_ms:.0f}",
    "bid_bytes": "A bid: {bid_bytes} bytes",
    "clearing_seconds": "A clearing of {homes:,} homes on four validators: {clearing_seconds:.1f} s",
    "agent_mb": "An agent's peak memory: {agent_mb:.0f} MB",
    "replay_seconds": "A replay of {replay_days} days of {replay_homes} homes: {replay_seconds:.1f} s",
}


@click.command()
@click.argument("scenario", required=False, type=click.Path(path_type=Path))
@click.option(
    "--homes", default=1000, show_default=True, type=click.IntRange(3, 2000), help="In the clearing."
)
@json_option
def command(scenario: Path | None, homes: int, as_json: bool) -> None:
    """Time and size of a curve, a bid, a clearing and an agent, and the time to replay SCENARIO."""
    from wattmesh.bench import live
    from wattmesh.replaying.options import ReplayOptions
    from wattmesh.replaying.run import replay_scenario
    from wattmesh.scenario import load_scenario

    figures: dict[str, float] = {"cores": cores()}
    if scenario:
        progress("Replaying")
        began = time.monotonic()
        result = replay_scenario(load_scenario(scenario), ReplayOptions())
        seconds = time.monotonic() - began
        figures |= {
            "replay_seconds": seconds,
            "replay_days": len(result.days),
            "replay_homes": len(result.homes),
        }
    progress("Solving curves")
    figures |= live.curve_milliseconds()
    progress(f"Clearing {homes:,} homes")
    figures |= live.clearing(homes)
    progress("Running three agents")
    figures |= live.agent_memory()
    show(figures, "\n".join(line.format(**figures) for key, line in LINES.items() if key in figures), as_json)
