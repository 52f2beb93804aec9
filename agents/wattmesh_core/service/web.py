"""Asking a web service, with limits on the time and the size of its reply."""

import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Annotated, Any
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from pydantic import AfterValidator


def _web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_valid = (
            parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.username
        )
    except ValueError:
        is_valid = False
    if not is_valid:
        raise ValueError("this is no web address. Write it as https://HOST/PATH")
    return url


WebAddress = Annotated[str, AfterValidator(_web_address)]


class TooLarge(Exception):
    """A reply is over its limit."""


class _NoRedirects(HTTPRedirectHandler):
    """A token or a place goes to the configured host only."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def download(request: Request, seconds: float, most_bytes: int) -> bytes:
    """The whole reply. Raises TooLarge, or what `urllib` does."""
    deadline, body = time.monotonic() + seconds, bytearray()
    with build_opener(_NoRedirects).open(request, timeout=seconds) as reply:
        while chunk := reply.read1(1 << 16):
            body += chunk
            if time.monotonic() > deadline:
                raise TimeoutError
            if len(body) > most_bytes:
                raise TooLarge(f"the reply is over {most_bytes / 1e6:.0f} MB")
        if reply.length:
            raise ConnectionResetError
    return bytes(body)


def asked_pause(refusal: HTTPError) -> float:
    """The seconds that a service wants to be left alone, or 0 if it does not say."""
    asked = refusal.headers.get("Retry-After", "")
    with suppress(ValueError, OverflowError):
        seconds = (
            float(asked) if asked.isdecimal() else parsedate_to_datetime(asked).timestamp() - time.time()
        )
        return max(seconds, 0)
    return 0
