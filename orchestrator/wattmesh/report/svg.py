"""matplotlib's SVG, cut down to what a page needs."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from markupsafe import Markup

_DECIMALS = re.compile(r"-?\d+\.\d+")
_GEOMETRY = ("d", "x", "y", "transform")


def compact(document: str, description: str) -> Markup:
    """Only paths and text are kept, so a chart must use no markers and must not rely on clipping."""
    source = ElementTree.fromstring(document)
    svg = Element("svg", {"viewBox": source.attrib["viewBox"], "role": "img", "aria-label": description})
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
