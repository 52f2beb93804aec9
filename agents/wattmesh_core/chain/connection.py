"""JSON-RPC through web3, moving on to the next node when one stops answering or falls behind."""

import time
from collections.abc import Sequence
from contextlib import closing
from functools import lru_cache, partial
from typing import Any, Self
from urllib.parse import urlsplit

import requests
from web3 import HTTPProvider
from web3.types import RPCEndpoint

from wattmesh_core.chain.lookout import Lookout
from wattmesh_core.chain.progress import Request
from wattmesh_core.errors import InputError, WattmeshError

BATCH_SIZE = 200
"""A judgement: larger batches save round trips, and more is sent again when a node fails."""
REQUEST_SECONDS = 20
RETRY_SECONDS = 0.2
PROBE_SECONDS = 2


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


@lru_cache(maxsize=64)
def _lookout(urls: frozenset[str]) -> Lookout:
    def ask(url: str, batch: Sequence[Request]) -> list[Any]:
        with closing(Connection([url], patience=0, timeout=PROBE_SECONDS)) as connection:
            return connection.attempt(batch)

    return Lookout({url: partial(ask, url) for url in urls}, redacted)


def lagging_nodes(urls: Sequence[str], *, wait: bool = False) -> dict[str, str]:
    """What is wrong with each of `urls` that answers but is stuck or behind. Cheap to call often."""
    lags = _lookout(frozenset(urls)).lags(wait=wait)
    return {url: lags[url].problem for url in urls if url in lags}


class Connection:
    """Talks to the first of `urls` that answers and keeps up. Gives up after `patience` seconds with none.

    If a ChainError ends its `with` block, the process's next connections try that node last.
    """

    def __init__(self, urls: Sequence[str], patience: float = 10, timeout: float = REQUEST_SECONDS) -> None:
        distinct = dict.fromkeys(map(check_url, urls))
        self._lookout = _lookout(frozenset(distinct)) if len(distinct) > 1 else None
        self._urls = self._lookout.ranked(distinct) if self._lookout else list(distinct)
        self.patience, self._timeout = patience, timeout
        self._session = requests.Session()
        # Nodes are on the community's own network; looking up proxies would also double a request's cost.
        self._session.trust_env = False
        self._provider = self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if self._lookout and isinstance(error, ChainError):
            self._lookout.note_failure(self.url)
        self.close()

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

    def stalled(self, what: str) -> ChainError:
        """The error for a wait in vain, which may be the fault of this node or of the whole chain."""
        return ChainError(
            f"{what} at the node {redacted(self.url)}. Check that it has peers and has caught up, and that "
            "more than two thirds of the validators run."
        )

    def move_on(self) -> None:
        """Use the next node from now on."""
        self._urls.append(self._urls.pop(0))
        self._provider = self._connect()

    def _leave_lagging_node(self) -> None:
        lags = self._lookout.lags() if self._lookout else {}
        for _ in lags:  # The better node may lag too.
            lag = lags.get(self.url)
            while lag and lag.better and self.url not in lag.better:
                self.move_on()

    def _connect(self) -> HTTPProvider:
        return HTTPProvider(
            self.url, {"timeout": self._timeout}, self._session, exception_retry_configuration=None
        )

    def _exchange(self, batch: Sequence[Request]) -> list[Any]:
        self._leave_lagging_node()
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
