"""A server on loopback that answers as Open-Meteo's forecast API does."""

import json
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np


@dataclass
class Server:
    url: str = ""
    requests: list = field(default_factory=list)
    """The query of each."""
    replies: list = field(default_factory=list)
    """Status, headers and body for the next requests, in place of the weather."""
    is_open: threading.Event = field(default_factory=threading.Event)
    """Clear it to hold the replies back."""


def reply_to(query, weather, now):
    """Whole days in UTC. Radiation is the mean of the hour before a stamp, temperature of the instant."""
    before, ahead = int(query.get("past_days", 0)), int(query.get("forecast_days", 7))
    stamps = (int(now // 86400) - before) * 86400 + 3600 * np.arange(24 * (before + ahead))

    def at(times):
        return np.broadcast_arrays(times, *weather(times.astype(float)))[1:]

    direct, diffuse, _ = (each.reshape(-1, 12).mean(1) for each in at(_hour_before(stamps)))
    known = {"direct_radiation": direct, "diffuse_radiation": diffuse, "temperature_2m": at(stamps)[2]}
    hourly = {"time": [f"{datetime.fromtimestamp(stamp, UTC):%Y-%m-%dT%H:%M}" for stamp in stamps]}
    if query.get("timeformat") == "unixtime":
        hourly["time"] = stamps.tolist()
    for name in query["hourly"].split(","):
        hourly[name] = [None if np.isnan(value) else round(float(value), 1) for value in known[name]]
    place = {name: float(query[name]) for name in ("latitude", "longitude")}
    return json.dumps(place | {"utc_offset_seconds": 0, "timezone": "GMT", "hourly": hourly}).encode()


def _hour_before(stamps):
    return (stamps[:, None] - np.arange(150, 3600, 300)).ravel()


@contextmanager
def open_meteo(weather, now=time.time):
    """`weather(times)` takes an array of Unix seconds. It gives the direct and the diffuse W/m² on level
    ground and the °C at those instants, as arrays or numbers, with NaN for what is unknown.

    `now()` is the agent's clock, from which `past_days` count.
    """
    server = Server()
    server.is_open.set()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = urlsplit(self.path)
            server.requests.append(query := dict(parse_qsl(parts.query)))
            server.is_open.wait(10)
            if server.replies:
                status, headers, body = server.replies.pop(0)
            elif parts.path == "/v1/forecast":
                status, headers, body = 200, {}, reply_to(query, weather, now())
            else:
                status, headers, body = 404, {}, b'{"error": true, "reason": "Not Found"}'
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, str(value))
            with suppress(ConnectionError):  # The agent may have given up.
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        server.url = f"http://127.0.0.1:{http.server_port}"
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.is_open.set()
            http.shutdown()
