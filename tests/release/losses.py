"""What the release had and today lacks. Each function lists the losses; additions are none."""

import csv
import json
import math
import re
from concurrent.futures import ThreadPoolExecutor

import yaml

TOLERANCE = 1e-9
# Sentences for people, which may be reworded.
PROSE = {"warnings", "assumptions", "note", "next", "problem"}


def both(function, release, today):
    """`function` of each installation, side by side."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(function, (release, today)))


def lost_names(released, today):
    """For maps from a command or Python name to what it `offers` and `requires`."""
    losses = [f"{name} is gone" for name in released if name not in today]
    for name in released.keys() & today.keys():
        old, new = released[name], today[name]
        losses += [f"{name} lost {each}" for each in old["offers"] if each not in new["offers"]]
        losses += [f"{name} now requires {each}" for each in new["requires"] if each not in old["requires"]]
    return sorted(losses)


def lost_keys(released, today):
    """The keys of a JSON value that are gone or hold another type, whatever their values."""
    return sorted(set(_keys(released, "")) - set(_keys(today, "")))


def _keys(value, path):
    yield path
    if isinstance(value, dict):
        for key, each in value.items():
            name = re.sub("^0x[0-9a-fA-F]+$", "ADDRESS", key)
            yield from _keys(None if key in PROSE else each, f"{path}/{name}")
    elif isinstance(value, list):
        yield f"{path} as a list"
        for each in value:
            yield from (key for key in _keys(each, f"{path}[]") if key != f"{path}[]")
    elif value is not None:
        yield f"{path} as {'a number' if _is_number(value) else type(value).__name__}"


def lost_values(released, today, path="", tolerance=TOLERANCE):
    """The values of a JSON value that are gone or differ."""
    if isinstance(released, dict) and isinstance(today, dict):
        losses = [f"{path}/{key} is gone" for key in released if key not in today]
        for key in released:
            if key in today and key not in PROSE:
                losses += lost_values(released[key], today[key], f"{path}/{key}", tolerance)
        return losses
    if isinstance(released, list) and isinstance(today, list):
        if len(released) != len(today):
            return [f"{path} had {len(released)} items, and has {len(today)}"]
        pairs = enumerate(zip(released, today, strict=True))
        return [loss for index, pair in pairs for loss in lost_values(*pair, f"{path}[{index}]", tolerance)]
    if _is_number(released) and _is_number(today):
        same = math.isclose(released, today, rel_tol=0, abs_tol=tolerance)
    else:
        same = released == today and type(released) is type(today)
    return [] if same else [f"{path} was {released!r:.200}, and is {today!r:.200}"]


def _is_number(value):
    return isinstance(value, int | float) and not isinstance(value, bool)


def contents(folder):
    """Each file in a folder as a JSON value. Of pages and a report's files only the presence is public."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): _content(path) for path in files}


def _content(path):
    if path.stem == "report" or path.suffix == ".html":
        return True
    text = path.read_text("utf-8-sig")
    if path.suffix == ".csv":
        return [{key: _cell(cell) for key, cell in row.items()} for row in csv.DictReader(text.splitlines())]
    content = json.loads(text) if path.suffix == ".json" else yaml.safe_load(text)
    return {key: value for key, value in content.items() if (key, path.suffix) != ("version", ".yaml")}


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text
