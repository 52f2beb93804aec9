"""docker/compose.yaml and its .env, read as compose would. A key that is not listed here is refused."""

# ruff: noqa: RUF012 (pydantic copies each default)

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from string import Template
from typing import Annotated, Any, Literal, Self

import yaml
from dotenv import dotenv_values
from pydantic import Field, ValidationError

from wattmesh_core.errors import InputError
from wattmesh_core.section import ConfigSection

ROLE_LABEL = "wattmesh.role"
VOLUME_LABEL = "wattmesh.devnet"
DEFAULT_PROJECT = "wattmesh"
_OR_COMPOSE = "Correct it, or use `docker compose`, which knows the whole format."

Condition = Literal["service_started", "service_healthy", "service_completed_successfully"]
_Seconds = Annotated[str, Field(pattern=r"^\d+s$")]


class Build(ConfigSection):
    context: str
    dockerfile: str
    target: str
    args: dict[str, str] = {}


class Healthcheck(ConfigSection):
    test: list[str]
    interval: _Seconds
    timeout: _Seconds
    start_period: _Seconds


class Logging(ConfigSection):
    driver: str
    options: dict[str, str] = {}


class Dependency(ConfigSection):
    condition: Condition


class ComposeService(ConfigSection):
    image: str
    pull_policy: Literal["never"]
    build: Build | None = None
    labels: dict[str, str]
    entrypoint: list[str] | None = None
    command: list[str] | None = None
    environment: dict[str, str] = {}
    ports: list[str] = []
    volumes: list[Annotated[str, Field(pattern=r"^\w[\w.-]*:/[^:]*(:ro)?$")]] = []
    tmpfs: list[str] = []
    read_only: bool = False
    cap_drop: list[str] = []
    security_opt: list[str] = []
    restart: Literal["no", "always", "on-failure", "unless-stopped"] = "no"
    logging: Logging
    healthcheck: Healthcheck | None = None
    depends_on: dict[str, Dependency] = {}


class Volume(ConfigSection):
    labels: dict[str, str]


class ComposeFile(ConfigSection):
    services: dict[str, ComposeService]
    volumes: dict[str, Volume]


def find_folder() -> Path | None:
    """`docker/` of the checkout that holds the working directory, or else of the one that runs this code."""
    places = [Path.cwd(), *Path.cwd().parents, Path(__file__).resolve().parents[3]]
    marks = ("docker/compose.yaml", "orchestrator/wattmesh")
    return next((top / "docker" for top in places if all(os.path.exists(top / mark) for mark in marks)), None)


def read_settings(folder: Path | None) -> dict[str, str]:
    try:
        saved = dotenv_values(folder / ".env", encoding="utf-8-sig") if folder else {}
    except (OSError, UnicodeError) as error:
        raise InputError(f"{folder}/.env: cannot be read ({error}). Save it as UTF-8.") from None
    settings = {"COMPOSE_PROJECT_NAME": DEFAULT_PROJECT}
    settings |= {name: value for name, value in saved.items() if value is not None} | dict(os.environ)
    if not re.fullmatch(r"[a-z0-9]+([_-][a-z0-9]+)*", settings["COMPOSE_PROJECT_NAME"]):
        raise InputError(
            f"COMPOSE_PROJECT_NAME is {settings['COMPOSE_PROJECT_NAME']!r}. "
            "Use lowercase letters and digits, joined by - or _."
        )
    return settings


@dataclass(frozen=True)
class Definition:
    path: Path
    services: dict[str, ComposeService]
    """Each stands after those that it depends on."""
    volumes: dict[str, dict[str, str]]
    """Each volume's labels."""

    @classmethod
    def load(cls, folder: Path, settings: Mapping[str, str]) -> Self:
        path = folder / "compose.yaml"
        try:
            tree = _substitute(yaml.safe_load(path.read_bytes()), settings)
            file = ComposeFile.model_validate(tree)
            order = list(
                TopologicalSorter({n: s.depends_on for n, s in file.services.items()}).static_order()
            )
        except ValidationError as error:
            problem = error.errors()[0]
            key = ".".join(map(str, problem["loc"])) or "content"
            raise InputError(f"{path}: {key}: {problem['msg']}. {_OR_COMPOSE}") from None
        except KeyError as error:
            raise InputError(f"{path}: {error.args[0]} is not set. Set it in {folder / '.env'}.") from None
        except CycleError as error:
            raise InputError(f"{path}: depends_on: {' -> '.join(error.args[1])}. Break the circle.") from None
        except (OSError, ValueError, RecursionError, yaml.YAMLError) as error:
            raise InputError(f"{path}: {' '.join(str(error).split())}. {_OR_COMPOSE}") from None
        if problem_text := _inconsistency(file, order):
            raise InputError(f"{path}: {problem_text}")
        volumes = {name: volume.labels for name, volume in file.volumes.items()}
        return cls(path, {name: file.services[name] for name in order}, volumes)


def _substitute(node: Any, settings: Mapping[str, str]) -> Any:
    """Fills in ${NAME} and $$, and drops the `x-` keys that only hold anchors."""
    if isinstance(node, dict):
        return {key: _substitute(value, settings) for key, value in node.items() if str(key)[:2] != "x-"}
    if isinstance(node, list):
        return [_substitute(item, settings) for item in node]
    return Template(node).substitute(settings) if isinstance(node, str) else node


def _inconsistency(file: ComposeFile, order: list[str]) -> str | None:
    if unknown := [name for name in order if name not in file.services]:
        return f"depends_on names {unknown[0]}, which is no service. Add it, or remove the name."
    for name, volume in file.volumes.items():
        if VOLUME_LABEL not in volume.labels:
            return f"volumes.{name}: add the label {VOLUME_LABEL}, by which `down --wipe` finds it."
    for name, service in file.services.items():
        if ROLE_LABEL not in service.labels:
            return f"services.{name}: add the label {ROLE_LABEL}, by which `down` finds it."
        for mount in service.volumes:
            if (source := mount.partition(":")[0]) not in file.volumes:
                return f"services.{name}.volumes: add {source} to `volumes` at the end of the file."
        for port in service.ports:
            match = re.fullmatch(r"[\d.]+:(\d{1,5}):(\d{1,5})", port)
            if not (match and all(int(number) < 2**16 for number in match.groups())):
                return f"services.{name}.ports: {port!r} is not ADDRESS:PORT:PORT. Check the ports in .env."
    return None
