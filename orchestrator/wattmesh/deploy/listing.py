"""An inventory as Ansible resolves it, with the lines of the file for error messages."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wattmesh.deploy.playbooks import ansible_environment
from wattmesh_core.errors import InputError
from wattmesh_core.reading.schema import Model, validate
from wattmesh_core.reading.words import key_of
from wattmesh_core.reading.yaml_tree import Document, Items, Node, Section, read_yaml


class Listing:
    """A parsed inventory file. Reading one connects to nothing and looks up no name."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # First, since it names the line of a syntax error, and Ansible lets a repeated key replace the first.
        self._root = read_yaml(path).root
        self._groups = _resolve(path)
        self._variables = self._groups.pop("_meta")["hostvars"]

    def members(self, group: str) -> list[str]:
        entry = self._groups.get(group, {})
        below = (name for child in entry.get("children", []) for name in self.members(child))
        return list(dict.fromkeys([*entry.get("hosts", []), *below]))

    def groups_of(self, host: str) -> list[str]:
        return [group for group in self._groups if group != "all" and host in self.members(group)]

    def variables(self, host: str) -> dict[str, Any]:
        return dict(self._variables.get(host, {}))

    def error(self, host: str, message: str, variable: str = "") -> InputError:
        where = f"{variable}: " if variable else ""
        return InputError(f"{self.path}:{self._find(host, variable)[0]}: {host}: {where}{message}")

    def check(self, host: str, values: dict[str, Any], model: type[Model], variable: str = "") -> Model:
        """Validates a host's variables, or the keys inside one of them."""
        if variable:
            line, written = self._find(host, variable)
            tree = _as_text(values, written, line)
        else:
            tree = Section()
            for name, value in values.items():
                line, written = self._find(host, name)
                tree.put(name, _as_text(value, written, line), line)
        assert isinstance(tree, Section)
        try:
            return validate(Document(self.path, tree, ()), model)
        except InputError as error:
            number, _, message = str(error).removeprefix(f"{self.path}:").partition(": ")
            # Line 1 stands for the whole tree.
            place = self._find(host, variable)[0] if number == "1" else number
            where = f"{variable}: " if variable else ""
            raise InputError(f"{self.path}:{place}: {host}: {where}{message}") from None

    def _find(self, host: str, variable: str) -> tuple[int, Node]:
        """A variable's line and text, under the host or one of its groups; otherwise the host's line."""
        entries = [hosts for _, hosts in _sections(self._root, "hosts") if key_of(host) in hosts]
        groups = {"all", *map(key_of, self.groups_of(host))}
        shared = [section for group, section in _sections(self._root, "vars") if group in groups]
        for section in [*(hosts[key_of(host)] for hosts in entries), *reversed(shared)]:
            if isinstance(section, Section) and variable in section:
                return section.lines[variable], section[variable]
        return (entries[0].lines[key_of(host)] if entries else 1), None


def _resolve(path: Path) -> dict[str, Any]:
    done = subprocess.run(
        ["ansible-inventory", "--list", "--inventory", str(path.absolute())],
        env=ansible_environment() | {"ANSIBLE_VERBOSITY": "0"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    # Ansible only warns of a part that it skips, such as a group with `host:` for `hosts:`.
    if done.returncode != 0 or "Skipping" in done.stderr:
        complaint = " ".join(done.stderr.strip().partition("\n\n")[0].split())
        raise InputError(
            f"{path}: Ansible cannot read this as an inventory. Save it as a .yaml file in UTF-8, shaped "
            f"like the one that `wattmesh deploy --sample` prints. Ansible says: {complaint[:500]}"
        )
    return dict(json.loads(done.stdout))


def _sections(groups: Node, key: str) -> Iterator[tuple[str, Section]]:
    for name, group in groups.items() if isinstance(groups, Section) else ():
        if isinstance(group, Section):
            if isinstance(section := group.get(key), Section):
                yield name, section
            yield from _sections(group.get("children"), key)


def _as_text(value: Any, written: Node, line: int) -> Node:
    """Ansible's value in the form that the schema reads, on the lines where `written` has the same keys."""
    if isinstance(value, dict):
        section, source = Section(), written if isinstance(written, Section) else Section()
        for name, inner in value.items():
            key = key_of(name)
            at = source.lines.get(key, line)
            section.put(key, _as_text(inner, source.get(key), at), at)
        return section
    if isinstance(value, list):
        items = Items()
        items += [_as_text(inner, None, line) for inner in value]
        items.lines = [line] * len(value)
        return items
    return None if value is None else str(value)
