"""Errors that a user sees as one message, never as a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class WattmeshError(Exception):
    """Something outside the input went wrong, such as a node that does not answer. Exit status 1."""

    exit_code = 1


class InputError(WattmeshError):
    """Bad input. The message gives the place (file, line or key) and the fix. Exit status 2."""

    exit_code = 2


@contextmanager
def file_errors(place: object, fix: str, *, cannot_be: str = "") -> Iterator[None]:
    """Turns an OSError into an InputError. `cannot_be` is what was tried, such as "written"."""
    try:
        yield
    except OSError as error:
        reason = f"cannot be {cannot_be} ({error.strerror})" if cannot_be else error.strerror
        raise InputError(f"{place}: {reason}. {fix}") from None
