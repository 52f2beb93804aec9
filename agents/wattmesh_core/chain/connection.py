"""JSON-RPC through web3, moving on to the next node when one stops answering."""

import time
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit

import requests
from web3 import HTTPProvider
from web3.types import RPCEndpoint

from wattmesh_core.errors import InputError, WattmeshError

Request = tuple[str, Sequence[Any]]

BATCH_SIZE = 200
"""A judgement: larger batches save round trips, and more is sent again when a node fails."""
REQUEST_SECONDS = 20
RETRY_SECONDS = 0.2


class ChainError(WattmeshError):
    """The chain could not be reached, or did not do what was asked."""


class RpcError(ChainError):
    """A node answered a request with an error."""

    def __init__(self, method: str, error: dict[str, Any]) -> None:
        super().__init__(f"the node refused {method}: {error.get('message')}")
        self.reason = str(error.get("message"))
        self.data = error.get("data")


def redacted(url: str) -> str:
    """A URL without its password or path, either of which may hold a secret."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def check_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"{url!r} is not a node's HTTP URL. Write it as http://HOST:PORT.")
    return url


class Connection:
    """Talks to the first of `urls` that answers, and gives up after `patience` seconds without any."""

    def __init__(self, urls: Sequence[str], patience: float = 10) -> None:
        self._urls = [check_url(url) for url in urls]
        self.patience = patience
        self._session = requests.Session()
        # Nodes are on the community's own network; looking up proxies would also double a request's cost.
        self._session.trust_env = False
        self._provider = self._connect()

    @property
    def url(self) -> str:
        return self._urls[0]

    def close(self) -> None:
        self._session.close()

    def request(self, method: str, *params: Any) -> Any:
        return self.requests([(method, params)])[0]

    def requests(self, batch: Sequence[Request]) -> list[Any]:
        results = self.attempt(batch)
        for result in results:
            if isinstance(result, RpcError):
                raise result
        return results

    def attempt(self, batch: Sequence[Request]) -> list[Any]:
        """Each request's result, or the RpcError that it met."""
        results: list[Any] = []
        for first in range(0, len(batch), BATCH_SIZE):
            chunk = batch[first : first + BATCH_SIZE]
            for (method, _), reply in zip(chunk, self._exchange(chunk), strict=True):
                results.append(RpcError(method, reply["error"]) if "error" in reply else reply.get("result"))
        return results

    def block_number(self) -> int:
        return int(self.request("eth_blockNumber"), 16)

    def move_on(self) -> None:
        """Use the next node from now on."""
        self._urls.append(self._urls.pop(0))
        self._provider = self._connect()

    def _connect(self) -> HTTPProvider:
        return HTTPProvider(
            self.url, {"timeout": REQUEST_SECONDS}, self._session, exception_retry_configuration=None
        )

    def _exchange(self, batch: Sequence[Request]) -> list[Any]:
        give_up, tries = time.monotonic() + self.patience, 0
        while True:
            try:
                replies = self._provider.make_batch_request(
                    [(RPCEndpoint(method), list(params)) for method, params in batch]
                )
                if isinstance(replies, list) and len(replies) == len(batch):
                    return replies
            except (requests.RequestException, ValueError, TypeError, AttributeError):
                pass  # The last three: whatever answers there does not speak JSON-RPC.
            tries += 1
            self.move_on()
            if tries % len(self._urls) == 0:
                if time.monotonic() >= give_up:
                    nodes = ", ".join(map(redacted, self._urls))
                    raise ChainError(f"no node answers at {nodes}. Check the URL, and that the node runs.")
                time.sleep(RETRY_SECONDS)
