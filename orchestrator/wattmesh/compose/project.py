"""What a devnet has on the engine, found by compose's own labels, so it does not matter who started it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass

import docker
from docker.errors import APIError, DockerException
from docker.models.containers import Container
from requests import RequestException

from wattmesh.compose.schema import ROLE_LABEL, VOLUME_LABEL
from wattmesh_agent.errors import WattmeshError

COMPOSE = "com.docker.compose"
# A slow disk keeps the engine silent for long while it copies a layer.
REQUEST_SECONDS = 600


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
