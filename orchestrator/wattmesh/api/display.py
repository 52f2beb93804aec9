"""How the API's objects look in a terminal and in a notebook."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from wattmesh import scenario as internal
from wattmesh.report.formatting import count, heading, period

MOST_WARNINGS = 10


def title(scenario: internal.ScenarioData) -> str:
    dates = period(scenario.days[0].slots.date, scenario.days[-1].slots.date)
    details = f"{count(len(scenario.homes), 'home')}, {dates}"
    return heading(scenario.name, details, synthetic=scenario.synthetic, currency=scenario.currency)


def as_html(caption: str, table: pd.DataFrame, warnings: Sequence[str]) -> str:
    notes = [f"Warning: {warning}" for warning in warnings[:MOST_WARNINGS]]
    if len(warnings) > MOST_WARNINGS:
        notes.append(f"{len(warnings) - MOST_WARNINGS:,} more are in .warnings.")
    # The classes stop a notebook from reading two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(caption)}</b></p>'
        + table.to_html(max_rows=30, border=0, float_format=lambda value: f"{round(value, 3) + 0.0:,.3f}")
        + "".join(f"<p>{escape(note)}</p>" for note in notes)
        + "</div>"
    )
