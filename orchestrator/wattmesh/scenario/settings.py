"""The keys of scenario.yaml."""

import unicodedata
from typing import Annotated, Any

from pydantic import AfterValidator, Field, field_validator

from wattmesh.prices.settings import PriceFile
from wattmesh_agent.devices.settings import setting
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.billing.config import BillingConfig
from wattmesh_core.feeder import Feeder
from wattmesh_core.reading.numbers import DecimalMark
from wattmesh_core.reading.stamps import DateOrder
from wattmesh_core.reading.text import check_encoding
from wattmesh_core.reading.words import quote
from wattmesh_core.section import ConfigSection
from wattmesh_core.tariff import OwnTariff, Tariff
from wattmesh_core.zones import known_zone

FORMAT_VERSION = 2
SCENARIO_FILE = "scenario.yaml"
SERIES_FILE = "series.csv"


def _printable(text: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Zl", "Zp") for character in text):
        raise ValueError(f"{quote(text)} holds a line break or control character. Remove it")
    return text


_Line = Annotated[str, Field(max_length=1000), AfterValidator(_printable)]


class HomeEntry(HomeSpec):
    """One home. Every device is optional."""

    series: _Line | None = setting(None, "", "This home's own CSV file. Omitted: the scenario's.")
    tariff: OwnTariff | None = setting(
        None, "", "Its own supplier's `energy_price`, `feed_in_price` or `peak_price`. Omitted: the street's."
    )
    prices: PriceFile | None = setting(None, "", "Its own [dated prices](prices.md).")

    _check_id = field_validator("id")(_printable)

    def spec(self) -> HomeSpec:
        given = self.model_fields_set - {"series", "tariff", "prices"}
        return HomeSpec(**{name: getattr(self, name) for name in given})


class Settings(ConfigSection):
    """The top level of scenario.yaml."""

    version: int = setting(
        1, "", "The format's version, 1 or 2. In 2 a car discharges only if it sets `discharge_kw`.", ge=1
    )
    name: _Line | None = setting(None, "", "A title for results. Omitted: the folder's name.")
    timezone: Annotated[str, AfterValidator(known_zone)] | None = setting(
        None,
        "",
        "An IANA name such as `Europe/Berlin`. It sets market days and clock hours. "
        "Omitted: the offset of the stamps, or UTC.",
    )
    currency: _Line | None = setting(None, "", "A label for money, such as `EUR`. Nothing is converted.")
    synthetic: bool = setting(False, "", "The data is made up; results say so.")
    series: _Line = setting(
        SERIES_FILE, "", "The CSV file, relative to this one. `{id}` stands for each home's id."
    )
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = setting(
        None, "", "The code page of files that are not Unicode, such as `cp1251`."
    )
    decimal: DecimalMark | None = setting(
        None, "", "The series' decimal mark, where its numbers could be read either way."
    )
    date_order: DateOrder | None = setting(
        None, "", "How the series writes 01/02/2025, where its dates could be read either way."
    )
    tariff: Tariff = setting(Tariff(), "", "The prices.")
    prices: PriceFile | None = setting(
        None, "", "A file of day-ahead prices, and how homes pay them. See [dated prices](prices.md)."
    )
    feeder: Feeder | None = setting(
        None, "", "`import_kw` and `export_kw` [limit the street's sum](../operator/feeder.md)."
    )
    billing: BillingConfig = setting(
        BillingConfig(), "", "For replays: the aggregator's [fees, VAT and rules](../operator/settlement.md)."
    )
    defaults: Any = setting(None, "", "Keys of a home, given to every home that does not set them.")
    homes: tuple[HomeEntry, ...] | None = setting(
        None, "", "A list of homes, or of their ids. Omitted: every home in the series."
    )
