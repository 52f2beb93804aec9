"""The cluster's record: genesis and nodes. Every host has it, so the controller keeps nothing."""

import json
import secrets
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field

from wattmesh.deploy.inventory import Inventory
from wattmesh.deploy.settings import lan_address
from wattmesh.devnet.genesis import make_genesis
from wattmesh_core.account import created_address
from wattmesh_core.errors import InputError, WattmeshError
from wattmesh_core.reading.words import some

RECORD_PATH = "/etc/wattmesh/cluster.json"
# Longer than a devnet's, for slow boards and links. GoQuorum's timer also covers its block period.
_TIMEOUT_SECONDS = {False: 2, True: 4}


Address = Annotated[str, Field(pattern=r"^0x[0-9a-fA-F]{40}$"), AfterValidator(str.lower)]


class ListedNode(BaseModel, frozen=True):
    """A node that the others accept as a peer."""

    name: str
    address: Address
    public_key: str = Field(pattern=r"^[0-9a-f]{128}$")
    ip: Annotated[str, AfterValidator(lan_address)]
    peer_port: int
    rpc_port: int | None
    """None unless it serves the network."""


class Record(BaseModel, frozen=True):
    version: Literal[1] = 1
    serial: int
    """Rises with each change, so that a host that was away does not bring back an old list."""
    goquorum: bool
    genesis: dict[str, Any]
    nodes: tuple[ListedNode, ...]

    @property
    def chain_id(self) -> int:
        return int(self.genesis["config"]["chainId"])

    @property
    def aggregator(self) -> str:
        return str(self.genesis["config"]["permissions"]["accounts"][0])

    @property
    def registry(self) -> str:
        return str(self.genesis["config"]["permissions"]["registry"])

    def listing(self, nodes: Collection[ListedNode]) -> "Record":
        if set(nodes) == set(self.nodes):
            return self
        return self.model_copy(update={"serial": self.serial + 1, "nodes": tuple(nodes)})

    def including(self, seen: Collection[ListedNode]) -> "Record":
        """A node stays listed until it is pruned: it may be out of reach, and may still be a validator."""
        addresses = {member.address for member in seen}
        return self.listing([*(node for node in self.nodes if node.address not in addresses), *seen])

    def obsolete(self, inventory: Inventory, seen: Mapping[str, ListedNode]) -> list[ListedNode]:
        """Nodes that have left the inventory, and the former keys of hosts that have a new one."""
        names = {host.name for host in inventory.hosts.values() if host.has_node}
        return [node for node in self.nodes if node.name not in names or seen.get(node.name, node) != node]

    def non_voters(self, inventory: Inventory, seen: Mapping[str, ListedNode]) -> list[str]:
        """The addresses of the listed nodes that the inventory gives no vote."""
        voters = {host.name for host in inventory.group("validators")}
        obsolete = self.obsolete(inventory, seen)
        return [node.address for node in self.nodes if node in obsolete or node.name not in voters]


def existing_record(inventory: Inventory, texts: Mapping[str, str | None]) -> Record | None:
    """The newest of the hosts' records, if any has one."""
    chains: dict[str, dict[str, Record]] = {}
    for host, text in texts.items():
        if text is not None:
            record = _parse(host, text)
            chains.setdefault(json.dumps(record.genesis), {})[host] = record
    if len(chains) > 1:
        sides = "; ".join(
            f"{some(held)} on chain {next(iter(held.values())).chain_id}" for held in chains.values()
        )
        raise WattmeshError(
            f"The hosts hold different chains: {sides}. Nothing was changed. Take the wrong hosts out of the "
            "inventory, or delete their chain and keys with `--reset --only HOST`."
        )
    records = next(iter(chains.values()), {})
    # A home's device may be in anyone's hands, so it has no say in who is listed.
    trusted = [
        records[host.name]
        for host in [inventory.aggregator, *inventory.group("validators")]
        if host.name in records
    ]
    newest = max(trusted or records.values(), key=lambda record: record.serial, default=None)
    if newest and newest.goquorum != inventory.uses_goquorum:
        raise InputError(
            f"{inventory.path}: wattmesh_goquorum: a chain stays with the kind of node that began it. "
            f"{'Set' if newest.goquorum else 'Remove'} the variable, or begin again with `--reset`."
        )
    return newest


def check_may_begin(inventory: Inventory, reached: Collection[str]) -> None:
    """Hosts out of reach may hold a chain. Any two beginnings that pass here have a host in common."""
    validators = [host.name for host in inventory.group("validators")]
    present = [name for name in validators if name in reached]
    if inventory.aggregator.name not in reached or 2 * len(present) <= len(validators):
        raise WattmeshError("A new chain needs the aggregator and more than half of the validators.")


def begin_record(inventory: Inventory, seen: Mapping[str, ListedNode], aggregator: str) -> Record:
    """Validators that are out of reach have no key yet. A later run votes them in."""
    validators = [seen[host.name].address for host in inventory.group("validators") if host.name in seen]
    chain_id = 1_000_000 + secrets.randbelow(1_000_000_000)
    genesis = make_genesis(
        validators,
        chain_id,
        request_timeout_seconds=_TIMEOUT_SECONDS[inventory.uses_goquorum],
        aggregator=aggregator,
    )
    return Record(serial=1, goquorum=inventory.uses_goquorum, genesis=genesis, nodes=tuple(seen.values()))


def _parse(host: str, text: str) -> Record:
    try:
        record = Record.model_validate_json(text)
        if record.chain_id > 0 and record.registry == created_address(record.aggregator, 0):
            return record
    except (ValueError, LookupError, TypeError):
        pass
    raise WattmeshError(
        f"{host}: {RECORD_PATH} is damaged, or from a later release. Nothing was changed. "
        "Deploy with that release, or delete the file: the other hosts have copies."
    )
