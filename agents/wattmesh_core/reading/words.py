"""Comparing what a user typed with what was expected, and quoting it back."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_LONGEST_QUOTE = 60
# Where the list separator is a semicolon, a spreadsheet starts a new cell after each, quoted or not.
_CELL_START = r"(?:^|(?<=;))"
_FORMULA = r"(?=['\"\s]*[=+@\-\uff1d\uff0b\uff20\uff0d])"


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """The name without case, spacing or punctuation: `Inflexible (kWh)` is `inflexible_kwh`."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def closest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` is most likely a slip for."""
    names = {name.casefold(): name for name in known}
    word = word[:_LONGEST_QUOTE].casefold()
    matches = difflib.get_close_matches(word, names, n=1, cutoff=cutoff)
    return names[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question to follow a sentence, or nothing if no known word is near."""
    match = closest(word, known)
    return f" Did you mean {quote(match)}?" if match else ""


def quote(text: str) -> str:
    """A user's text, short and with control characters escaped, for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def guarded(text: str) -> str:
    """A CSV cell that a spreadsheet shows as text: a would-be formula gets an apostrophe in front."""
    return re.sub(_CELL_START + _FORMULA, "'", text)


def unguarded(cell: str) -> str:
    """The inverse of `guarded`."""
    return re.sub(f"{_CELL_START}'{_FORMULA}", "", cell)


def some(names: Iterable[str], shown: int = 5) -> str:
    """The first few names, and how many more there are."""
    listed = list(names)
    more = f" and {len(listed) - shown:,} more" if len(listed) > shown else ""
    return ", ".join(listed[:shown]) + more
