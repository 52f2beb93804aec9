"""Asking Open-Meteo for the last month's weather and the next days'. No message holds the URL or its key."""

from http.client import HTTPException
from ipaddress import ip_address
from urllib.error import HTTPError
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import Request

import numpy as np
from pydantic_core import from_json

from wattmesh_core.errors import WattmeshError
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS
from wattmesh_core.service.web import TooLarge, asked_pause, download

PUBLIC_URL = "https://api.open-meteo.com"
CREDIT = (
    "Weather data by Open-Meteo.com, under CC BY 4.0. "
    "Its free service is for non-commercial use only, with up to 10,000 calls a day."
)
TIMEOUT_SECONDS = 30.0
_MOST_BYTES = 1_000_000
_RANGES = {"direct_radiation": (-5, 1500), "diffuse_radiation": (-5, 1500), "temperature_2m": (-90, 60)}


class Unavailable(WattmeshError):
    """No forecast this time. `pause` is the real seconds for which the service wants no request."""

    def __init__(self, reason: str, pause: float = 0) -> None:
        super().__init__(reason)
        self.pause = min(pause, DAY_SECONDS)


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def fetch(url: str, place: tuple[float, float]) -> dict[str, Intervals]:
    """Each hour's mean `outdoor_c`, and its `direct` and `diffuse` radiation on level ground, in W/m²."""
    parts = urlsplit(url)
    query = {"latitude": place[0], "longitude": place[1], "hourly": ",".join(_RANGES)}
    query |= {"past_days": 31, "forecast_days": 4, "timeformat": "unixtime"}
    path = parts.path if parts.path.strip("/") else "/v1/forecast"
    url = parts._replace(path=path, query=urlencode(dict(parse_qsl(parts.query)) | query)).geturl()
    host, fix = parts.hostname, "Check the network, and `weather.url` if you gave one."
    try:
        body = download(Request(url, headers={"User-Agent": "Wattmesh"}), TIMEOUT_SECONDS, _MOST_BYTES)
    except HTTPError as error:
        error.close()
        if error.code == 429:
            reason = f"{host} has had too many requests from this address. Wait, or use a server of your own."
            raise Unavailable(reason, asked_pause(error) or HOUR_SECONDS) from None
        raise Unavailable(f"{host} answered {error.code}. {fix}", asked_pause(error)) from None
    except (OSError, HTTPException, ValueError, TooLarge) as error:
        raise Unavailable(f"{host} gave no forecast ({type(error).__name__}). {fix}") from None
    try:
        return _hours(body)
    except (ValueError, LookupError, TypeError, OverflowError):
        raise Unavailable(f"The reply of {host} holds no hourly {', '.join(_RANGES)}. {fix}") from None


def _hours(body: bytes) -> dict[str, Intervals]:
    hourly = from_json(body)["hourly"]
    table = np.array([hourly[name] for name in ("time", *_RANGES)], float)
    times, (least, most) = table[0], np.array(list(_RANGES.values())).T[:, :, None]
    direct, diffuse, celsius = values = np.where(
        (table[1:] >= least) & (table[1:] <= most), table[1:], np.nan
    )
    if table.ndim != 2 or len(times) < 2 or (np.diff(times) != HOUR_SECONDS).any() or np.isnan(values).all():
        raise ValueError
    # Radiation is the mean of the hour before its stamp, and temperature is of the instant.
    means = {"direct": direct[1:], "diffuse": diffuse[1:], "outdoor_c": (celsius[:-1] + celsius[1:]) / 2}
    return {name: Intervals(times[:-1], times[1:], mean) for name, mean in means.items()}
