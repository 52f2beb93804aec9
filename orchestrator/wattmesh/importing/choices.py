"""The options that may mend a failed import. Each is tried before it is offered."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import click

from wattmesh.importing.arguments import OPTIONS, given_in
from wattmesh.importing.options import ImportSettings
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.ambiguity import Ambiguity

_MOST_TRIALS = 40
_MOST_STEPS = 3
"""A file may raise several questions in a row, such as for a column's role and then for its unit."""


def with_options(options: ImportSettings, words: str) -> ImportSettings:
    """As if `words` were added to the command line."""
    given = given_in(words, OPTIONS)
    return replace(
        options,
        **{key: getattr(options, key) + new if isinstance(new, tuple) else new for key, new in given.items()},
    )


def choices_in(error: InputError) -> Mapping[str, str]:
    """An error's own choices, or else every value of the options that its message names."""
    if isinstance(error, Ambiguity):
        return error.choices
    named, found = re.findall(r"--[a-z-]+", str(error)), []
    for option in (option for option in OPTIONS if option.opts[0] in named):
        if isinstance(option.type, click.Choice):
            found += [f"{option.opts[0]} {value}" for value in option.type.choices]
        elif option.is_flag:
            found.append(option.opts[0])
    found += re.findall(r"--from [\d-]{10} --to [\d-]{10}|--year 20\d\d|--encoding cp\d+", str(error))
    return {f"{words.removeprefix('--').replace(' ', ' is ', 1)}": words for words in found}


def tried(error: InputError, options: ImportSettings, attempt: Callable[[ImportSettings], str]) -> InputError:
    """The error with only those choices that work. `attempt` imports, and describes the result."""
    trials, failures = iter(range(_MOST_TRIALS)), []

    def working(error: InputError, before: str, step: int) -> Iterator[tuple[str, str, str]]:
        for (meaning, words), _ in zip(choices_in(error).items(), trials, strict=False):
            try:
                yield meaning, words, attempt(with_options(options, f"{before} {words}"))
            except InputError as further:
                failures.append(f"With {words}: {further.args[0]}")
                if step < _MOST_STEPS and choices_in(further) != choices_in(error):
                    for also, more, result in working(further, f"{before} {words}", step + 1):
                        yield f"{meaning}, and {also}", f"{words} {more}", result

    found = list(working(error, "", 1))
    if not found:
        return InputError(
            "\n".join([error.args[0], *(["No option mends that.", failures[0]] if failures else [])])
        )
    asked = Ambiguity(
        error.args[0], getattr(error, "shown", ()), {meaning: words for meaning, words, _ in found}
    )
    asked.results = {meaning: result for meaning, _, result in found}
    return asked
