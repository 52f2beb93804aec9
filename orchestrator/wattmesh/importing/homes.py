"""From the meters of all files to homes: their names and their totals."""

from collections import Counter
from collections.abc import Sequence
from zoneinfo import ZoneInfo

from wattmesh.importing.options import ImportSettings
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.channels import merged
from wattmesh_core.meter_files.notes import Notes, printable
from wattmesh_core.meter_files.source import Meter, Source
from wattmesh_core.reading.columns import MAX_HOMES
from wattmesh_core.reading.words import quote, some

TOTALS = ("consumption", "generation", "import", "export")
_LONGEST_ID = 60


def homes_of(
    sources: Sequence[Source], options: ImportSettings, zone: ZoneInfo, notes: Notes
) -> dict[str, Meter]:
    """Each home's meter, taken out of `sources`. Those of one id and format, or of one name, are joined."""
    found: dict[tuple[str, str], list[Meter]] = {}
    ids: dict[tuple[str, str], str] = {}
    stems = Counter(source.path.stem.casefold() for source in sources)
    for source in sources:
        path = source.path
        stem = path.stem if stems[path.stem.casefold()] == 1 else f"{path.absolute().parent.name}-{path.stem}"
        for label, meter in source.meters.items():
            key = (source.format, label.casefold()) if label else ("", str(path))
            meter.zone = source.zone if source.has_local_stamps else source.own_zone
            found.setdefault(key, []).append(meter)
            ids.setdefault(key, label or stem)
        source.meters = {}
    if options.homes and options.homes != len(found):
        if options.homes > len(found):
            raise InputError(f"--homes is {options.homes}, but the files hold {len(found)}. Ask for fewer.")
        notes.assumed.add(f"Only the first {options.homes} of {len(found):,} homes are taken (--homes).")
    keys = list(found)[: options.homes]
    if len(keys) > MAX_HOMES:
        raise InputError(f"The files hold {len(keys):,} homes; the limit is {MAX_HOMES:,}. Give --homes.")
    if options.names and len(options.names) != len(keys):
        raise InputError(
            f"--name is given {len(options.names)} times, but the files hold {len(keys)} homes: "
            f"{some(quote(ids[key]) for key in keys)}. Give one for each, in that order."
        )
    names = [_as_id(name) for name in options.names] or _distinct([_as_id(ids[key]) for key in keys])
    homes: dict[str, list[Meter]] = {}
    spelling: dict[str, str] = {}
    for name, key in zip(names, keys, strict=True):
        homes.setdefault(spelling.setdefault(name.casefold(), name), []).extend(found.pop(key))
    return {name: merged(name, homes.pop(name), options.repeats, zone, notes) for name in list(homes)}


def totals_of(meter: Meter) -> dict[str, float | None]:
    """The kWh that the files hold, or None for what they do not measure."""
    sums = {role: [each.kwh.sum() for each in meter.channels if each.role == role] for role in TOTALS}
    return {f"{role}_kwh": round(float(sum(parts)), 6) if parts else None for role, parts in sums.items()}


def _as_id(name: str) -> str:
    return printable(name).strip()[:_LONGEST_ID].strip() or "home"


def _distinct(names: list[str]) -> list[str]:
    taken: dict[str, str] = {}
    copies: Counter[str] = Counter()
    for name in names:
        free = name
        while free.casefold() in taken:
            copies[name] += 1
            free = f"{name[: _LONGEST_ID - 6]}-{copies[name] + 1}"
        taken[free.casefold()] = free
    return list(taken.values())
