"""What each host is to have, as the variables that the playbooks read."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from wattmesh.deploy.package import Package, short_digest
from wattmesh.deploy.record import ListedNode, Record
from wattmesh.deploy.settings import Host
from wattmesh.deploy.survey import Survey
from wattmesh.devnet.genesis import GAS_LIMIT
from wattmesh.devnet.nodekey import enode_url
from wattmesh_core.market.versions import NEWEST

Plan = dict[str, Any]

_SOFTWARE = "/opt/wattmesh"
_NODE_MEMORY_MB = {False: 192, True: 768}
"""For our node, and for GoQuorum."""
_HEADING = "# Written by `wattmesh deploy`. Edit the inventory, not this file.\n"


def software_plan(host: Host, survey: Survey, package: Package, node: Path | None) -> Plan:
    """For install.yml. A host with GoQuorum gets our node as well, to make its key."""
    variables = host.variables
    # An upgrade of the host's Python breaks what was installed for the old one.
    release, libraries = (f"{name}-py3.{survey.python[1]}" for name in (package.release, package.libraries))
    programs = {
        _named(kind, path): str(path) for kind, path in (("node", node), ("geth", host.goquorum)) if path
    }
    commands = {"wattmesh-node": f"{_SOFTWARE}/{_named('node', node)}"} if node else {}
    if host.has_python_package:
        commands["wattmesh"] = f"{_SOFTWARE}/{release}/bin/wattmesh"
    packages = {"python3-venv": host.has_python_package, "iproute2": variables.wattmesh_bandwidth_kbit}
    folders = {
        "/etc/wattmesh": "root",
        _SOFTWARE: "root",
        **{f"/var/lib/{user}": user for user in host.services},
    }
    return {
        "survey": survey.model_dump(exclude={"record"}),
        "packages": [name for name, needed in packages.items() if needed and name not in survey.packages],
        "users": host.services,
        "folders": [{"path": path, "owner": owner} for path, owner in folders.items()],
        "programs": programs,
        "commands": commands,
        "archive": str(package.archive),
        "release": release if host.has_python_package else None,
        "libraries": libraries,
        "wheelhouse": variables.wattmesh_wheelhouse,
    }


def service_plan(
    host: Host, survey: Survey, software: Plan, record: Record, member: ListedNode | None
) -> Plan:
    """For site.yml."""
    variables = host.variables
    services = {*host.services, *(["wattmesh-cap"] if variables.wattmesh_bandwidth_kbit else [])}
    # A listed node may still be a validator, so it runs until it is pruned.
    if any(node.name == host.name for node in record.nodes):
        services.add("wattmesh-node")
    used = {*software["programs"], software["release"], software["libraries"]}
    stray_node = "wattmesh-node" in services and member is None
    return software | {
        "files": _files(host, record),
        "node": _node(host, software, record, member) if member else None,
        "bandwidth_kbit": variables.wattmesh_bandwidth_kbit,
        "interface": survey.interface(host),
        "agent_memory_mb": variables.wattmesh_agent_memory_mb,
        "aggregator_memory_mb": variables.wattmesh_aggregator_memory_mb,
        "retired_services": [name for name in survey.services if name not in services],
        "retired_software": [] if stray_node else [name for name in survey.software if name not in used],
    }


@cache
def _named(kind: str, program: Path) -> str:
    return f"{kind}-{short_digest(program.read_bytes())}"


def _node(host: Host, software: Plan, record: Record, member: ListedNode) -> Plan:
    variables = host.variables
    geth = host.goquorum and f"{_SOFTWARE}/{_named('geth', host.goquorum)}"
    return {
        "program": geth or software["commands"]["wattmesh-node"],
        "goquorum": record.goquorum,
        "address": member.address,
        "chain_id": record.chain_id,
        "gas_limit": GAS_LIMIT,
        "peer_port": member.peer_port,
        "rpc_address": "0.0.0.0" if host.serves_rpc else "127.0.0.1",
        "rpc_port": variables.wattmesh_rpc_port,
        "metrics_port": variables.wattmesh_metrics_port,
        "endpoint": "/var/lib/wattmesh-node/geth.ipc" if record.goquorum else variables.wattmesh_rpc_port,
        "retain_days": host.retain_days,
        "memory_mb": variables.wattmesh_node_memory_mb or _NODE_MEMORY_MB[record.goquorum],
    }


def _files(host: Host, record: Record) -> dict[str, str]:
    enodes = sorted(
        enode_url(bytes.fromhex(node.public_key), node.ip, node.peer_port) for node in record.nodes
    )
    genesis = record.genesis
    if block := host.variables.wattmesh_osaka_block:  # A chain that began under Osaka's rules keeps them.
        genesis = genesis | {"config": {"osakaBlock": block} | genesis["config"]}
    documents = {"cluster.json": record.model_dump(), "genesis.json": genesis, "nodes.json": enodes}
    files = {name: json.dumps(content, indent=2) + "\n" for name, content in documents.items()}
    if host.home is not None:
        files["home.yaml"] = _config(
            host, record, "agent", "home.key", host.home | {"registry": record.registry}
        )
    if host.aggregator is not None:
        files["aggregator.yaml"] = _config(host, record, "aggregator", "aggregator.key", host.aggregator)
    return files


def _config(host: Host, record: Record, service: str, key: str, given: dict[str, Any]) -> str:
    folder = f"/var/lib/wattmesh-{service}"
    managed = {
        "version": NEWEST,
        "rpc": _urls(host, record),
        "key_file": f"{folder}/{key}",
        "state_dir": f"{folder}/state",
    }
    return _HEADING + yaml.safe_dump(managed | given, sort_keys=False)


def _urls(host: Host, record: Record) -> list[str]:
    """The host's own node, then the others in an order of its own, which spreads the homes over them."""
    own = [f"http://127.0.0.1:{host.variables.wattmesh_rpc_port}"] if host.has_node else []
    others = {
        f"http://{node.ip}:{node.rpc_port}"
        for node in record.nodes
        if node.rpc_port and node.name != host.name
    }
    return own + sorted(others, key=lambda url: short_digest(f"{host.name} {url}".encode()))
