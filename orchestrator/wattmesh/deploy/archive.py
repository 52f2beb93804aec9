"""Whether the hosts that are meant to keep every block really have them. Pruning cannot be undone."""

from collections.abc import Mapping

from wattmesh.deploy.inventory import FEWEST_ARCHIVES, Inventory
from wattmesh.deploy.survey import Survey
from wattmesh_core.errors import WattmeshError
from wattmesh_core.reading.words import some

_KEPT_BLOCKS = 256
"""Pruning leaves so many, so an archive may trail by that much."""


def check_archive(inventory: Inventory, surveys: Mapping[str, Survey]) -> list[str]:
    """Raises if a node is to begin pruning before two others hold the whole chain. Returns warnings."""
    nodes = {name: survey.node for name, survey in surveys.items() if survey.node}
    head = max((node.head for node in nodes.values()), default=0)
    archives = {host.name: nodes[host.name] for host in inventory.archives if host.name in nodes}
    whole = [name for name, node in archives.items() if not node.pruned and node.head >= head - _KEPT_BLOCKS]
    beginning = [
        host.name
        for host in inventory.nodes
        if host.retain_days and (survey := surveys.get(host.name)) and survey.has_chain and not survey.prunes
    ]
    if beginning and len(whole) < FEWEST_ARCHIVES:
        others = [host.name for host in inventory.archives if host.name not in whole]
        raise WattmeshError(
            f"{some(beginning)} would begin to prune, but {some(others)} cannot show the whole chain, as "
            "two hosts must. Nothing was changed. Deploy without that `wattmesh_retain_days` until they can."
        )
    return [
        f"{name}: its node has pruned before, so it is no archive. While another has the whole chain, stop "
        "wattmesh-node, move /var/lib/wattmesh-node/wattmesh away, and deploy again."
        for name, node in archives.items()
        if node.pruned
    ]
