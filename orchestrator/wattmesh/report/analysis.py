"""Works out the `Findings` that a report shows, from the runs of the four modes."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from wattmesh.report.findings import ChainFindings, Convergence, Findings, ModeFindings, ReplayFindings
from wattmesh.report.formatting import MODE_NAMES, count
from wattmesh.report.timelines import timelines_of
from wattmesh.scenario.model import spans_of
from wattmesh.simulation.options import MODES
from wattmesh.simulation.result import RunResult
from wattmesh_agent.devices.kinds import KEYED
from wattmesh_agent.model.plan import Plan
from wattmesh_core.day import Vector
from wattmesh_core.market.fixed import ONE

MOST_CONVERGENCE_DAYS = 14
# Trades below this, per home and slot, are what the market's stop test leaves over.
NEGLIGIBLE_KWH = 0.001

_DATE = re.compile(r"^\d{4}-\d\d-\d\d: ")
_AMOUNT = re.compile(r"[\d.e+-]+ (?=kWh?\b|°C)")

_FLOWS: dict[str, Callable[[Plan], Vector]] = {
    "grid": lambda plan: plan.grid_kwh - plan.cut_kwh,
    "solar_used": lambda plan: plan.own_kwh,
    "feed_in": lambda plan: plan.feed_in_kwh,
    "spilled": lambda plan: plan.spilled_kwh,
    "response": lambda plan: np.maximum(plan.dr_kwh, 0),
    "excess": lambda plan: np.maximum(-plan.dr_kwh, 0),
    "traded": lambda plan: np.where(plan.sold_kwh > NEGLIGIBLE_KWH, plan.sold_kwh, 0),
}


def findings_of(runs: Mapping[str, RunResult], mode: str, replay: ReplayFindings | None = None) -> Findings:
    """The findings about `mode`, or about the nearest mode in which there is something to save."""
    mode = "bs2" if len(runs[mode].homes) == 1 else "tem" if mode == "bs1" else mode
    run, baseline = runs[mode], runs[MODES[mode].baseline]
    kwh = {name: _summed(run, flow) for name, flow in _FLOWS.items()}
    kwh |= _device_flows(run)
    kwh["grid_before"] = _summed(baseline, _FLOWS["grid"])
    buyer, seller = _traders(run) if kwh["traded"].any() else (None, None)
    for role, home in (("buyer", buyer), ("seller", seller)):
        if home is not None:
            sold = np.concatenate([day.plans[home].sold_kwh for day in run.days])
            kwh |= {f"{role}_sold": np.maximum(sold, 0), f"{role}_bought": np.maximum(-sold, 0)}
    prices = prices_of(run)
    price_of_trades = np.nan_to_num(prices["clearing_price"]) @ kwh["traded"]
    return Findings(
        scenario=run.scenario,
        currency=run.currency,
        synthetic=run.synthetic,
        first_day=run.days[0].slots.date,
        last_day=run.days[-1].slots.date,
        days=len(run.days),
        homes=[home.id for home in run.homes],
        mode=mode,
        protocol=run.protocol,
        modes={name: _mode_findings(runs[name]) for name in MODES},
        timelines=timelines_of([day.slots for day in run.days], kwh, prices),
        totals_kwh={name: float(values.sum()) for name, values in kwh.items()},
        buyer=buyer,
        seller=seller,
        mean_price=price_of_trades / kwh["traded"].sum() if kwh["traded"].any() else None,
        fixed_peer_price=any(day.tariff.peer_price is not None for day in run.days),
        energy_price=(prices["energy_price"].min(), prices["energy_price"].max()),
        feed_in_price=(prices["feed_in_price"].min(), prices["feed_in_price"].max()),
        rounds=[day.rounds for day in run.days],
        convergence=_convergence(run),
        warnings=merge_warnings({name: runs[name].warnings for name in (mode, *MODES)}),
        chain=next(filter(None, map(_chain_findings, runs.values())), None),
        replay=replay,
    )


def peak_kw(run: RunResult) -> float:
    """The community's highest net draw. One home's feed-in serves another's draw, traded or not."""
    net = _summed(run, lambda plan: plan.grid_kwh - plan.cut_kwh - plan.feed_in_kwh)
    return max(0.0, float(net.max()) / run.days[0].slots.dt)


