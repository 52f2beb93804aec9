"""`compose up --build --wait`, through the docker SDK. It keeps each container that fits the definition."""

import hashlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from docker import DockerClient
from docker.models.containers import Container
from docker.types import LogConfig

from wattmesh.compose.definition import ComposeService, Condition, Definition, Healthcheck
from wattmesh.compose.project import COMPOSE, Project, discard
from wattmesh_core.errors import WattmeshError

START_SECONDS = 600
_LOG_LINES = 15
# Compose 1 refuses a container that names no version, or an older one than this.
_COMPOSE_VERSION = "1.29.2"


def build_images(client: DockerClient, definition: Definition, progress: Callable[[str], None]) -> None:
    builds = {service.image: service.build for service in definition.services.values() if service.build}
    for image, build in builds.items():
        progress(f"Building {image} (a few minutes the first time)")
        log: deque[str] = deque(maxlen=20)
        for event in client.api.build(
            path=str((definition.path.parent / build.context).resolve()),
            dockerfile=build.dockerfile,
            target=build.target,
            buildargs=build.args,
            tag=image,
            rm=True,
            forcerm=True,
            decode=True,
        ):
            log.extend(filter(str.strip, event.get("stream", "").splitlines()))
            if "error" in event:
                tail = "".join(f"\n  {line}" for line in log)
                raise WattmeshError(f"{image} could not be built: {event['error'].strip()}{tail}")


def launch(project: Project, definition: Definition, progress: Callable[[str], None]) -> None:
    """Returns when every task has succeeded and every other service is healthy."""
    _create_network_and_volumes(project, definition)
    containers = project.containers()
    for name in containers.keys() - definition.services.keys():
        discard(containers.pop(name))
    for name, service in definition.services.items():
        for other, dependency in service.depends_on.items():
            _await(other, containers[other], dependency.condition)
        containers[name] = _current_container(project, definition, name, containers.get(name))
        if containers[name].status != "running":
            progress(f"Starting {name}")
            containers[name].start()
    for name, service in definition.services.items():
        if service.healthcheck:
            _await(name, containers[name], "service_healthy")


def _create_network_and_volumes(project: Project, definition: Definition) -> None:
    client = project.client
    if all(network.name != project.network for network in client.networks.list(names=[project.network])):
        labels = project.labels | {f"{COMPOSE}.network": "default"}
        client.networks.create(project.network, driver="bridge", labels=labels, check_duplicate=True)
    for name, labels in definition.volumes.items():
        client.volumes.create(
            project.volume(name), labels=project.labels | labels | {f"{COMPOSE}.volume": name}
        )


def _current_container(
    project: Project, definition: Definition, name: str, present: Container | None
) -> Container:
    client, service = project.client, definition.services[name]
    image = client.images.get(service.image).id
    digest = hashlib.sha256(f"{image} {service.model_dump_json()}".encode()).hexdigest()
    if present:
        if present.labels.get(f"{COMPOSE}.config-hash") == digest and present.status in ("running", "exited"):
            return present
        discard(present)
    compose_labels = {
        "service": name,
        "container-number": "1",
        "oneoff": "False",
        "config-hash": digest,
        "version": _COMPOSE_VERSION,
        "project.working_dir": str(definition.path.parent),
        "project.config_files": str(definition.path),
    }
    return client.containers.create(
        service.image,
        name=f"{project.name}-{name}-1",
        labels=project.labels | service.labels | {f"{COMPOSE}.{k}": v for k, v in compose_labels.items()},
        network=project.network,
        networking_config={project.network: client.api.create_endpoint_config(aliases=[name])},
        volumes=[project.volume(mount) for mount in service.volumes],
        **_options(service),
    )


def _options(service: ComposeService) -> dict[str, Any]:
    ports = (port.split(":") for port in service.ports)
    return {
        **service.model_dump(include={"entrypoint", "command", "environment", "cap_drop", "security_opt"}),
        "read_only": service.read_only,
        "ports": {inner: (address, int(outer)) for address, outer, inner in ports},
        "tmpfs": service.tmpfs,
        "restart_policy": {"Name": service.restart},
        "log_config": LogConfig(type=service.logging.driver, config=service.logging.options),
        "healthcheck": service.healthcheck and _healthcheck(service.healthcheck),
    }


def _healthcheck(check: Healthcheck) -> dict[str, Any]:
    durations = check.model_dump(exclude={"test"})
    return {"test": check.test} | {key: int(text[:-1]) * 10**9 for key, text in durations.items()}


def _await(name: str, container: Container, condition: Condition) -> None:
    give_up = time.monotonic() + START_SECONDS
    while condition != "service_started":
        container.reload()
        status, code = container.status, container.attrs["State"]["ExitCode"]
        has_succeeded = (status, code) == ("exited", 0)
        if container.health == "healthy" if condition == "service_healthy" else has_succeeded:
            return
        if status != "running":
            raise _failure(name, container, f"stopped with exit status {code}")
        if time.monotonic() > give_up:
            raise _failure(name, container, f"is not ready after {START_SECONDS} s")
        time.sleep(0.2)


def _failure(name: str, container: Container, problem: str) -> WattmeshError:
    lines = container.logs(tail=_LOG_LINES).decode(errors="replace").splitlines()
    tail = "".join(f"\n  {line}" for line in lines) or " nothing."
    return WattmeshError(
        f"{name} {problem}. `wattmesh devnet down --docker` stops the rest. Its log ends with:{tail}"
    )
