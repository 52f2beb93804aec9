"""The error for a file that can be read in several ways."""

import shlex
from collections.abc import Iterable, Mapping, Sequence

from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.notes import printable


class Ambiguity(InputError):
    """`problem` names the place. `shown` are lines about the columns, and `choices` options by meaning."""

    def __init__(self, problem: str, shown: Sequence[str], choices: Mapping[str, str]) -> None:
        self.problem, self.shown, self.choices = problem, shown, choices
        lines = [problem, *(f"  {line}" for line in shown), "Add the options that fit:"]
        for meaning, options in choices.items():
            lines += [f"  If {meaning}:", f"    {options}"]
        super().__init__("\n".join(map(printable, lines)))

    def for_file(self, name: str) -> "Ambiguity":
        """The same with options that hold for this one of several files."""
        choices = {
            meaning: f"--for {shlex.quote(name)} {_as_one_word(options)}"
            for meaning, options in self.choices.items()
        }
        return Ambiguity(self.problem, self.shown, choices)


def column_options(roles: Iterable[tuple[str, Sequence[str]]]) -> str:
    pairs = dict.fromkeys(f"{role}={name}" for role, names in roles for name in names)
    return " ".join(f"--column {shlex.quote(pair)}" for pair in pairs)


def _as_one_word(options: str) -> str:
    return shlex.quote(options) if set(options) & set('"$`\\!') else f'"{options}"'
