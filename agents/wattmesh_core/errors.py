"""Errors that a user sees as one message, never as a traceback."""


class WattmeshError(Exception):
    """Something outside the input went wrong, such as a node that does not answer. Exit status 1."""

    exit_code = 1


class InputError(WattmeshError):
    """Bad input. The message gives the place (file, line or key) and the fix. Exit status 2."""

    exit_code = 2
