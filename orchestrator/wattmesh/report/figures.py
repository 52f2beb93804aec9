"""The page's charts over time: what each shows, and the sentence that says the same in words."""

from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup

from wattmesh.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PALE, PURPLE, RED, SKY, Layer, over_time
from wattmesh.report.findings import Findings, ReplayFindings, Timeline
from wattmesh.report.formatting import amount, per_kwh
from wattmesh.simulation.options import MODES
from wattmesh_agent.devices.kinds import KINDS

_SPANS = {"slot": "", "hour": ", hourly means", "day": ", day by day", "clock": ", on the average day"}
_PEAK_SPANS = {
    "slot": "",
    "hour": ", each hour's highest",
    "day": ", each day's highest",
    "clock": ", the highest at each hour",
}
# Less than this over a whole run is not worth a chart.
_LEAST_KWH = 0.005


@dataclass(frozen=True)
class Chart:
    unit: str
    svg: Markup


@dataclass(frozen=True)
class Figure:
    title: str
    summary: str
    layers: Sequence[Layer] = ()
    charts: Sequence[Chart] = ()
    """Empty where there is nothing to draw."""
    home: str | None = None


def street_load(replay: ReplayFindings) -> list[Figure]:
    return [
        _load(replay, "import", "Drawn from the grid", "Nothing is drawn."),
        _load(replay, "export", "Fed into the grid", "Nothing is fed in."),
    ]


def _load(replay: ReplayFindings, direction: str, title: str, none: str) -> Figure:
    alone, live = (replay.peak_kw.get(f"{way}_{direction}", 0.0) for way in ("alone", "live"))
    if max(alone, live) < _LEAST_KWH:
        return Figure(title, none)
    summary = f"The peak is {_kw(alone)} with no Wattmesh, and {_kw(live)} live."
    layers = [
        Layer(f"alone_{direction}", "No Wattmesh", PALE),
        Layer(f"live_{direction}", "Live", BLUE, "line"),
    ]
    if (limit := replay.peak_kw.get(f"limit_{direction}")) is not None:
        summary += f" The feeder's limit is at most {_kw(limit)}."
        layers.append(Layer(f"limit_{direction}", "Limit", RED, "bold"))
    charts = [_chart(title, "kW", line, layers, _PEAK_SPANS) for line in replay.timelines]
    return Figure(title, summary, layers, charts)


def _kw(power: float) -> str:
    return f"{amount(power)}\N{NO-BREAK SPACE}kW"


def schedules(findings: Findings) -> list[Figure]:
    change = "trades" if MODES[findings.mode].trading else "rewards"
    figures = [
        _energy(
            findings,
            "Bought from the grid",
            f"{{grid}} is bought, against {{grid_before}} without {change}.",
            "Nothing is bought.",
            Layer("grid", f"With {change}", SKY),
            Layer("grid_before", "Without", INK, "line"),
        ),
        _energy(
            findings,
            "Solar power",
            "{solar_used} is used or stored, {feed_in} is fed in, and {spilled} goes unused.",
            "No home makes its own power.",
            Layer("solar_used", "Used or stored", ORANGE),
            Layer("feed_in", "Fed in", BLUE),
            Layer("spilled", "Unused", GREY),
        ),
    ]
    charts = (
        kind.chart
        for kind in KINDS.values()
        if kind.chart and f"{kind.chart.series}_in" in findings.totals_kwh
    )
    for store, title, none in sorted(charts, key=lambda chart: chart.title):
        layers = (
            Layer(f"{store}_in", "Charging", GREEN),
            Layer(f"{store}_out", "Giving back", PURPLE, "below"),
        )
        gives = f" and give back {{{store}_out}}" if f"{store}_out" in findings.totals_kwh else ""
        figures.append(_energy(findings, title, f"They take {{{store}_in}}{gives}.", none, *layers))
    return figures


def grid_rewards(findings: Findings) -> list[Figure]:
    drew_more = findings.totals_kwh.get("excess", 0) >= _LEAST_KWH
    over = ", and {excess} more at other such times" if drew_more else ""
    return [
        _energy(
            findings,
            "Feed-in",
            "{feed_in} of spare solar power is sold to the grid.",
            "Nothing is sold to the grid.",
            Layer("feed_in", "Fed in", BLUE),
        ),
        _energy(
            findings,
            "Demand response",
            f"When the grid asks, {{response}} less is drawn than the reference amount{over}.",
            "No home is paid for using less.",
            Layer("response", "Used less, and earned", GREEN),
            Layer("excess", "Used more, and paid", RED, "below"),
        ),
    ]


def trades(findings: Findings) -> list[Figure]:
    figures = [
        _energy(
            findings,
            "Traded between homes",
            "Neighbours sell each other {traded}.",
            "Nothing is traded between homes.",
            Layer("traded", "Traded", GREEN),
        ),
        _price(findings),
    ]
    for role, home in (("buyer", findings.buyer), ("seller", findings.seller)):
        if home is not None:
            summary = f"It buys {{{role}_bought}} from its neighbours and sells them {{{role}_sold}}."
            layers = Layer(f"{role}_sold", "Sells", ORANGE), Layer(f"{role}_bought", "Buys", BLUE, "below")
            title = f"The biggest {role}"
            figures.append(
                _energy(findings, title, summary, "It trades next to nothing.", *layers, home=home)
            )
    return figures


def _price(findings: Findings) -> Figure:
    title = "The clearing price"
    if findings.mean_price is None:
        return Figure(title, "Without trades there is no price between neighbours.")
    price = f"{per_kwh(findings.mean_price)} {findings.currency}"
    summary = f"At this price offers and needs match. It averages {price.strip()} for each kWh traded."
    if findings.fixed_peer_price:
        summary += " The bills use the community's fixed price instead."
    layers = [Layer("energy_price", "Grid price", PALE)]
    if MODES[findings.mode].vertical:
        layers.append(Layer("feed_in_price", "Feed-in price", ORANGE, "line"))
    layers.append(Layer("clearing_price", "Clearing price", BLUE, "bold"))
    unit = f"{findings.currency or 'Price'} per kWh"
    return Figure(title, summary, layers, [_chart(title, unit, line, layers) for line in findings.timelines])


def _energy(
    findings: Findings, title: str, summary: str, none: str, *layers: Layer, home: str | None = None
) -> Figure:
    """A figure of energy. `summary` may name a series in braces, for its total; `none` is for all zero."""
    totals = findings.totals_kwh
    drawn = [layer for layer in layers if totals.get(layer.series, 0) >= _LEAST_KWH]
    if not drawn:
        return Figure(title, none, home=home)
    summary = summary.format_map(
        {name: f"{amount(kwh)}\N{NO-BREAK SPACE}kWh" for name, kwh in totals.items()}
    )
    charts = [
        _chart(title, "kWh" if line.step == "day" else "kW", line, drawn) for line in findings.timelines
    ]
    return Figure(title, summary, drawn, charts, home)


def _chart(
    title: str, unit: str, timeline: Timeline, layers: Sequence[Layer], spans: dict[str, str] = _SPANS
) -> Chart:
    span = spans[timeline.step]
    return Chart(unit + span, over_time(timeline, layers, f"Chart: {title}{span}"))
