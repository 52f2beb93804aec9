"""Compares a list of nodes in the background, to find those that answer but are stuck or behind."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

from wattmesh_core.account import signer_of
from wattmesh_core.chain.certificate import commit_digest, validators_of
from wattmesh_core.chain.progress import PAUSES, Ask, Progress
from wattmesh_core.errors import WattmeshError

LOOK_SECONDS = 15
"""A judgement: a node is left within a clearing's wait of 30 s, for one small request to each."""
FAILED_SECONDS = 600
"""For so long a node on which some work failed is tried last."""

log = logging.getLogger("wattmesh")


class Lag(NamedTuple):
    problem: str
    """A sentence that names the node."""
    better: frozenset[str]
    """The URLs to use instead."""


class Lookout:
    """All of a process's connections to the same nodes share one, so a new one starts on a good node."""

    def __init__(self, nodes: Mapping[str, Ask], name: Callable[[str], str]) -> None:
        self._nodes, self._name = nodes, name
        self._lags: dict[str, Lag] = {}
        self._failed_at: dict[str, float] = {}
        self._looked_at = -float("inf")
        self._looking = threading.Lock()

    def lags(self, *, wait: bool = True) -> Mapping[str, Lag]:
        """By URL, from the last look. It waits for a new one only if there was none lately."""
        age = time.monotonic() - self._looked_at
        if age > LOOK_SECONDS and self._looking.acquire(blocking=False):
            threading.Thread(target=self._look, daemon=True).start()
        if wait and age > 4 * LOOK_SECONDS:
            with self._looking:
                pass
        return self._lags

    def note_failure(self, url: str) -> None:
        """No look shows a node that is at an idle chain's head, but has no way to a quorum."""
        self._failed_at[url] = time.monotonic()

    def ranked(self, urls: Collection[str]) -> list[str]:
        long_ago = time.monotonic() - FAILED_SECONDS
        return sorted(urls, key=lambda url: max(self._failed_at.get(url, long_ago), long_ago))

    def _look(self) -> None:
        try:
            lags = self._compare()
            for url in lags.keys() - self._lags.keys():
                log.warning("%s", lags[url].problem)
            self._lags = lags
        finally:
            self._looked_at = time.monotonic()
            self._looking.release()

    def _compare(self) -> dict[str, Lag]:
        """A busy chain is always ahead again, so each node need only reach the heads that were first seen."""
        first = suspects = self._read(self._nodes)
        for pause in (*PAUSES, None):
            suspects = {url: own for url, own in suspects.items() if own.problem or _better(own, first)}
            if suspects and pause:
                time.sleep(pause)
                suspects = self._read(suspects)
        lags = {}
        for url, own in suspects.items():
            better = {
                other: head
                for other, head in _better(own, first).items()
                if own.is_cut_off or self._is_proven(url, own, other, head)
            }
            problem = own.problem
            if better and not problem:
                problem = f"is stuck or behind, at block {own.head:,} of {max(better.values()):,}"
            if problem:
                lags[url] = Lag(f"The node {self._name(url)} {problem}.", frozenset(better))
        return lags

    def _read(self, urls: Collection[str]) -> dict[str, Progress]:
        """Of those that answer. All at once, since a host that is off takes seconds to fail."""
        found: dict[str, Progress] = {}

        def read(url: str) -> None:
            with suppress(WattmeshError):
                if progress := Progress.read(self._nodes[url]):
                    found[url] = progress

        threads = [threading.Thread(target=read, args=(url,), daemon=True) for url in urls]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        return found

    def _is_proven(self, url: str, own: Progress, other: str, head: int) -> bool:
        """Whether more validators than may be faulty, of those that `url` knows, have signed `other`'s head.

        On its word alone, any one node could draw every home to itself.
        """
        if own.head == 0:
            return True  # It has nothing to offer, and its validators may all be gone.
        proof = ("wattmesh_getCertificate", (hex(head),))
        with suppress(WattmeshError, LookupError, TypeError, ValueError, OverflowError):
            *blocks, here = self._nodes[url](
                [*(("eth_getBlockByNumber", (at, False)) for at in ("0x0", "latest")), proof]
            )
            if isinstance(here, Exception):
                return True  # GoQuorum has no such certificates.
            (signed,) = self._nodes[other]([proof])
            genesis, block = (bytes.fromhex(each["hash"][2:]) for each in (blocks[0], signed))
            digest = commit_digest(own.chain_id, genesis, head, int(signed["round"], 16), block)
            validators = validators_of(blocks[1])
            signers = {signer_of(digest, bytes.fromhex(each[2:])) for each in signed["signatures"]}
            return len(signers & validators) > (len(validators) - 1) // 3
        return False


def _better(own: Progress, others: Mapping[str, Progress]) -> dict[str, int]:
    """The heads of the same chain's nodes that claim to be further, or as far and linked."""
    return {
        url: other.head
        for url, other in others.items()
        if other.chain_id == own.chain_id and (other.head, own.is_cut_off) > (own.head, other.is_cut_off)
    }
