"""An XML document as a tree, within limits. No entity is expanded."""

import io
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from wattmesh_core.errors import InputError

MAX_DEPTH = 30


def parse_xml(text: str, place: object) -> Element:
    depth, problem = 0, f"is nested deeper than the limit of {MAX_DEPTH} levels"
    last: Element
    try:
        for event, element in ElementTree.iterparse(
            io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True
        ):
            last = element
            if (depth := depth + (1 if event == "start" else -1)) > MAX_DEPTH:
                break
        else:
            return last
    except (ParseError, DefusedXmlException) as error:
        problem = f"is not valid XML ({error})" if isinstance(error, ParseError) else "has a DOCTYPE"
    raise InputError(f"{place}: {problem}. Download it again.")


def text_in(element: Element, path: str) -> str:
    """The text at a path such as `Period/start`, in any namespace."""
    return (element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/"))) or "").strip()
