"""The key `weather` of home.yaml."""

from typing import Self

from pydantic import Field, model_validator

from wattmesh_core.section import ConfigSection
from wattmesh_core.service.config import Topic
from wattmesh_core.service.web import WebAddress


class WeatherConfig(ConfigSection):
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    url: WebAddress | None = None
    """Of an Open-Meteo server other than the public one."""
    file: str | None = None
    topic: Topic | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.latitude is None) != (self.longitude is None) or (self.url and not self.place):
            raise ValueError("a place needs both latitude and longitude, such as 47.7 and 9.2")
        if sum(map(bool, (self.place, self.file, self.topic))) != 1:
            raise ValueError("give exactly one of a place (latitude and longitude), file and topic")
        return self

    @property
    def place(self) -> tuple[float, float] | None:
        """Rounded to a tenth of a degree, some 10 km. Nothing uses the exact one."""
        if self.latitude is None or self.longitude is None:
            return None
        return round(self.latitude, 1), round(self.longitude, 1)
