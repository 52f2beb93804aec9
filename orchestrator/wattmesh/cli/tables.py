"""Results as tables for a terminal."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from wattmesh.cli.output import money
from wattmesh.report.findings import TITLES, Findings, ReplayFindings
from wattmesh.report.formatting import amount, count, heading, period
from wattmesh.report.savings import in_all
from wattmesh.simulation.options import MODES
from wattmesh.simulation.result import RunResult

if TYPE_CHECKING:
    from wattmesh.simulation.compare import ModeComparison

_FORESIGHT = "This study has perfect forecasts, so it shows no saving to expect. `wattmesh replay` does."


def console() -> Console:
    """Names come from users' files, so nothing in a string is markup."""
    return Console(markup=False, emoji=False, highlight=False)


def table(*titles: str) -> Table:
    """A label on the left, then figures."""
    made = Table(box=box.SIMPLE, pad_edge=False)
    for index, title in enumerate(titles):
        made.add_column(title, justify="right" if index else "left", overflow="fold")
    return made


def _title(result: RunResult) -> str:
    size = f"{count(len(result.homes), 'home')}, {count(len(result.days), 'day')}"
    return heading(result.scenario, size, synthetic=result.synthetic, currency=result.currency)


def print_replay(replay: ReplayFindings) -> None:
    homes = table("Home", *(TITLES[way] for way in replay.ways), "Saving", "Added discomfort")
    rows = [
        (*(getattr(home, way) for way in replay.ways), home.alone - home.live, home.discomfort)
        for home in replay.homes
    ]
    _add_homes(homes, [home.id for home in replay.homes], rows)
    peaks = (amount(replay.peak_kw[f"{way}_import"]) for way in ("alone", "live"))
    lines = [
        "Saving is Live against No Wattmesh. Discomfort prices cool rooms, moved chores and battery wear.",
        f"Forecasts are made from the past. {replay.measurement}",
        "The street's peak import is {} kW with no Wattmesh, and {} kW live.".format(*peaks),
        f"Knowing all days in advance it would pay {money(replay.foresight)}: a yardstick, not a saving.",
    ]
    if "smart" in replay.ways:
        gains = (money(replay.total(one) - replay.total(other)) for one, other in pairwise(replay.ways))
        lines.insert(
            0, "Sharing saves {}, each home's own planning {}, and the market adds {}.".format(*gains)
        )
    out = console()
    subject = f"what each home pays for {period(replay.first_day, replay.last_day)}"
    title = heading(replay.scenario, subject, synthetic=replay.synthetic, currency=replay.currency)
    out.print(title, soft_wrap=True)
    out.print(homes)
    out.print("\n".join(lines), soft_wrap=True)


def _add_homes(homes: Table, ids: Sequence[str], rows: Sequence[Sequence[float]]) -> None:
    for home, row in zip(ids, rows, strict=True):
        homes.add_row(home, *map(money, row))
    homes.add_section()
    homes.add_row("All", *(money(sum(column)) for column in zip(*rows, strict=True)), style="bold")


def print_run(result: RunResult, *, in_full: bool = True) -> None:
    """Without `in_full`, only how the days were agreed and paid."""
    homes = table("Home", "Bill", "Lower by", "Discomfort", "Cost", "Lower by")
    rows = [(home.bill, home.bill_saving, home.discomfort, home.cost, home.saving) for home in result.homes]
    _add_homes(homes, [home.id for home in result.homes], rows)
    against = f"{result.baseline_mode} ({MODES[result.baseline_mode].meaning})"
    lines = [f"Cost is bill plus discomfort. Both are set against {against}.", _FORESIGHT] if in_full else []
    if result.rounds:
        agreed = sum(day.converged for day in result.days)
        imbalance = 1000 * result.max_imbalance_kwh / len(rows)
        lines.append(
            f"Agreed {agreed} of {count(len(result.days), 'day')} in {count(result.rounds, 'round')} of "
            f"{result.protocol}; largest imbalance {imbalance:.2f} Wh a home."
        )
    if result.chain:
        lines.append(
            f"Paid on chain: {count(result.chain.transactions, 'transaction')} in "
            f"{count(result.chain.blocks, 'block')}. Token balances match the bills."
        )
    out = console()
    if in_full:
        out.print(f"{_title(result)}; mode {result.mode} ({MODES[result.mode].meaning})", soft_wrap=True)
        out.print(homes)
    else:
        out.print("The day-ahead rounds also ran by themselves, with perfect forecasts.")
    out.print("\n".join(lines), soft_wrap=True)


def print_comparison(comparison: "ModeComparison") -> None:
    modes = table("Mode", "Bill", "Cost", "Below bs1", "Rounds", "Central", "Gap")
    for mode, run in comparison.runs.items():
        modes.add_row(
            mode,
            money(run.total_bill),
            money(run.total_cost),
            f"{comparison.saving(mode):.1%}",
            f"{run.rounds}" if run.converged else f"{run.rounds}, failed",
            money(comparison.central_costs[mode]),
            f"{round(comparison.gap(mode), 6) + 0.0:.4%}",
        )
    homes = table("Bill", *comparison.runs)
    for same_home in zip(*(run.homes for run in comparison.runs.values()), strict=True):
        homes.add_row(same_home[0].id, *(money(home.bill) for home in same_home))
    out = console()
    out.print(_title(comparison.runs["tem"]), soft_wrap=True)
    out.print(homes)
    out.print(modes)
    out.print("; ".join(f"{name}: {mode.meaning}" for name, mode in MODES.items()) + ".", soft_wrap=True)
    out.print("Cost is bill plus discomfort. Gap is its distance from a central solve.", soft_wrap=True)
    out.print(_FORESIGHT, soft_wrap=True)


def print_findings(findings: Findings) -> None:
    if findings.replay:
        print_replay(findings.replay)
        return
    against = MODES[findings.mode].baseline
    total = in_all(findings, findings.mode, against)
    saved = f"{money(total.money)} {findings.currency}".strip()
    console().print(
        f"{findings.scenario}{' (synthetic data)' if findings.synthetic else ''}: "
        f"{count(len(findings.homes), 'home')}, {count(findings.days, 'day')}. The bills fall by {saved}, "
        f"with {MODES[findings.mode].meaning} against {MODES[against].meaning}.\n{_FORESIGHT}",
        soft_wrap=True,
    )
