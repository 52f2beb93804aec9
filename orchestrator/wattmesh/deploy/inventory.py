"""Reads an inventory, and refuses one that could not become a working market."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wattmesh.aggregator.config import AggregatorConfig
from wattmesh.deploy.listing import Listing
from wattmesh.deploy.settings import GROUPS, NODE_GROUPS, Host, Variables
from wattmesh_agent.service.config import HomeConfig
from wattmesh_core.errors import InputError
from wattmesh_core.reading.words import key_of, some, suggestion
from wattmesh_core.service.config import ServiceConfig

_MANAGED = ("rpc", "key_file", "state_dir", "registry")
_FROM_AGGREGATOR = ("timezone", "slot_minutes", "connection_kw", "clock_file")
_ANY_RPC = {"rpc": "http://127.0.0.1"}
_FEWEST_TRADERS = 3
_FEWEST_TOLERANT = 4
FEWEST_ARCHIVES = 2


@dataclass(frozen=True)
class Inventory:
    path: Path
    hosts: dict[str, Host]

    def group(self, name: str) -> list[Host]:
        return [host for host in self.hosts.values() if name in host.groups]

    @property
    def aggregator(self) -> Host:
        return self.group("aggregator")[0]

    @property
    def nodes(self) -> list[Host]:
        return [host for host in self.hosts.values() if host.has_node]

    @property
    def archives(self) -> list[Host]:
        return [host for host in self.nodes if not host.retain_days]

    @property
    def osaka_block(self) -> int | None:
        return self.nodes[0].variables.wattmesh_osaka_block

    @property
    def uses_goquorum(self) -> bool:
        return self.group("validators")[0].goquorum is not None

    @property
    def warnings(self) -> list[str]:
        found = []
        if len(self.group("validators")) < _FEWEST_TOLERANT:
            found.append(f"With fewer than {_FEWEST_TOLERANT} validators, no faulty one is tolerated.")
        if len(self.nodes) < FEWEST_ARCHIVES:
            found.append("The only node's disk holds the only copy of the chain. Add a host to `nodes`.")
        if len(self.group("homes")) < _FEWEST_TRADERS:
            found.append(f"Trading takes at least {_FEWEST_TRADERS} homes.")
        return found


def read_inventory(path: Path) -> Inventory:
    listing = Listing(path)
    _check_targets(listing)
    if not listing.members("validators"):
        raise InputError(f"{path}: the group `validators` has no host. Add some: four tolerate one failure.")
    if not (aggregators := listing.members("aggregator")):
        raise InputError(f"{path}: the group `aggregator` has no host. Add one; it may have other roles too.")
    if len(aggregators) > 1:
        raise listing.error(aggregators[1], f"{aggregators[0]} is the aggregator already. Keep one of them.")
    aggregator = _service_config(listing, aggregators[0], "wattmesh_aggregator", AggregatorConfig, {})
    config = listing.check(aggregators[0], aggregator | _ANY_RPC, AggregatorConfig, "wattmesh_aggregator")
    hosts = {name: _host(listing, name, aggregator) for name in listing.members("all")}
    inventory = Inventory(path, hosts)
    addresses: dict[str, str] = {}
    for host in hosts.values():
        address = host.variables.wattmesh_address
        if address and addresses.setdefault(address, host.name) != host.name:
            raise listing.error(
                host.name, f"{addresses[address]} has it too. Give each host its own.", "wattmesh_address"
            )
        if host.has_node and (host.goquorum is not None) != inventory.uses_goquorum:
            raise listing.error(
                host.name,
                "the two kinds of node do not peer. Set it for all nodes or none.",
                "wattmesh_goquorum",
            )
        if not host.has_node and not any(other.serves_rpc for other in hosts.values()):
            raise listing.error(
                host.name,
                "it runs no node, and no node serves RPC on the network. Add it to the group `nodes`, "
                "or set `wattmesh_serve_rpc: true` for some validators.",
            )
    _check_nodes(listing, inventory)
    _check_page(listing, inventory.aggregator, config.page.port)
    return inventory


def _check_nodes(listing: Listing, inventory: Inventory) -> None:
    for host in inventory.nodes:
        if host.retain_days and len(inventory.archives) < FEWEST_ARCHIVES:
            kept = f"only {inventory.archives[0].name}" if inventory.archives else "no host"
            raise listing.error(
                host.name,
                f"{kept} would keep the whole chain, which an audit needs. Leave this variable out on two "
                "hosts with a node, so that one can be lost.",
                "wattmesh_retain_days",
            )
        if host.variables.wattmesh_osaka_block != inventory.osaka_block:
            raise listing.error(
                host.name,
                f"differs from that of {inventory.nodes[0].name}. Set it once, in the `vars` of `all`.",
                "wattmesh_osaka_block",
            )


def _check_page(listing: Listing, host: Host, port: int) -> None:
    """After a reboot the page might take its port first, and the node could not start."""
    taken = [host.variables.wattmesh_peer_port, host.variables.wattmesh_rpc_port]
    taken += [host.variables.wattmesh_metrics_port] * ("monitor" in host.groups)
    if host.has_node and port in taken:
        message = f"the page and the node both have the port {port}. Change one."
        raise listing.error(host.name, message, "wattmesh_aggregator")


def _target(listing: Listing, name: str) -> str:
    return str(listing.variables(name).get("ansible_host", name))


def _check_targets(listing: Listing) -> None:
    seen: dict[tuple[str, str], str] = {}
    for name in listing.members("all"):
        target = _target(listing, name).lower().rstrip(".")
        if target.endswith(".invalid"):
            raise listing.error(name, "this is a placeholder. Replace it with a host's name or address.")
        if not re.fullmatch(r"\w[\w.-]*", name):
            raise listing.error(name, "this is not a host's name. Use letters, digits, dots and hyphens.")
        other = seen.setdefault((target, str(listing.variables(name).get("ansible_port", 22))), name)
        if other != name:
            raise listing.error(name, f"this is the same machine as {other}. Use one name in all its groups.")


def _host(listing: Listing, name: str, aggregator: dict[str, Any]) -> Host:
    written = listing.groups_of(name)
    groups = frozenset(written).intersection(GROUPS)
    for group in written:
        # Other groups are the user's own, but one that is a letter or two off is a slip.
        is_near = key_of(group).rstrip("s") in (role.rstrip("s") for role in GROUPS)
        if group not in GROUPS and (is_near or not groups):
            raise listing.error(
                name, f"the group `{group}` is no role.{suggestion(group, GROUPS)} Use {some(GROUPS)}."
            )
    if "validators" in groups and (others := sorted(groups & NODE_GROUPS - {"validators"})):
        raise listing.error(
            name, f"a validator cannot be in `{others[0]}`, whose nodes do not vote. Choose one."
        )
    values = {key: value for key, value in listing.variables(name).items() if key.startswith("wattmesh_")}
    for key, value in values.items():
        if re.search(r"\{[{%#]", json.dumps(value)):
            raise listing.error(name, "templates are not expanded here. Write the value itself.", key)
    variables = listing.check(name, values, Variables)

    goquorum = None
    if variables.wattmesh_goquorum and groups & NODE_GROUPS:
        goquorum = (listing.path.parent / Path(variables.wattmesh_goquorum).expanduser()).absolute()
        if not goquorum.is_file():
            raise listing.error(name, f"{goquorum} is no file. Give GoQuorum's geth.", "wattmesh_goquorum")
    home = None
    if "homes" in groups:
        inherited = {key: aggregator[key] for key in _FROM_AGGREGATOR if key in aggregator}
        home = _service_config(listing, name, "wattmesh_home", HomeConfig, inherited)
    own = aggregator if "aggregator" in groups else None
    return Host(name, groups, _target(listing, name), variables, goquorum, home, own)


def _service_config(
    listing: Listing, host: str, variable: str, model: type[ServiceConfig], defaults: dict[str, Any]
) -> dict[str, Any]:
    given = listing.variables(host).get(variable) or {}
    if not isinstance(given, dict):
        raise listing.error(host, "needs `key: value` pairs, indented below it.", variable)
    config = defaults | {key_of(key): value for key, value in given.items()}
    for key in _MANAGED:
        if key in config:
            raise listing.error(host, f"the deployment sets `{key}`. Remove it.", variable)
    if model is HomeConfig:
        if not given:
            raise listing.error(host, f"a home needs `{variable}`, with at least its `meter`. Add it.")
        if isinstance(devices := config.get("home") or {}, dict):
            config["home"] = {"id": host} | devices
    listing.check(host, config | _ANY_RPC, model, variable)
    return config
