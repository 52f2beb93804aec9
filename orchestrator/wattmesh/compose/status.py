"""What the compose devnet is doing now. The keys are those of `wattmesh devnet --docker --json`."""

from typing import Any

from docker.models.containers import Container

from wattmesh.compose.project import Project
from wattmesh.compose.schema import ROLE_LABEL
from wattmesh.devnet.ports import LOOPBACK
from wattmesh.devnet.probe import ask_number

_RPC_PORT = "8545/tcp"


def describe(project: Project) -> dict[str, Any]:
    containers = project.containers()
    validators = [each for each in containers.values() if each.labels[ROLE_LABEL] == "validator"]
    nodes = [*map(_node, validators)]
    running = [node for node in nodes if node["pid"]]
    chain_ids = (ask_number(port, "eth_chainId") for port in map(_port, validators) if port)
    return {
        "project": project.name,
        "chain_id": next(filter(None, chain_ids), None),
        "running": bool(running),
        "rpc": [node["rpc"] for node in running if node["rpc"]],
        "pids": [node["pid"] for node in running],
        "nodes": nodes,
        "services": [
            {"name": name, "role": each.labels[ROLE_LABEL], "container": each.name, "state": _state(each)}
            for name, each in containers.items()
        ],
    }


def _port(container: Container) -> int | None:
    bindings = container.ports.get(_RPC_PORT) if container.status == "running" else None
    return int(bindings[0]["HostPort"]) if bindings else None


def _node(container: Container) -> dict[str, Any]:
    port = _port(container)
    return {
        "role": "validator",
        "container": container.name,
        "rpc": port and f"http://{LOOPBACK}:{port}",
        "pid": container.attrs["State"]["Pid"] or None,
        "block": port and ask_number(port, "eth_blockNumber"),
        "peers": port and ask_number(port, "net_peerCount"),
    }


def _state(container: Container) -> str:
    if container.status == "running" and container.health != "unknown":
        return container.health
    if container.status == "exited" and container.labels[ROLE_LABEL] == "task":
        return "failed" if container.attrs["State"]["ExitCode"] else "done"
    return container.status
