"""The keys that home.yaml and aggregator.yaml share."""

import re
from pathlib import Path
from typing import Annotated, ClassVar, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator

from wattmesh_core.chain.connection import check_url
from wattmesh_core.errors import InputError
from wattmesh_core.market.versions import NEWEST, Version, extensions_of
from wattmesh_core.reading.schema import validate
from wattmesh_core.reading.words import quote
from wattmesh_core.reading.yaml_tree import read_yaml
from wattmesh_core.section import ConfigSection
from wattmesh_core.service.clock import Clock
from wattmesh_core.service.health import log
from wattmesh_core.tariff import Tariff
from wattmesh_core.zones import known_zone


def check_address(text: str) -> str:
    if not re.fullmatch(r"0x[0-9a-f]{40}", text.lower()) or int(text, 16) == 0:
        raise ValueError(
            f"{quote(text)} is not an address. Give 0x and 40 hex digits, as `wattmesh key` prints"
        )
    return text.lower()


def read_secret(path: Path, key: str) -> str:
    try:
        return path.read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError):
        raise InputError(f"{path}: cannot be read as UTF-8 text. Correct {key}.") from None


def _url(text: str) -> str:
    try:
        return check_url(text)
    except InputError:
        raise ValueError("this is not a node's HTTP URL. Write it as http://HOST:PORT") from None


def _divides_an_hour(minutes: int) -> int:
    if minutes < 5 or 60 % minutes:
        raise ValueError(f"slots of {minutes} minutes are not supported. Use 5, 10, 15, 30 or 60")
    return minutes


def _plain_topic(topic: str) -> str:
    if not re.fullmatch(r"[^+#\0]{1,500}", topic):
        raise ValueError(f"{quote(topic)} is not one MQTT topic. Write it without + and #, like home/meter")
    return topic


Url = Annotated[str, AfterValidator(_url)]
Topic = Annotated[str, AfterValidator(_plain_topic)]


class ServiceConfig(ConfigSection):
    version: int = 1
    """Of the contracts: those that `found` deploys, or that a home expects."""
    newest: ClassVar[int] = NEWEST
    rpc: tuple[Url, ...] = Field(min_length=1)
    key_file: str
    state_dir: str
    clock_file: str | None = None
    timezone: Annotated[str, AfterValidator(known_zone)] = "UTC"
    slot_minutes: Annotated[int, AfterValidator(_divides_an_hour)] = 60
    connection_kw: float = Field(default=20, gt=0, le=10_000)
    tariff: Tariff = Tariff()
    _folder: Path = PrivateAttr(Path())

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if not 1 <= version <= cls.newest:
            raise ValueError(
                f"this release reads versions 1 to {cls.newest}, not {version}. Upgrade Wattmesh"
            )
        return version

    @model_validator(mode="after")
    def _meters_its_events(self) -> Self:
        if any(event.rule != "baseline" for event in self.tariff.demand_response):
            raise ValueError(
                "tariff.demand_response: a meter cannot confirm `rule: scheduled`. Remove the rule"
            )
        return self

    def as_filed(self) -> Self:
        """As its version and its folder mean it."""
        return self

    def path(self, name: str) -> Path:
        return self._folder / name

    def secret(self, name: str, key: str) -> str:
        """The password in the file `name`, which the config gives under `key`."""
        return read_secret(self.path(name), key)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def expected(self) -> Version:
        """What the community can do, for as long as the chain has not told."""
        return Version.of(extensions_of(min(self.version, NEWEST) if self.rpc else NEWEST))

    def clock(self) -> Clock:
        return Clock(self.path(self.clock_file) if self.clock_file else None)


class MqttConfig(ConfigSection):
    host: str = Field(min_length=1, max_length=253)
    port: int | None = Field(default=None, ge=1, le=65_535)
    tls: bool = False
    ca_file: str | None = None
    username: str | None = None
    password_file: str | None = None
    prefix: Topic | None = None
    discovery_prefix: Topic = "homeassistant"

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if re.search(r"[/@\s]", self.host):
            raise ValueError("write only a name or address as host; port and username have their own keys")
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username. Add one")
        return self


Config = TypeVar("Config", bound=ServiceConfig)


def load_config(path: Path, kind: type[Config]) -> Config:
    document = read_yaml(path)
    for warning in document.warnings:
        log.warning("%s", warning)
    config = validate(document, kind)
    config._folder = path.parent
    return config.as_filed()
