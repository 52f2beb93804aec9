"""Builds the devnet's images. With nothing changed, the engine's cache answers every step."""

from collections import deque
from collections.abc import Callable

from docker import DockerClient

from wattmesh.compose.definition import Definition
from wattmesh_agent.errors import WattmeshError

_LOG_LINES = 20


def build_images(client: DockerClient, definition: Definition, progress: Callable[[str], None]) -> None:
    builds = {service.image: service.build for service in definition.services.values() if service.build}
    for image, build in builds.items():
        progress(f"Building {image} (a few minutes the first time)")
        log: deque[str] = deque(maxlen=_LOG_LINES)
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
