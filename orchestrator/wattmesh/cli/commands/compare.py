"""`wattmesh compare`"""

from pathlib import Path
from typing import Any

import click

from wattmesh.cli.market import market_options, options_from
from wattmesh.cli.output import print_json, progress, warn


@click.command()
@click.argument("scenario", type=click.Path(path_type=Path))
@market_options
def command(scenario: Path, out: Path | None, as_json: bool, **given: Any) -> None:
    """Show the four modes side by side, off the chain.

    Each mode's cost is also held against a central solve that sees every home's data.
    """
    from wattmesh.cli.tables import print_comparison
    from wattmesh.scenario import load_scenario
    from wattmesh.simulation.compare import compare_modes
    from wattmesh.simulation.export import prepare_folder

    options, loaded = options_from(**given), load_scenario(scenario)
    if out:
        prepare_folder(out)
    comparison = compare_modes(loaded, options, progress)
    warn(*comparison.warnings)
    if out:
        from wattmesh.report.analysis import findings_of
        from wattmesh.report.files import write_report

        comparison.write(out)
        progress(f"Wrote the results to {out}, and {write_report(findings_of(comparison.runs, 'tem'), out)}")
    if as_json:
        print_json(comparison.to_json())
    else:
        print_comparison(comparison)
