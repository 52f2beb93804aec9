"""The error for a file that can be read in several ways."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.notes import printable


class Ambiguity(InputError):
    """`problem` names the place. `shown` are lines about the columns, and `choices` options by meaning."""

    def __init__(self, problem: str, shown: Sequence[str], choices: Mapping[str, str]) -> None:
        super().__init__(problem)
        self.shown, self.choices = shown, choices
        self.results: dict[str, str] = {}
        """By meaning, what its options gave when they were tried."""

    def __str__(self) -> str:
        return self.text()

    def text(self, *, numbered: bool = False) -> str:
        lines = [self.args[0], *(f"  {line}" for line in self.shown), "Add the options that fit:"]
        for number, (meaning, options) in enumerate(self.choices.items(), 1):
            lines += [f"  {f'{number}. ' * numbered}If {meaning}:", f"    {options}"]
            lines += [f"    gives {self.results[meaning]}"] if self.results else []
        return "\n".join(map(printable, lines))


@contextmanager
def naming(path: object, copy: Path) -> Iterator[None]:
    """Read a temporary copy, but name the user's file in errors."""
    try:
        yield
    except InputError as error:
        error.args = (error.args[0].replace(str(copy), str(path)),)
        raise


def column_options(roles: Iterable[tuple[str, Sequence[str]]]) -> str:
    pairs = dict.fromkeys(f"{role}={name}" for role, names in roles for name in names)
    return " ".join(f"--column {shlex.quote(pair)}" for pair in pairs)


def for_file(path: Path, options: str) -> str:
    """Options that hold for this one of several files."""
    word = shlex.quote(options) if set(options) & set('"$`\\!') else f'"{options}"'
    return f"--for {shlex.quote(str(path))} {word}"
