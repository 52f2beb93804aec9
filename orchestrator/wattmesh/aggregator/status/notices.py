"""What the operator must see to. The page, MQTT and `status` all show these."""

import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.members.contact import last_contacts
from wattmesh.aggregator.prices import DatedPrices
from wattmesh.aggregator.recovery.settings import lost_details, outdated
from wattmesh_core.account import Address
from wattmesh_core.chain.certificate import validators_of
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.connection import ChainError, Connection, RpcError, lagging_nodes, redacted
from wattmesh_core.market.fixed import TOKEN

SILENT_DAYS = 4
"""Opened days: tomorrow, today and the two before."""
FULL_SHARE = 0.9
LEAST_FREE_BYTES = 500_000_000
"""Both are judgements: earlier warnings leave more time, and are sooner ignored."""


class Notice(NamedTuple):
    kind: str
    subject: str
    """The home, validator, node or folder that it is about."""
    problem: str
    advice: str


def home_warnings(
    community: Community,
    arrears: Mapping[Address, float],
    late: Mapping[Address, int],
    name: Callable[[Address], str] = str,
) -> Iterator[Notice]:
    """`arrears` are the ledger's, and `late` what each member should have paid by now."""
    members, opened = community.read("registry", "members"), sorted(community.read("market", "openedDays"))
    if len(opened) >= SILENT_DAYS:
        heard = last_contacts(community, members, SILENT_DAYS - 1)
        quiet = [home for home in members if home not in heard]
        since = community.status(opened[1 - SILENT_DAYS]).opened_at_block
        new = {home for (home,) in community.events("registry", "Admitted", since=since)} if quiet else set()
        for home in (home for home in quiet if home not in new):
            advice = "Ask them to check its power and network. If its card has died, `move` it to a new key."
            yield Notice("silent", home, f"{name(home)} has been silent for over a day.", advice)
    for home, owed in late.items():
        if owed >= TOKEN // 200:
            record = "pay-in" if community.version.takes_postings else "fund"
            advice = f"Ask for it, and record it with `{record}`."
            yield Notice("arrears", home, f"{name(home)} owes {owed / TOKEN:,.2f}.", advice)
    if (lacking := -sum(owed for owed in arrears.values() if owed < 0)) >= 0.005:
        problem = f"The pool lacks {lacking:,.2f} to pay what homes have earned."
        yield Notice("pool", "pool", problem, "Raise it with `fund`.")


def lag_warnings(urls: Sequence[str], *, wait: bool = False) -> Iterator[Notice]:
    for url, problem in lagging_nodes(urls, wait=wait).items():
        yield Notice("node", redacted(url), problem, "Check its links to the other nodes, and its log.")


def detail_warnings(members: Sequence[Member]) -> Iterator[Notice]:
    for member in outdated(members):
        yield Notice("details", member.address, lost_details(member), "Give them to `admit` again.")


def network_warnings(connection: Connection, urls: Sequence[str]) -> Iterator[Notice]:
    """Validators are judged by the links of the node that answers."""
    yield from _node_warnings(connection.url, connection)
    for url in (url for url in urls if url != connection.url):
        with closing(Connection([url], patience=0)) as spare:
            yield from _node_warnings(url, spare)
    head, own, peers, count = connection.attempt(
        [
            ("eth_getBlockByNumber", ("latest", False)),
            ("eth_coinbase", ()),
            ("admin_peers", ()),
            ("net_peerCount", ()),
        ]
    )
    if not (validators := validators_of(head)) or not isinstance(count, str):
        return  # Its headers are not QBFT's, or it does not count its peers.
    links = int(count, 16)
    wanted = validators - {str(own).lower()}
    spared = len(validators) - -(-2 * len(validators) // 3)
    advice = f"Check its power, network and service. The chain can spare {spared} of {len(validators)}."
    if not isinstance(peers, RpcError):
        for absent in sorted(wanted - {"0x" + peer["id"][-40:].lower() for peer in peers}):
            yield Notice("validator", absent, f"The validator {absent} is down, or cut off.", advice)
    elif (down := min(len(wanted), len(validators) - isinstance(own, RpcError)) - links) > 0:
        yield Notice("validator", "", f"{down} of {len(validators)} validators are down, or cut off.", advice)


def price_warnings(prices: DatedPrices) -> Iterator[Notice]:
    if prices.problem:
        yield Notice("prices", "", prices.problem, "A slot without a price takes an earlier day's.")
    if (newest := prices.newest) and newest.is_private:
        yield Notice("prices", "licence", newest.licence, "To bill members, take the prices from ENTSO-E.")


def disk_warnings(folders: Iterable[Path]) -> Iterator[Notice]:
    for folder in folders:
        try:
            _, used, free = shutil.disk_usage(folder)
        except OSError as error:
            yield Notice("disk", str(folder), f"{folder}: {error.strerror}.", "Mount it, or correct `disks`.")
            continue
        yield from _filling(str(folder), used, free)


def _node_warnings(url: str, connection: Connection) -> Iterator[Notice]:
    node = redacted(url)
    try:
        (info,) = connection.attempt([("admin_nodeInfo", ())])
    except ChainError:
        yield Notice("node", node, f"The node {node} does not answer.", "Check its host and its service.")
        return
    if isinstance(info, dict) and "disk" in info:  # GoQuorum does not tell.
        yield from _filling(node, info["disk"]["used"], info["disk"]["free"])


def _filling(place: str, used: int, free: int) -> Iterator[Notice]:
    if free < LEAST_FREE_BYTES or used > FULL_SHARE * (used + free):
        problem = f"The disk of {place} is filling: {free / 1e9:,.1f} GB are left."
        yield Notice("disk", place, problem, "Free some space, or let its node prune with `--retain`.")
