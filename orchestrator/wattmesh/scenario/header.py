"""The columns of a series file."""

from collections.abc import Sequence

from wattmesh_core.reading.table import Table, match_header
from wattmesh_core.reading.words import closest

COLUMNS = {
    "time": "The slot's start. Required.",
    "home": "The home's id. Required unless the file belongs to one home.",
    "inflexible_kwh": "Load that must run as forecast. Required.",
    "shiftable_kwh": "Preferred use of load that may move within the day.",
    "curtailable_kwh": "Planned use of load that may be turned down.",
    "renewable_kwh": "Solar or wind energy available.",
    "outdoor_c": "Outdoor temperature. Required for homes with `hvac`.",
    "dr_baseline_kwh": "The usual draw from the grid, against which `rule: baseline` measures a cut.",
    "energy_price": "Takes the place of the tariff's key. It may differ by home.",
    "feed_in_price": "Takes the place of the tariff's key. It may differ by home.",
    "peer_price": "Takes the place of the tariff's key.",
    "feeder_import_kw": "Takes the place of `feeder.import_kw`.",
    "feeder_export_kw": "Takes the place of `feeder.export_kw`.",
}

_OTHER_NAMES = {
    other: name
    for name, others in {
        "time": "timestamp datetime date_time date start",
        "home": "id home_id house household meter",
        "inflexible_kwh": "load load_kwh consumption consumption_kwh demand_kwh kwh",
        "renewable_kwh": "solar solar_kwh pv pv_kwh generation generation_kwh",
        "feeder_import_kw": "import_limit_kw",
        "feeder_export_kw": "export_limit_kw",
        "outdoor_c": "temp temp_c temperature temperature_c",
    }.items()
    for other in others.split()
}


def find_columns(
    table: Table, needs_home: bool, warnings: list[str], needed: Sequence[str]
) -> dict[str, int]:
    """The position of each of `COLUMNS` that the table has."""

    def meant_by(key: str) -> str | None:
        meant = _OTHER_NAMES.get(key) or closest(key, COLUMNS, cutoff=0.75)
        return meant if needs_home or meant != "home" else None

    required = ["time", *["home"] * needs_home, *needed]
    return match_header(table, COLUMNS, required, meant_by, warnings.append)
