"""The keys of home.yaml."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from wattmesh_agent.spec import HomeSpec
from wattmesh_agent.weather.config import WeatherConfig
from wattmesh_core.reading.numbers import DecimalMark
from wattmesh_core.reading.stamps import DateOrder
from wattmesh_core.reading.text import check_encoding
from wattmesh_core.section import ConfigSection
from wattmesh_core.service.config import MqttConfig, ServiceConfig, Topic, Url, check_address
from wattmesh_core.service.health import log

_ROLES = ("time", "hour", "end", "ignore", "import", "export", "generation", "consumption")


def _role_and_column(text: str) -> str:
    role, _, name = text.partition("=")
    if role not in _ROLES or not name:
        raise ValueError(f"write ROLE=NAME, such as import=Bezug. The roles are {', '.join(_ROLES)}")
    return text


class SyntheticConfig(ConfigSection):
    seed: int = Field(default=1, ge=0)
    solar_kw: float = Field(default=0, ge=0, le=1000)


class MeterConfig(ConfigSection):
    file: str | None = None
    topic: Topic | None = None
    replay: str | None = None
    synthetic: SyntheticConfig | None = None
    values: Literal["interval", "cumulative"] = "interval"
    unit: Literal["kWh", "Wh", "MWh", "kW", "W"] | None = None
    """This and the next two settle how a utility's download is read, as the options of `import` do."""
    stamp: Literal["start", "end"] | None = None
    columns: tuple[Annotated[str, AfterValidator(_role_and_column)], ...] = ()

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(map(bool, (self.file, self.topic, self.replay, self.synthetic))) != 1:
            raise ValueError("give exactly one of file, topic, replay and synthetic")
        return self


class SensorsConfig(ConfigSection):
    file: str | None = None
    topic: Topic | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.file) == bool(self.topic):
            raise ValueError("give exactly one of file and topic")
        return self


class HomeConfig(ServiceConfig):
    newest: ClassVar[int] = 3
    """Version 3 is 2, but for a car's `discharge_kw`."""
    rpc: tuple[Url, ...] = ()
    """Without any, the home is in no community, and plans alone."""
    key_file: str = "home.key"
    state_dir: str = "home-state"
    registry: Annotated[str, AfterValidator(check_address)] | None = None
    home: HomeSpec
    meter: MeterConfig
    sensors: SensorsConfig | None = None
    forecast_file: str | None = None
    weather: WeatherConfig | None = None
    tariff_name: str = ""
    """Its own, among the aggregator's `tariffs`."""
    keep_days: int = Field(default=400, ge=90, le=36_500)
    wait_hours: float = Field(default=6, ge=0, le=24 * 14)
    mqtt: MqttConfig | None = None
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None

    @model_validator(mode="after")
    def _has_a_broker(self) -> Self:
        sources = {"meter": self.meter, "sensors": self.sensors, "weather": self.weather}
        topics = {key: getattr(source, "topic", None) for key, source in sources.items()}
        for key, topic in topics.items():
            if topic and not self.mqtt:
                raise ValueError(f"{key}.topic needs a broker. Add `mqtt: {{host: NAME}}`")
            if topic and (first := next(each for each in topics if topics[each] == topic)) != key:
                raise ValueError(
                    f"{key}.topic is the {first}'{'s' * (first == 'meter')}. Give it a topic of its own"
                )
        if self.sensors and (self.meter.replay or self.meter.synthetic):
            raise ValueError("a home without a real meter simulates its sensors too. Remove `sensors`")
        return self

    def as_filed(self) -> Self:
        home, warnings = self.home.as_filed(self.path(""), old=self.version < 3)
        for warning in warnings:
            log.warning("%s", warning)
        return self.model_copy(update={"home": home})
