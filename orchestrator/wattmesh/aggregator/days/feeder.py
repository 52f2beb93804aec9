"""The operator's part in holding the feeder's limit: tightening it for a period, and warning of an excess."""

from datetime import datetime
from typing import Self

from paho.mqtt.client import MQTTMessage
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from wattmesh.aggregator.operator import Operator
from wattmesh_core.chain.community import Community
from wattmesh_core.errors import InputError
from wattmesh_core.feeder import Kilowatts
from wattmesh_core.market.clearing import RUNGS, Clearing, Restriction, watts_of
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.records import Call
from wattmesh_core.service.config import ServiceConfig
from wattmesh_core.service.health import log

MOST_MINUTES = 7 * 24 * 60


class Tightening(BaseModel):
    """What an operator asks for, by command or message. Zero `minutes` lift the last one."""

    model_config = ConfigDict(extra="forbid", strict=True)

    import_kw: Kilowatts | None = None
    export_kw: Kilowatts | None = None
    minutes: float = Field(ge=0, le=MOST_MINUTES)
    start: datetime | None = None

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.minutes and self.import_kw is None and self.export_kw is None:
            raise ValueError("it limits nothing. Give import_kw, export_kw or both")
        return self

    @classmethod
    def parse(cls, payload: bytes) -> Self:
        try:
            return cls.model_validate_json(payload[:1000])
        except ValidationError as error:
            problem = error.errors()[0]
            place = "".join(f"{key}: " for key in problem["loc"])
            fault = place + problem["msg"].removeprefix("Value error, ")
            raise InputError(f"{fault}. An example: import_kw 10 and minutes 60.") from None

    def restriction(self, config: ServiceConfig) -> Restriction:
        """A `start` without an offset is local time."""
        if not self.minutes:
            return Restriction()
        start = now = config.clock().now()
        if self.start:
            start = self.start.replace(tzinfo=self.start.tzinfo or config.zone).timestamp()
        end = start + 60 * self.minutes
        if end <= now:
            raise InputError(
                f"{self.minutes:g} minutes from {self.start} are over. Give a later start, or none."
            )
        return Restriction(int(start), int(end), watts_of(self.import_kw), watts_of(self.export_kw))


def tighten(operator: Operator, wanted: Tightening) -> Restriction:
    """Put it on the chain, in place of any earlier one."""
    restriction = wanted.restriction(operator.config)

    def missing(community: Community) -> list[Call]:
        if not community.version.clears_live:
            raise InputError(
                f"a limit needs the live market. Run: wattmesh aggregator upgrade {operator.path}"
            )
        held = Restriction(*community.read("live", "restriction"))
        return [] if held == restriction else [Call("live", "restrict", (restriction,))]

    operator.change(missing)
    return restriction


def describe(wanted: Tightening, restriction: Restriction, config: ServiceConfig) -> str:
    if not wanted.minutes:
        return "Only the feeder's usual limits hold."
    ways = {"imports": wanted.import_kw, "exports": wanted.export_kw}
    limits = " and ".join(f"{way} at most {kw:g} kW" for way, kw in ways.items() if kw is not None)
    start, end = (datetime.fromtimestamp(time, config.zone) for time in restriction[:2])
    return f"The street {limits} from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}."


class FeederWatch:
    """The service's part: it obeys messages, and warns once of each slot in which a limit is out of reach."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._config = operator, operator.config
        self._asked: Tightening | None = None
        self._done: Tightening | None = None
        self._warned = 0

    def receive(self, message: MQTTMessage) -> None:
        """From any thread. The next `poll` carries it out, so that it outlasts an outage of the chain."""
        try:
            if message.retain:
                raise InputError("it is retained, and would begin anew at each connection. Clear it.")
            wanted = Tightening.parse(bytes(message.payload))
        except InputError as error:
            log.warning("A message on the feeder's limit is ignored: %s", error)
            return
        start = wanted.start or self._config.clock().local(self._config.zone)
        self._asked = wanted.model_copy(update={"start": start})

    def poll(self, contracts: Contracts) -> None:
        if (wanted := self._asked) and wanted is not self._done:
            try:
                log.info("%s", describe(wanted, tighten(self._operator, wanted), self._config))
            except InputError as error:
                log.warning("A message on the feeder's limit is ignored: %s", error)
            self._done = wanted
        self._warn(Clearing(*contracts.read("live", "clearing")))

    def _warn(self, clearing: Clearing) -> None:
        """The ladder's ends are reached only when the homes have nothing more to offer."""
        way = {0: "export", (RUNGS - 1) * ONE: "import"}.get(clearing.position)
        time = datetime.fromtimestamp(clearing.time, self._config.zone)
        start = clearing.time - 60 * ((60 * time.hour + time.minute) % self._config.slot_minutes)
        if way and clearing.time and start != self._warned:
            self._warned = start
            slot = datetime.fromtimestamp(start, self._config.zone)
            log.warning(
                "The feeder's %s limit cannot be kept in the slot from %s.", way, f"{slot:%Y-%m-%d %H:%M}"
            )
