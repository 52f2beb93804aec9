"""The generated tables of docs/researcher/scenario.md. Run this file to bring them up to date."""

import re
from pathlib import Path

from pydantic import BaseModel

from wattmesh.scenario.header import COLUMNS
from wattmesh.scenario.settings import HomeEntry, Settings
from wattmesh_agent.devices.kinds import KINDS
from wattmesh_agent.devices.settings import Faults
from wattmesh_core.reading import columns, table, yaml_tree
from wattmesh_core.reading.columns import MAX_HOMES
from wattmesh_core.tariff import DemandResponseEvent, Tariff

PAGE = Path(__file__).parents[2] / "docs/researcher/scenario.md"


def markdown(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def default_of(field):
    if field.is_required():
        return "required"
    if field.default in (None, ()) or isinstance(field.default, BaseModel):
        return ""
    values = field.default if isinstance(field.default, tuple) else [field.default]
    text = ", ".join(str(value).lower().removesuffix(".0") for value in values)
    return f"`[{text}]`" if len(values) > 1 else f"`{text}`"


def keys(model):
    rows = []
    for name, field in model.model_fields.items():
        if name in ("kind", "name", "actual") and not field.description:
            continue
        unit = (field.json_schema_extra or {}).get("unit")
        choices = re.findall(r"'([\w-]+)'", "".join(re.findall(r"Literal\[.*?\]", str(field.annotation))))
        meaning = field.description + (f" One of `{'`, `'.join(choices)}`." if choices else "")
        rows.append([f"`{name}`" + (f" ({unit})" if unit else ""), default_of(field), meaning])
    return markdown(["Key", "Default", "Meaning"], rows)


def tables():
    limits = {
        "Homes": f"{MAX_HOMES:,}",
        "Scenario file": f"{yaml_tree.MAX_YAML_BYTES // 10**6} MB",
        "Values in it, with aliases written out": f"{yaml_tree.MAX_VALUES:,}",
        "Items in one list": f"{yaml_tree.MAX_LIST_ITEMS:,}",
        "Keys side by side": f"{yaml_tree.MAX_KEYS:,}",
        "Levels of nesting": f"{yaml_tree.MAX_DEPTH}",
        "A series file": f"{table.MAX_TABLE_BYTES // 10**9} GB",
        "Rows in all series files": f"{columns.MAX_ROWS:,}",
        "Title lines above the header": f"{table.MAX_TITLE_LINES}",
    }
    return {model.__name__: keys(model) for model in (Settings, Tariff, DemandResponseEvent, HomeEntry)} | {
        "devices": "\n".join(
            f"### `{key}`\n\n{kind.__doc__}\n\n{keys(kind)}"
            for key, kind in (KINDS | {"actual": Faults}).items()
        ),
        "columns": markdown(["Column", "Meaning"], [[f"`{name}`", text] for name, text in COLUMNS.items()]),
        "limits": markdown(["What", "At most"], limits.items()),
    }


def current_page():
    page = PAGE.read_text(encoding="utf-8")
    for name, text in tables().items():
        before, marker, rest = page.partition(f"<!-- table: {name} -->\n")
        assert marker, f"{PAGE} has no place for the table {name}"
        page = before + marker + text + rest[rest.index("<!-- end -->") :]
    return page


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
