"""An audit from the genesis to the head, and its report."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from wattmesh.audit.blocks import Block, Chain
from wattmesh.audit.checkpoint import Checkpoint
from wattmesh.audit.communities import AuditedCommunity, Communities
from wattmesh.audit.findings import MismatchError, at
from wattmesh.audit.head import why_behind
from wattmesh.audit.state import StateCheck
from wattmesh_core.account import Address
from wattmesh_core.chain.connection import Connection
from wattmesh_core.errors import InputError
from wattmesh_core.market.records import Phase

DEFAULT_EPOCH = 30_000
PROGRESS_BLOCKS = 5000


def audit(
    connection: Connection,
    *,
    genesis: bytes | None = None,
    community: Address | None = None,
    epoch: int = DEFAULT_EPOCH,
    checkpoint: Path | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Raises MismatchError at the first false record.

    "ok" is false if the node may lack blocks, or a community could not be followed.
    """
    behind = why_behind(connection)
    chain, communities, transactions = Chain(connection, genesis, epoch), Communities(community), 0
    subject = chain.chain_id, chain.genesis.hash, community, epoch
    if earlier := checkpoint and Checkpoint.load(checkpoint, subject):
        chain.resume(earlier.head, earlier.validator_set)
        communities, transactions = earlier.communities, earlier.transactions
    resumed_after = chain.head.number
    state = StateCheck(connection, chain.height, keeps_history=chain.genesis.ours)
    for block in chain.blocks():
        number = block.header.number
        with at(number):
            _check_receipts(block, communities)
            for replay, events in communities.take(block).items():
                state.after_block(replay, number, events)
        transactions += len(block.entries)
        if number % PROGRESS_BLOCKS == 0:
            progress(f"Checked {number:,} of {chain.height:,} blocks.")
    found = communities.found.values()
    if community and not (found or behind):
        raise InputError(f"--community: this chain has no registry at {community}. Leave it out to list all.")
    for each in found:
        if each.replay and not each.lost:
            state.at_head(each.replay, chain.height)
    state.flush()
    if checkpoint and not any(each.lost for each in found):
        Checkpoint(subject, chain.head, chain.validator_set, communities, transactions).save(checkpoint)
    return {
        "ok": not (behind or any(each.lost for each in found)),
        "mismatch": None,
        "behind": behind,
        "consensus": "wattmesh" if chain.genesis.ours else "qbft",
        "chain_id": chain.chain_id,
        "genesis": "0x" + chain.genesis.hash.hex(),
        "genesis_pinned": genesis is not None,
        "head": "0x" + chain.head.hash.hex(),
        "blocks": chain.head.number,
        "resumed_after": resumed_after,
        "transactions": transactions,
        "validators": sorted(chain.validator_set.validators),
        "validator_changes": chain.validator_set.changes,
        "state_checked": state.checked,
        "state_pruned": state.pruned,
        "communities": [_summary(each) for each in found],
    }


def _check_receipts(block: Block, communities: Communities) -> None:
    """A root names no transaction, but the twin often can."""
    try:
        block.check_receipts()
    except MismatchError as mismatch:
        try:
            communities.take(block)
        except MismatchError as finer:
            raise MismatchError(f"{finer.what}. Also, {mismatch.what}", finer.transaction) from None
        raise


def _summary(community: AuditedCommunity) -> dict[str, Any]:
    replay, lost = community.replay, community.lost
    summary = {"registry": community.registry, "protocol": None, "not_followed": lost and lost.as_json()}
    if replay is None:
        return summary
    market = replay.twin.market
    days = [market.status(day) for day in market.opened_days()]
    return {
        **summary,
        "protocol": replay.twin.protocol,
        **{key: replay.counts[key] for key in ("transactions", "refused", "out_of_gas", "taken_from_logs")},
        "days": len(days),
        "days_agreed": sum(day.phase == Phase.AGREED for day in days),
        "days_settled": sum(day.settled for day in days),
        "rounds": sum(day.round for day in days),
        "clearings": replay.counts["clearings"],
        "bills": sum(map(len, replay.books.billed.values())),
        "postings": replay.books.postings,
        # As text, because many JSON readers round numbers this large.
        "supply": str(replay.books.minted),
        "accounts_in_arrears": sum(map(bool, replay.books.arrears.values())),
    }