def _summed(run: RunResult, flow: Callable[[Plan], Vector]) -> Vector:
    return np.concatenate([np.sum([flow(plan) for plan in day.plans.values()], axis=0) for day in run.days])


def _device_flows(run: RunResult) -> dict[str, Vector]:
    """What each device with a chart takes in and gives out, over all homes."""
    spans = spans_of([day.slots for day in run.days])
    kwh: dict[str, Vector] = defaultdict(lambda: np.zeros(spans[-1].stop))
    for day, span in zip(run.days, spans, strict=True):
        for plan in day.plans.values():
            for device in {each.name: each for each in (*KEYED, *plan.devices)}.values():
                if chart := device.chart:
                    for name, sign in device.outputs.flows.items():
                        kwh[f"{chart.series}_{'in' if sign > 0 else 'out'}"][span] += plan.flows[name]
    return dict(kwh)


def _mode_findings(run: RunResult) -> ModeFindings:
    return ModeFindings(
        bills=[round(home.bill, 8) for home in run.homes],
        discomforts=[round(home.discomfort, 8) for home in run.homes],
        peak_kw=peak_kw(run),
        days_not_agreed=sum(not day.converged for day in run.days),
    )


def _traders(run: RunResult) -> tuple[str, str]:
    sales = {home.id: sum(day.plans[home.id].sold_kwh.sum() for day in run.days) for home in run.homes}
    ranked = sorted(sales, key=sales.__getitem__)
    return ranked[0], ranked[-1]


def prices_of(run: RunResult) -> dict[str, Vector]:
    prices = {
        "energy_price": [day.tariff.energy_price for day in run.days],
        "feed_in_price": [day.tariff.feed_in_price for day in run.days],
        "clearing_price": [
            np.full(len(day.slots), np.nan) if day.clearing_price is None else day.clearing_price
            for day in run.days
        ],
    }
    return {name: np.concatenate(days) for name, days in prices.items()}


def _convergence(run: RunResult) -> list[Convergence]:
    """The imbalance by round of some days, spread evenly from the slowest to the quickest."""
    days = sorted((day for day in run.days if day.residuals), key=lambda day: (day.converged, -day.rounds))
    ranks = np.linspace(0, len(days) - 1, min(len(days), MOST_CONVERGENCE_DAYS)).round().astype(int)
    return [
        Convergence(
            agreed=days[rank].converged,
            imbalance_wh=[round(1000 * ended.imbalance / ONE, 3) for ended in days[rank].residuals],
        )
        for rank in ranks
    ]


def _chain_findings(run: RunResult) -> ChainFindings | None:
    if not run.chain:
        return None
    figures = {name: value for name, value in vars(run.chain).items() if name in ChainFindings.model_fields}
    seconds_a_day = sum(day.seconds for day in run.days) / len(run.days)
    return ChainFindings(mode=run.mode, seconds_a_day=seconds_a_day, **figures)


def merge_warnings(by_mode: Mapping[str, Sequence[str]]) -> list[str]:
    """The warnings of all modes, each once. One that the first mode lacks gets its mode's name."""
    merged: dict[str, str] = {}
    for position, (mode, warnings) in enumerate(by_mode.items()):
        alike: dict[str, list[str]] = {}
        for warning in warnings:
            kind = _AMOUNT.sub("", _DATE.sub("", warning)) if _DATE.match(warning) else warning
            alike.setdefault(kind, []).append(warning)
        for kind, (text, *others) in alike.items():
            if others:
                text = f"{text.removesuffix('.')}. Likewise on {count(len(others), 'other day')}."
            merged.setdefault(kind, f"{MODE_NAMES[mode]}: {text}" if position else text)
    return list(merged.values())
