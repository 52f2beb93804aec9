"""Renders `Findings` as one HTML page."""

import statistics
from functools import partial
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from wattmesh.aggregator.opening import ENERGY_TOLERANCE_KWH
from wattmesh.report import charts, figures, formatting, savings
from wattmesh.report.findings import Findings
from wattmesh.simulation.options import MODES

MOST_HOMES_IN_VIEW = 20
# From this bill on, cents are noise and would crowd a phone.
WHOLE_MONEY_FROM = 10_000


def render(findings: Findings) -> str:
    against = MODES[findings.mode].baseline
    homes = savings.by_home(findings)
    largest = max(abs(bill) for mode in findings.modes.values() for bill in mode.bills)
    decimals = 0 if largest >= WHOLE_MONEY_FROM else 2
    modes = [savings.in_all(findings, mode, "bs1") for mode in MODES]
    largest_sum = max(abs(mode.bill) + mode.discomfort for mode in modes)
    saved = [round(home.money, decimals) for home in homes]
    crowd = len(homes) > MOST_HOMES_IN_VIEW

    environment = Environment(
        loader=PackageLoader("wattmesh.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "money": partial(formatting.number, decimals=decimals),
        "summed": partial(formatting.number, decimals=0 if largest_sum >= WHOLE_MONEY_FROM else 2),
        "rounded": partial(round, ndigits=decimals),
        "number": formatting.number,
        "amount": formatting.amount,
        "per_kwh": formatting.per_kwh,
        "counted": formatting.count,
    }
    environment.globals |= {
        "bar": savings.bar,
        "names": formatting.MODE_NAMES,
        "meanings": formatting.MODE_MEANINGS,
    }
    page = environment.get_template("page.html").render(
        findings=findings,
        version=version("wattmesh"),
        period=formatting.period(findings.first_day, findings.last_day),
        span=(findings.last_day - findings.first_day).days + 1,
        against=against,
        total=savings.in_all(findings, findings.mode, against),
        homes=homes,
        saved=saved,
        median=statistics.median(saved),
        spread=charts.histogram(saved, "Chart: how many homes save how much") if crowd else None,
        modes=modes,
        schedules=figures.schedules(findings),
        rewards=figures.grid_rewards(findings),
        trades=figures.trades(findings),
        convergence=findings.convergence
        and charts.convergence(findings.convergence, 1000 * ENERGY_TOLERANCE_KWH, "Chart: mismatch by round"),
        colours=charts,
    )
    return "".join(f"{line.strip()}\n" for line in page.split("\n") if line.strip())
