"""Renders `Findings` as one HTML page."""

import statistics
from collections.abc import Iterable
from functools import partial
from importlib.metadata import version

from wattmesh.aggregator.days.opening import ENERGY_TOLERANCE_KWH
from wattmesh.report import charts, figures, formatting, savings
from wattmesh.report.findings import Findings, ReplayFindings
from wattmesh.simulation.options import MODES

MOST_HOMES_IN_VIEW = 20
# From this bill on, cents are noise and would crowd a phone.
WHOLE_MONEY_FROM = 10_000


def render(shown: Findings | ReplayFindings) -> str:
    findings, replay = (shown, shown.replay) if isinstance(shown, Findings) else (None, shown)
    bills = [bill for mode in findings.modes.values() for bill in mode.bills] if findings else []
    bills += [home.alone for home in replay.homes] if replay else []
    decimals = _decimals(map(abs, bills))
    modes = [savings.in_all(findings, mode, "bs1") for mode in MODES] if findings else []

    environment = formatting.template_environment()
    environment.filters |= {
        "money": partial(formatting.number, decimals=decimals),
        "summed": partial(
            formatting.number, decimals=_decimals(abs(mode.bill) + mode.discomfort for mode in modes)
        ),
        "rounded": partial(round, ndigits=decimals),
        "number": formatting.number,
        "amount": formatting.amount,
        "per_kwh": formatting.per_kwh,
        "counted": formatting.count,
    }
    environment.globals |= {
        "bar": savings.bar,
        "period": formatting.period,
        "colours": charts,
        "most_in_view": MOST_HOMES_IN_VIEW,
        "names": formatting.MODE_NAMES,
        "meanings": formatting.MODE_MEANINGS,
    }
    page = environment.get_template("page.html").render(
        scenario=shown.scenario,
        version=version("wattmesh"),
        findings=findings,
        modes=modes,
        replay=replay,
        load=replay and figures.street_load(replay),
        **(_study(findings, decimals) if findings else {}),
    )
    return "".join(f"{line.strip()}\n" for line in page.split("\n") if line.strip())


def _decimals(amounts: Iterable[float]) -> int:
    return 0 if max(amounts, default=0) >= WHOLE_MONEY_FROM else 2


def _study(findings: Findings, decimals: int) -> dict[str, object]:
    """What the templates of a study need."""
    against, homes = MODES[findings.mode].baseline, savings.by_home(findings)
    saved, crowd = [round(home.money, decimals) for home in homes], len(homes) > MOST_HOMES_IN_VIEW
    return {
        "span": (findings.last_day - findings.first_day).days + 1,
        "against": against,
        "total": savings.in_all(findings, findings.mode, against),
        "homes": homes,
        "saved": saved,
        "median": statistics.median(saved),
        "spread": charts.histogram(saved, "Chart: how many bills fall by how much") if crowd else None,
        "schedules": figures.schedules(findings),
        "rewards": figures.grid_rewards(findings),
        "trades": figures.trades(findings),
        "convergence": findings.convergence
        and charts.convergence(findings.convergence, 1000 * ENERGY_TOLERANCE_KWH, "Chart: mismatch by round"),
    }
