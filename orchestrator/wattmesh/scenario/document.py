"""From the tree of scenario.yaml to its settings: the version, `defaults` and the list of homes."""

from collections.abc import Sequence
from dataclasses import replace

from wattmesh.scenario.settings import FORMAT_VERSION, Settings
from wattmesh_core.errors import InputError
from wattmesh_core.reading.columns import MAX_HOMES
from wattmesh_core.reading.schema import YES, place_of, validate
from wattmesh_core.reading.words import quote
from wattmesh_core.reading.yaml_tree import Document, Items, Node, Section


def read_settings(document: Document, found_ids: Sequence[str] = ()) -> Settings:
    """Validate the document. `found_ids` stand in for an omitted list of homes."""
    _check_version(document)
    root = _overlaid(Section(), document.root)
    if found_ids:
        found = Items()
        found += found_ids
        found.lines = [1] * len(found)
        root.put("homes", found, 1)
    if root.get("homes") is not None:
        root["homes"] = _complete_homes(replace(document, root=root))
    document = replace(document, root=root)
    settings = validate(document, Settings)
    first: dict[str, int] = {}
    for index, home in enumerate(settings.homes or ()):
        if (earlier := first.setdefault(home.id.casefold(), index)) != index:
            raise InputError(
                f"{place_of(document, ('homes', index, 'id'))}: {quote(home.id)} is already the id of home "
                f"number {earlier + 1}. Give each home its own id, differing by more than letter case."
            )
    return settings


def _check_version(document: Document) -> None:
    # Before all else, since a newer format's keys would otherwise be reported as mistakes.
    version = document.root.get("version")
    major = version.partition(".")[0][:9] if isinstance(version, str) else ""
    if major.isdecimal() and int(major) > FORMAT_VERSION:
        raise InputError(
            f"{place_of(document, ['version'])}: the file is in format {major}, but this Wattmesh reads "
            f"up to format {FORMAT_VERSION}. Upgrade Wattmesh."
        )


def _complete_homes(document: Document) -> Items:
    homes, defaults = document.root["homes"], document.root.get("defaults") or Section()
    if not isinstance(homes, Items) or not homes:
        raise InputError(f"{place_of(document, ['homes'])}: needs a list of homes. Start each with `- id:`.")
    if len(homes) > MAX_HOMES:
        raise InputError(
            f"{place_of(document, ['homes'])}: has {len(homes):,} homes; the limit is {MAX_HOMES:,}. "
            "Split the community."
        )
    if not isinstance(defaults, Section) or "id" in defaults:
        raise InputError(
            f"{place_of(document, ['defaults'])}: needs the keys of a home other than id, "
            "such as `grid_limit_kw: 15`."
        )
    complete = Items()
    complete.lines = homes.lines
    for home, line in zip(homes, homes.lines, strict=True):
        if isinstance(home, str):
            named = Section()
            named.put("id", home, line)
            home = named
        complete.append(_with_defaults(home, defaults))
    return complete


def _with_defaults(home: Node, defaults: Section) -> Node:
    if not isinstance(home, Section):
        return home
    complete = _overlaid(defaults, home)
    for key, device in defaults.items():
        own = home.get(key)
        if isinstance(device, Section) and isinstance(own, Section):
            complete[key] = _overlaid(device, own)
        elif isinstance(device, Section) and isinstance(own, str) and own.lower() in YES:
            complete[key] = device
    return complete


def _overlaid(below: Section, above: Section) -> Section:
    both = Section()
    both.update(below | above)
    both.lines = below.lines | above.lines
    return both
