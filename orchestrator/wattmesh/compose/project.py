"""A devnet's containers and volumes, and their status. Compose's labels find them, whoever started them."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import docker
from docker.errors import APIError, DockerException
from docker.models.containers import Container
from requests import RequestException

from wattmesh.compose.definition import ROLE_LABEL, VOLUME_LABEL
from wattmesh.devnet.loopback import LOOPBACK, ask_number
from wattmesh_core.errors import WattmeshError

COMPOSE = "com.docker.compose"
# A slow disk keeps the engine silent for long while it copies a layer.
REQUEST_SECONDS = 600
_RPC_PORT = "8545/tcp"


@dataclass(frozen=True)
class Project:
    client: docker.DockerClient
    name: str

    @property
    def labels(self) -> dict[str, str]:
        return {f"{COMPOSE}.project": self.name}

    @property
    def network(self) -> str:
        return f"{self.name}_default"

    def volume(self, name: str) -> str:
        return f"{self.name}_{name}"

    def containers(self) -> dict[str, Container]:
        """By service."""
        filters = self._filters(ROLE_LABEL, f"{COMPOSE}.oneoff=False")
        found = self.client.containers.list(all=True, filters=filters, ignore_removed=True)
        return dict(sorted(((each.labels[f"{COMPOSE}.service"], each) for each in found), key=lambda x: x[0]))

    def has_data(self) -> bool:
        return bool(self.client.volumes.list(filters=self._filters(VOLUME_LABEL)))

    def down(self, *, wipe: bool) -> None:
        containers = self.containers().values()
        # Validators last, so that the services log no outage.
        for validators in (False, True):
            group = [each for each in containers if (each.labels[ROLE_LABEL] == "validator") == validators]
            with ThreadPoolExecutor() as pool:
                list(pool.map(discard, group))
        for network in self.client.networks.list(filters=self._filters(), greedy=True):
            if network.name == self.network and not network.attrs["Containers"]:
                network.remove()
        if wipe:
            for volume in self.client.volumes.list(filters=self._filters(VOLUME_LABEL)):
                volume.remove()

    def _filters(self, *labels: str) -> dict[str, str | list[str] | bool]:
        return {"label": [f"{COMPOSE}.project={self.name}", *labels]}


def discard(container: Container) -> None:
    container.stop()
    container.remove()


@contextmanager
def open_project(name: str) -> Iterator[Project]:
    """Connects to the engine that DOCKER_HOST names, and turns its failures into plain errors."""
    try:
        client = docker.from_env(timeout=REQUEST_SECONDS)
    except DockerException as error:
        cause: BaseException = error
        while cause.__context__:
            cause = cause.__context__
        raise WattmeshError(
            f"No Docker engine answers ({cause}). Start one that this user may use, set DOCKER_HOST, "
            "or leave out --docker to run the nodes as processes."
        ) from None
    with closing(client):
        try:
            yield Project(client, name)
        except APIError as error:
            taken = any(words in str(error) for words in ("already in use", "already allocated"))
            fix = " Free it, or change the ports or the project's name in docker/.env." if taken else ""
            raise WattmeshError(f"Docker refused: {error.explanation or error}.{fix}") from None
        except (DockerException, RequestException) as error:
            raise WattmeshError(f"The Docker engine stopped answering ({error}). Try again.") from None


def describe(project: Project) -> dict[str, Any]:
    """The status, as `wattmesh devnet --docker --json` prints it."""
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
