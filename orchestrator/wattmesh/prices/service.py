"""Asking a web service for day-ahead prices. No message here holds the URL, since a token may be in it."""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import reduce
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import Request
from zoneinfo import ZoneInfo

from wattmesh.prices.entsoe import read_entsoe
from wattmesh.prices.exchange import ExchangePrices
from wattmesh.prices.files import MAX_PRICE_BYTES, read_prices
from wattmesh.prices.settings import PriceSettings
from wattmesh_core.errors import InputError
from wattmesh_core.service.web import TooLarge, asked_pause, download

TIMEOUT_SECONDS = 310.0
"""ENTSO-E ends a request itself after 300 s."""
RETRY_SECONDS = 300.0
BAN_SECONDS = 600.0
"""How long ENTSO-E bans a token that asked too often."""
_LONGEST_PAUSE_SECONDS = 3600.0


class Unavailable(Exception):
    """No prices this time. `pause` is the seconds until the service may be asked again."""

    def __init__(self, reason: str, pause: float = 0) -> None:
        super().__init__(reason)
        self.pause = max(pause, RETRY_SECONDS)


def fetch(
    url: str, token: str, span: tuple[datetime, datetime], settings: PriceSettings, zone: ZoneInfo
) -> ExchangePrices:
    """The prices from the span's start to its end, as far as they are published."""
    host = urlsplit(url).hostname
    # An error page may repeat the request, and a message about it may quote the page.
    secrets = [token, *(value for _, value in parse_qsl(urlsplit(url).query) if len(value) >= 20)]

    def hidden(text: str) -> str:
        return reduce(lambda text, secret: text.replace(secret, "..."), filter(None, secrets), text)

    try:
        body = download(_request(url, token, *span), TIMEOUT_SECONDS, MAX_PRICE_BYTES)
    except TooLarge as error:
        raise Unavailable(f"{error}. Check `prices.url`.") from None
    except HTTPError as error:
        raise _refusal(f"{host} answered {error.code}", error, hidden) from None
    except (OSError, HTTPException, ValueError) as error:
        cause = error.reason if isinstance(error, URLError) else error
        raise Unavailable(f"{host} gave no answer ({type(cause).__name__}). Check `prices.url`.") from None
    with tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
        (file := Path(folder, "reply")).write_bytes(
            body if body.startswith(b"PK") else hidden(body.decode("latin-1")).encode("latin-1")
        )
        try:
            prices = read_prices(file, settings, zone)
        except InputError as error:
            raise Unavailable(hidden(error.args[0]).replace(str(file), f"the reply of {host}")) from None
    return replace(prices, faults=tuple(map(hidden, prices.faults)))


def _request(url: str, token: str, start: datetime, end: datetime) -> Request:
    start, end = start.astimezone(UTC), end.astimezone(UTC)
    spelt = {"start": f"{start:%Y-%m-%dT%H:%MZ}", "end": f"{end:%Y-%m-%dT%H:%MZ}"}
    parts = urlsplit(url.replace("{start}", spelt["start"]).replace("{end}", spelt["end"]))
    query, headers = dict(parse_qsl(parts.query)), {"User-Agent": "Wattmesh"}
    if "documentType" in query:
        query |= {"periodStart": f"{start:%Y%m%d%H%M}", "periodEnd": f"{end:%Y%m%d%H%M}"}
        query |= {"securityToken": token} if token else {}
        return Request(parts._replace(query=urlencode(query)).geturl(), headers=headers)
    if parts.path.endswith("/marketdata"):
        spelt = {"start": f"{start.timestamp():.0f}000", "end": f"{end.timestamp():.0f}000"}
    if "bzn" in query or parts.path.endswith("/marketdata"):
        parts = parts._replace(query=urlencode(query | spelt))
    return Request(parts.geturl(), headers=headers | ({"Authorization": f"Bearer {token}"} if token else {}))


def _refusal(answer: str, error: HTTPError, hidden: Callable[[str], str]) -> Unavailable:
    reasons: tuple[str, ...] = ()
    with error, suppress(OSError, HTTPException, InputError):
        if 400 <= error.code < 500:
            reasons = read_entsoe(hidden(error.read(1 << 16).decode(errors="replace")), "", 1).faults
    pause = min(asked_pause(error), _LONGEST_PAUSE_SECONDS)
    if error.code == 429:
        return Unavailable(f"{answer}: too many requests.", pause or BAN_SECONDS)
    if error.code in (401, 403):
        return Unavailable(f"{answer}: access is refused. Check `prices.token_file`.", BAN_SECONDS)
    if error.code < 400:
        return Unavailable(f"{answer}: it has moved. Put the new address in `prices.url`.")
    if error.code < 500:
        return Unavailable(
            " ".join([f"{answer}: the prices are not out yet, or `prices.url` is wrong.", *reasons])
        )
    return Unavailable(f"{answer}.", pause)
