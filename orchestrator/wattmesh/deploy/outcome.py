"""A deployment's outcome for each host and for the chain, read from the output of the playbooks."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel

from wattmesh.deploy.inventory import Inventory
from wattmesh.deploy.playbooks import Results
from wattmesh.deploy.record import Address, ListedNode, Record

Status = Literal["done", "unreachable", "failed", "incomplete"]


class PublicKey(BaseModel):
    address: Address
    public_key: str = ""
    registry: str = ""
    """Of the community that this key, or the one that it replaced, founds."""


def printed(result: dict[str, Any]) -> Any:
    """A command's JSON. A login script may have printed something before it."""
    text = result["stdout"]
    return json.loads(text[text.index("{") :])


def first_printed(results: Results) -> Any:
    return next(map(printed, results.values()), None)


@dataclass
class HostOutcome:
    roles: list[str]
    status: Status = "incomplete"
    problem: str | None = None
    changes: list[str] = field(default_factory=list)
    architecture: str | None = None
    ip: str | None = None
    node: str | None = None
    account: str | None = None


@dataclass
class DeployOutcome:
    hosts: dict[str, HostOutcome]
    problem: str | None = None
    """What stopped the run as a whole."""
    warnings: list[str] = field(default_factory=list)
    chain_id: int | None = None
    registry: str | None = None
    validators: list[str] = field(default_factory=list)
    rpc: list[str] = field(default_factory=list)
    metrics: list[str] = field(default_factory=list)
    health: dict[str, Any] | None = None

    @property
    def ok(self) -> bool:
        return self.problem is None and all(host.status == "done" for host in self.hosts.values())

    @property
    def changed(self) -> int:
        return sum(len(host.changes) for host in self.hosts.values())

    def named(self, status: Status) -> list[str]:
        return [name for name, host in self.hosts.items() if host.status == status]


def describe(
    outcome: DeployOutcome,
    inventory: Inventory,
    record: Record,
    seen: dict[str, ListedNode],
    results: dict[str, Results],
) -> None:
    """Adds what site.yml found of the chain, and warns of all on it that the inventory lacks."""
    outcome.chain_id, outcome.registry = record.chain_id, record.registry
    outcome.rpc = [f"http://{node.ip}:{node.rpc_port}" for node in seen.values() if node.rpc_port]
    outcome.metrics = [
        f"http://{seen[host.name].ip}:{host.variables.wattmesh_metrics_port}/debug/metrics/prometheus"
        for host in inventory.group("monitor")
        if host.name in seen
    ]
    outcome.health = first_printed(results["Commit a transaction"])
    outcome.validators = (first_printed(results["Vote on the validators"]) or {}).get("validators", [])
    obsolete = record.obsolete(inventory, seen)
    unwanted = set(record.non_voters(inventory, seen)).intersection(outcome.validators)
    outcome.warnings += [
        f"{node.name}: the node {node.address} has a role on the chain that the inventory no longer "
        "gives it. `--prune` ends that."
        for node in record.nodes
        if node in obsolete or node.address in unwanted
    ]
    homes = [outcome.hosts[host.name].account for host in inventory.group("homes")]
    enrolled = first_printed(results["Deploy the contracts, and admit and fund the homes"])
    if enrolled and all(homes) and (others := [home for home in enrolled["members"] if home not in homes]):
        outcome.warnings.append(
            f"Admitted, but not in the inventory: {', '.join(others)}. Each day waits for them to join, "
            "until `wattmesh aggregator remove` is run on the aggregator's host."
        )
