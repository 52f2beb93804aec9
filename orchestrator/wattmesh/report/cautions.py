"""The warnings of four runs as one short list."""

import re
from collections.abc import Mapping, Sequence

from wattmesh.report.words import MODE_NAMES, count

_DATE = re.compile(r"^\d{4}-\d\d-\d\d: ")
_AMOUNT = re.compile(r"[\d.e+-]+ (?=kWh?\b|°C)")


def merge_warnings(by_mode: Mapping[str, Sequence[str]]) -> list[str]:
    """One line for a warning that returns on many days. Those that the first mode lacks name their own."""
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
