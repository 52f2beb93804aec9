"""The columns of a series file."""

from wattmesh_agent.errors import InputError
from wattmesh_agent.reading.table import Table
from wattmesh_agent.reading.words import closest, key_of, quote, some

COLUMNS = {
    "time": "The slot's start. Required.",
    "home": "The home's id. Required unless the file belongs to one home.",
    "inflexible_kwh": "Load that must run as forecast. Required.",
    "shiftable_kwh": "Preferred use of load that may move within the day.",
    "curtailable_kwh": "Planned use of load that may be turned down.",
    "renewable_kwh": "Solar or wind energy available.",
    "outdoor_c": "Outdoor temperature. Required for homes with `hvac`.",
    "dr_baseline_kwh": "The usual draw from the grid, against which `rule: baseline` measures a cut.",
    "energy_price": "Takes the place of the tariff's key.",
    "feed_in_price": "Takes the place of the tariff's key.",
    "peer_price": "Takes the place of the tariff's key.",
}

_OTHER_NAMES = {
    other: name
    for name, others in {
        "time": "timestamp datetime date_time date start",
        "home": "id home_id house household meter",
        "inflexible_kwh": "load load_kwh consumption consumption_kwh demand_kwh kwh",
        "renewable_kwh": "solar solar_kwh pv pv_kwh generation generation_kwh",
        "outdoor_c": "temp temp_c temperature temperature_c",
    }.items()
    for other in others.split()
}
_UNITS = {"kwh": "kWh", "c": "°C"}


def unit_of(column: str) -> str:
    return _UNITS.get(column.rpartition("_")[2], "")


def match_header(table: Table, needs_home: bool, warnings: list[str]) -> dict[str, int]:
    """The position of each known column. A likely slip is an error, since it would read as zeros."""
    place = f"{table.path}:{table.header_line}"
    keys = [key_of(cell) for cell in table.header]
    for name in COLUMNS:
        if keys.count(name) > 1:
            raise InputError(f"{place}: the column {name} stands twice. Keep one of them.")
    positions = {key: position for position, key in enumerate(keys) if key in COLUMNS}
    required = ["time", "home", "inflexible_kwh"] if needs_home else ["time", "inflexible_kwh"]
    absent = [name for name in COLUMNS if name not in positions and (name != "home" or needs_home)]
    unknown = [
        cell.strip() for cell, key in zip(table.header, keys, strict=True) if key and key not in COLUMNS
    ]
    for cell in unknown:
        meant = _OTHER_NAMES.get(key_of(cell)) or closest(key_of(cell), COLUMNS, cutoff=0.75)
        if meant in absent:
            unit = f", with values in {unit_of(meant)}" if unit_of(meant) else ""
            raise InputError(
                f"{place}: unknown column {quote(cell)}. Did you mean {meant!r}? "
                f"Name it so{unit}, or remove it."
            )
    for name in required:
        if name not in positions:
            raise InputError(
                f"{place}: the column {name} is missing; this line has {some(map(quote, table.header), 8)}. "
                f"The header needs {', '.join(required)}."
            )
    if unknown:
        warnings.append(f"{place}: ignored the unknown columns {some(map(quote, unknown))}.")
    return positions
