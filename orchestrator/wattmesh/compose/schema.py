"""The part of the Compose format that the devnet uses. Any other key is refused, never ignored."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

ROLE_LABEL = "wattmesh.role"
VOLUME_LABEL = "wattmesh.devnet"

Condition = Literal["service_started", "service_healthy", "service_completed_successfully"]
_Seconds = Annotated[str, Field(pattern=r"^\d+s$")]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Build(_Part):
    context: str
    dockerfile: str
    target: str
    args: dict[str, str] = {}


class Healthcheck(_Part):
    test: list[str]
    interval: _Seconds
    timeout: _Seconds
    start_period: _Seconds


class Logging(_Part):
    driver: str
    options: dict[str, str] = {}


class Dependency(_Part):
    condition: Condition


class Service(_Part):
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


class Volume(_Part):
    labels: dict[str, str]


class ComposeFile(_Part):
    services: dict[str, Service]
    volumes: dict[str, Volume]
