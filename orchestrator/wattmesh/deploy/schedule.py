"""Whether the running nodes can take the inventory's block for the change to Osaka's rules."""

from collections.abc import Collection, Mapping

from wattmesh.deploy.inventory import Inventory
from wattmesh.deploy.record import Record
from wattmesh.deploy.survey import NodeState, Survey
from wattmesh_core.errors import InputError, WattmeshError
from wattmesh_core.reading.words import some

LEAD_BLOCKS = 100
"""The least by which a change must lie ahead, since the chain goes on while its nodes restart in turn."""
_ADVISED_LEAD_BLOCKS = 2000
"""Some hours of a street's bids."""
_ASTRAY = (
    "its node has blocks under other rules than the chain's. Stop wattmesh-node, move "
    "/var/lib/wattmesh-node/wattmesh away, and deploy again."
)


def check_schedule(inventory: Inventory, record: Record, surveys: Mapping[str, Survey]) -> dict[str, str]:
    """Raises if the chain cannot take the block. Returns the problem of each node that cannot."""
    if record.goquorum or "osakaBlock" in record.genesis["config"]:
        return {}
    wanted, place = inventory.osaka_block, f"{inventory.path}: wattmesh_osaka_block"
    reached = {host.name: surveys[host.name] for host in inventory.nodes if host.name in surveys}
    nodes = {name: survey.node for name, survey in reached.items() if survey.node}
    head = max((node.head for node in nodes.values()), default=0)
    changed_at = _block_of_change(nodes.values())
    if changed_at not in (None, wanted):
        raise InputError(
            f"{place}: the rules changed at block {changed_at}, for good. Nothing was changed. "
            "Set it to that block, and keep it set."
        )
    lacking = {name: node for name, node in nodes.items() if node.osaka_block != wanted}
    late = [name for name, node in lacking.items() if _has_reached(node, wanted)]
    astray = [name for name, node in lacking.items() if _has_reached(node, node.osaka_block)]
    if changed_at is not None:
        return dict.fromkeys([*late, *astray], _ASTRAY)
    # A change that some nodes have already is finished for as long as that is possible.
    is_new = bool(nodes) and len(lacking) == len(nodes)
    if late or (is_new and wanted is not None and wanted < head + LEAD_BLOCKS):
        raise InputError(
            f"{place}: is {wanted}, but the chain is at block {head} already. Nothing was changed. "
            f"Choose a block that it will not reach during the run, such as {head + _ADVISED_LEAD_BLOCKS}."
        )
    if not is_new:
        return dict.fromkeys(astray, _ASTRAY)
    if near := {node.osaka_block for node in nodes.values()} & {*range(head + 1, head + LEAD_BLOCKS)}:
        raise InputError(
            f"{place}: the rules change at block {near.pop()}, which is too near to move. Nothing was "
            "changed. Set it to that block."
        )
    if away := sorted({node.name for node in record.nodes} - reached.keys()):
        raise WattmeshError(
            f"A change of rules needs every node, and {some(away)} would be left out. Nothing was changed. "
            "Bring each back, or first remove it with `--prune` and the former `wattmesh_osaka_block`."
        )
    return dict.fromkeys(astray, _ASTRAY)


def _block_of_change(nodes: Collection[NodeState]) -> int | None:
    """Where the rules have changed for at least half of the nodes that came so far."""
    for block in {node.osaka_block for node in nodes}:
        beyond = [node.osaka_block for node in nodes if _has_reached(node, block)]
        if beyond and 2 * beyond.count(block) >= len(beyond):
            return block
    return None


def _has_reached(node: NodeState, block: int | None) -> bool:
    return block is not None and node.head >= block
