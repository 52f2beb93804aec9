"""Small charts, drawn at a phone's width. Users' text never enters one: names stand in the HTML around it."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal
from xml.etree import ElementTree

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from wattmesh.report.findings import Convergence, Timeline

# Okabe and Ito's palette, which colour-blind readers can tell apart, and three greys.
BLUE, SKY, GREEN, ORANGE, RED, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
PALE, GREY, INK = "#d5dde2", "#9aa5ad", "#33414b"

_WIDTH, _HEIGHT = 330, 170
_DECIMALS = re.compile(r"-?\d+\.\d+")
_GEOMETRY = ("d", "x", "y", "transform")
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.spines.bottom": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e3e8eb",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 5,
}


@dataclass(frozen=True)
class Layer:
    series: str
    label: str
    colour: str
    shape: Literal["above", "below", "line", "bold"] = "above"
    """Areas are stacked above or below zero."""


@contextmanager
def _axes() -> Iterator[Axes]:
    # A notebook's own style must neither reach the page nor be changed by it.
    with matplotlib.style.context(["default", _STYLE]):
        axes = Figure(figsize=(_WIDTH / 72, _HEIGHT / 72)).add_axes((0.135, 0.19, 0.85, 0.77))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(_tick)
        yield axes


def _tick(value: float, _position: float) -> str:
    size, suffix = next(unit for unit in ((1e6, "M"), (1e3, "k"), (1, "")) if unit[0] <= max(abs(value), 1))
    return f"{round(value / size, 6) + 0.0:.4g}{suffix}".replace("-", "\N{MINUS SIGN}")


def _svg(axes: Axes, description: str) -> Markup:
    """The chart as compact SVG. Only paths and text are kept, so it must use no markers and no clipping."""
    text = io.StringIO()
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.patch.set_visible(False)
    axes.patch.set_visible(False)
    figure.savefig(text, format="svg")
    source = ElementTree.fromstring(text.getvalue())
    svg = ElementTree.Element("svg", {"viewBox": source.attrib["viewBox"], "role": "img"})
    svg.set("aria-label", description)
    for element in source.iter():
        tag = element.tag.rpartition("}")[2]
        if tag == "text" or (tag == "path" and element.get("d")):
            kept = {name: _shortened(element.attrib[name]) for name in _GEOMETRY if name in element.attrib}
            if kept.get("transform", "").startswith("rotate(-0 "):
                del kept["transform"]
            # The page's style sheet sets the font.
            rules = element.get("style", "").replace(" ", "").split(";")
            kept["style"] = ";".join(rule for rule in rules if not rule.startswith("font"))
            ElementTree.SubElement(svg, tag, kept).text = element.text
    return Markup(ElementTree.tostring(svg, encoding="unicode"))


def _shortened(geometry: str) -> str:
    rounded = _DECIMALS.sub(lambda match: f"{float(match[0]):.1f}".removesuffix(".0"), geometry)
    return re.sub(r" ?([MLz]) ?", r"\1", " ".join(rounded.split()))


def over_time(timeline: Timeline, layers: Sequence[Layer], description: str) -> Markup:
    with _axes() as axes:
        stacked = {"above": np.zeros(1), "below": np.zeros(1)}
        for layer in layers:
            values = np.array(timeline.series[layer.series], dtype=float)
            edges = np.arange(len(values) + 1)
            if layer.shape in stacked:
                base = stacked[layer.shape]
                stacked[layer.shape] = base + np.nan_to_num(values) * (1 if layer.shape == "above" else -1)
                # Each area reaches down to zero, behind the earlier ones: half the points of a band.
                depth = 2 - layers.index(layer) / 10
                axes.stairs(stacked[layer.shape], edges, fill=True, color=layer.colour, lw=0, zorder=depth)
            else:
                width = (1.2 if len(values) < 100 else 0.8) * (1.6 if layer.shape == "bold" else 1)
                axes.stairs(values, edges, baseline=None, color=layer.colour, lw=width, zorder=3)
            axes.set_xlim(0, len(values))
        axes.axhline(0, color=GREY, lw=0.8)
        low, high = min(axes.dataLim.ymin, 0), max(axes.dataLim.ymax, 0)
        axes.set_ylim(1.05 * low, 1.05 * high if high > low else 1)
        axes.set_xticks([at for at, _ in timeline.ticks], [label for _, label in timeline.ticks], ha="left")
        for label in axes.get_xticklabels():
            label.set_parse_math(False)
            if label.get_position()[0] > 0.9 * axes.get_xlim()[1]:
                label.set_visible(False)
        return _svg(axes, description)


def convergence(days: Sequence[Convergence], goal_wh: float, description: str) -> Markup:
    with _axes() as axes:
        floor = goal_wh / 10
        for day in days:
            # A lone round would be a line of no length.
            imbalance = np.maximum(day.imbalance_wh * (2 if len(day.imbalance_wh) == 1 else 1), floor)
            rounds = np.linspace(1, max(len(day.imbalance_wh), 1.1), len(imbalance))
            axes.plot(rounds, imbalance, color=BLUE if day.agreed else RED, lw=1.2, alpha=0.75)
        axes.axhline(goal_wh, color=INK, lw=1, ls=(0, (3, 2)))
        axes.set_yscale("log")
        axes.set_ylim(0.8 * floor, max(10 * goal_wh, 1.5 * axes.dataLim.ymax))
        axes.set_xlim(0.8, 1.04 * max(2, axes.dataLim.xmax))
        axes.yaxis.set_major_locator(LogLocator(numticks=7))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(_tick)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.set_xlabel("Round of offers", labelpad=2)
        return _svg(axes, description)


def histogram(savings: Sequence[float], description: str) -> Markup:
    with _axes() as axes:
        low, high = min(*savings, 0), max(*savings, 0.01)
        edges = np.asarray(MaxNLocator(24, steps=[1, 2, 5, 10]).tick_values(low, high))
        counts, _ = np.histogram(savings, edges)
        colours = [RED if edge < -1e-9 else GREEN for edge in edges[:-1]]
        axes.bar(edges[:-1], counts, 0.9 * np.diff(edges), align="edge", color=colours)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(_tick)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        axes.set_xlabel("Fall in the bill", labelpad=2)
        return _svg(axes, description)
