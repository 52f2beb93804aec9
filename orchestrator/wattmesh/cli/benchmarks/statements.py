"""`wattmesh bench statements`"""

import click

from wattmesh.cli.output import json_option, progress, show

LINE = "{pages:,} {what}: {seconds:.1f} s, {cpu_seconds:.1f} s of CPU, {peak_mb:.0f} MB"


@click.command()
@click.option("--homes", default=1000, show_default=True, type=click.IntRange(1, 2000))
@click.option("--invoices", is_flag=True, help="Issue and write invoices instead.")
@json_option
def command(homes: int, invoices: bool, as_json: bool) -> None:
    """Time and memory of a month's statements."""
    from wattmesh.bench.statements import measure

    progress(f"Billing a month of {homes:,} homes")
    figures = measure(homes, what := "invoices" if invoices else "statements")
    show(figures, LINE.format(what=what, **figures), as_json)
