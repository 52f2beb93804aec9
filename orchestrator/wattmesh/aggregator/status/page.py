"""The operator's page: one read-only document, which needs nothing but itself."""

import hmac
import socket
import threading
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from socketserver import TCPServer
from typing import Any
from urllib.parse import urlsplit

from jinja2 import Environment, StrictUndefined, Template

from wattmesh.aggregator.config import AggregatorConfig, is_loopback
from wattmesh_core.errors import InputError
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.service.health import log

SHORTEST_PASSWORD = 8
MOST_READERS = 32
WIDTH, HEIGHT = 288, 60
_HEADERS = {
    "Content-Type": "text/html; charset=utf-8",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
    ),
}


def render(summary: dict[str, Any]) -> str:
    return _template().render(summary, chart=_chart, token=TOKEN)


@cache
def _template() -> Template:
    source = (files(__package__) / "page.html").read_text("utf-8")
    return Environment(autoescape=True, undefined=StrictUndefined).from_string(source)


def _chart(course: Sequence[Sequence[float]], column: int, marks: Sequence[float]) -> dict[str, Any]:
    """A column of today's course as SVG points, on a scale that also holds `marks`."""
    values = [*marks, *(row[column] for row in course)]
    low, high = min(values), max(values)

    def height(value: float) -> float:
        return round(HEIGHT - 2 - (HEIGHT - 4) * (value - low) / (high - low or 1), 1)

    points = " ".join(f"{row[0] * WIDTH:.1f},{height(row[column])}" for row in course)
    return {"points": points, "marks": [*map(height, marks)], "low": low, "high": high}


class _Server(ThreadingHTTPServer):
    def __init__(
        self, host: str, port: int, password: str | None, summary: Callable[[], dict[str, Any]]
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.summary = summary
        self.login = password and b"Basic " + b64encode(f"operator:{password}".encode())
        self._readers = threading.BoundedSemaphore(MOST_READERS)
        super().__init__((host, port), _Handler)

    def server_bind(self) -> None:
        """Without the look-up of this host's name, which stalls where there is no DNS."""
        TCPServer.server_bind(self)

    def verify_request(self, *_: Any) -> bool:
        return self._readers.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError):  # The reader has gone.
                super().finish_request(request, client_address)
        finally:
            self._readers.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        login, given = self.server.login, self.headers.get("Authorization", "").encode(errors="replace")
        if login and not hmac.compare_digest(given, login):
            self._send(HTTPStatus.UNAUTHORIZED, "Log in as operator.")
        elif not login and not self._is_called_local():
            self._send(HTTPStatus.FORBIDDEN, "Open this page as localhost, or give it a password.")
        elif self.path.partition("?")[0] != "/":
            self._send(HTTPStatus.NOT_FOUND, "There is only one page.")
        else:
            self._send(HTTPStatus.OK, render(self.server.summary()))

    def log_message(self, *_: Any) -> None:
        """A page that reloads itself would fill the log."""

    def _is_called_local(self) -> bool:
        """A foreign site can point its own name at loopback, and would then read the members' names."""
        try:
            return is_loopback(urlsplit("//" + self.headers.get("Host", "")).hostname or "")
        except ValueError:
            return False

    def _send(self, status: HTTPStatus, text: str) -> None:
        body = text.encode()
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        if status == HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", 'Basic realm="Wattmesh", charset="UTF-8"')
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def serve(config: AggregatorConfig, summary: Callable[[], dict[str, Any]]) -> Iterator[str | None]:
    """Gives the page's URL. A port that is taken must not stop the bills, so it then gives None."""
    page, password = config.page, None
    if page.password_file:
        password = config.secret(page.password_file, "page.password_file")
        if len(password) < SHORTEST_PASSWORD:
            raise InputError(
                f"{config.path(page.password_file)}: needs {SHORTEST_PASSWORD} characters or more."
            )
    try:
        server = _Server(page.host, page.port, password, summary)
    except OSError as error:
        log.warning("No page at %s, port %d: %s. Correct `page`.", page.host, page.port, error.strerror)
        yield None
        return
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        host = f"[{page.host}]" if ":" in page.host else page.host
        url = f"http://{host}:{server.server_address[1]}/"
        log.info("The operator's page is at %s", url)
        try:
            yield url
        finally:
            server.shutdown()
