"""The aggregator's dated prices: fetched beside its loop, waited for until an hour, and else estimated."""

import threading
import time
from collections import deque
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from wattmesh.prices import service
from wattmesh.prices.exchange import ExchangePrices
from wattmesh.prices.files import read_prices
from wattmesh.prices.settings import PriceRules, PriceSettings
from wattmesh_core.billing.charges import LATE_HOURS, Charges, Prices
from wattmesh_core.calendar import slots_of
from wattmesh_core.day import DayTariff, Mask, Slots, Vector, overlaid
from wattmesh_core.errors import InputError
from wattmesh_core.market.fixed import fixed_tuple
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.reading.text import open_text
from wattmesh_core.series.estimates import by_clock, clock_positions
from wattmesh_core.service.config import ServiceConfig
from wattmesh_core.service.health import log
from wattmesh_core.service.web import WebAddress
from wattmesh_core.tariff import OwnTariff, Tariff

_AUCTION_ZONE = ZoneInfo("Europe/Brussels")
EARLIER_DAYS = 7
PATIENCE_SECONDS = 20.0
"""How long a day that is overdue waits for the first answer."""


class PriceSource(PriceSettings):
    """The key `prices` of aggregator.yaml."""

    file: str | None = None
    url: WebAddress | None = Field(default=None, repr=False)
    token_file: str | None = None
    latest_hour: float = Field(default=18, ge=0, le=23)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.file) == bool(self.url):
            raise ValueError("give exactly one of file and url")
        parts = urlsplit(self.url or "")
        if (
            self.token_file
            and parts.scheme != "https"
            and parts.hostname not in ("localhost", "127.0.0.1", "::1")
        ):
            raise ValueError("token_file needs a url with https, so that nobody else reads the token")
        return self


class MemberTariff(OwnTariff):
    """One supplier's prices. Those that it does not set are the street's."""

    prices: PriceRules | None = None
    members: tuple[str, ...] = ()

    def columns(self, per_mwh: Vector, street: PriceRules) -> dict[str, Vector]:
        """Those of its prices that follow the exchange."""
        dated = street.columns(per_mwh) | (self.prices.columns(per_mwh) if self.prices else {})
        return {name: prices for name, prices in dated.items() if getattr(self, name) is None}


class DatedPrices:
    """The prices of the days to open: the tariff's, without a `source`. No method waits for a server."""

    def __init__(self, config: ServiceConfig, source: PriceSource | None) -> None:
        self._config, self._clock, self._source = config, config.clock(), source
        self._held: deque[ExchangePrices] = deque(maxlen=3)
        self._file_version: object = None
        self._request: threading.Thread | None = None
        self._asked_for, self._asked_at, self._next_at = date.min, 0.0, 0.0
        self._waiting_for = date.min
        self.problem = ""
        """Why a day lacks prices, as far as the source has said."""
        self._rules: dict[date, PriceSettings] = {}

    @property
    def newest(self) -> ExchangePrices | None:
        return next(iter(self._held.copy()), None)

    def is_ready(self, day: date, *, to_bill: bool = False) -> bool:
        """Whether the day may wait no longer, or has its own auction's prices; `to_bill`, the next one's."""
        if self._source is None or not (needed := self._of_next_auction(day) == to_bill).any():
            return True
        if self._source.file:
            self._read_file(self._source, self._source.file)
        if not np.isnan(self._published(day)[needed]).any():
            self.problem = self.problem if to_bill else ""
            return True
        if self._source.url:
            self._ask(self._source, day)
        now = self._clock.local(self._config.zone)
        if (now.date(), now.hour + now.minute / 60) < (day - timedelta(1), self._source.latest_hour):
            if self._waiting_for != day:
                self._waiting_for = day
                log.info("%s: waits for its prices, until %g h at the latest.", day, self._source.latest_hour)
            return False
        return not self._is_asking() or time.monotonic() > self._asked_at + PATIENCE_SECONDS

    def for_day(self, slots: Slots, tariff: Tariff, rules: PriceSettings | None) -> DayTariff:
        return self.for_members(slots, tariff, rules, {})[""]

    def for_members(
        self, slots: Slots, tariff: Tariff, rules: PriceSettings | None, own: Mapping[str, MemberTariff]
    ) -> dict[str, DayTariff]:
        """The day's tariffs by name, after the street's. A slot without a price takes the fixed one."""
        per_mwh, found = None, {}
        if self._source and rules:
            per_mwh, self._rules[slots.date] = self._estimated(slots), rules
        for name, each in {"": MemberTariff(), **own}.items():
            plain = each.over(tariff).for_day(slots)
            dated = each.columns(per_mwh, rules) if rules and per_mwh is not None else {}
            found[name] = each.over(tariff).for_day(
                slots, overlaid({key: getattr(plain, key) for key in dated}, dated)
            )
        return found

    def _estimated(self, slots: Slots) -> Vector:
        """The exchange's prices. A slot without one takes an earlier day's."""
        per_mwh = self._published(slots.date)
        lacking = int(np.isnan(per_mwh).sum())
        is_expected = self._of_next_auction(slots.date)[np.isnan(per_mwh)].all()
        for back in range(1, EARLIER_DAYS + 1 if lacking else 1):
            earlier = slots.date - timedelta(back)
            same_time = by_clock(self._slots(earlier), self._published(earlier)[None])[
                0, clock_positions(slots)
            ]
            per_mwh = np.where(np.isnan(per_mwh), same_time, per_mwh)
        if not is_expected:
            fixed = int(np.isnan(per_mwh).sum())
            log.warning(
                "%s: %d of %d slots have no published price. "
                "%d take an earlier day's, and %d the tariff's. %s",
                *(slots.date, lacking, len(slots), lacking - fixed, fixed, self.problem),
            )
        return per_mwh

    def with_late_prices(
        self, charges: Charges, day: date, opened: ChainTariff, own: Mapping[str, MemberTariff] | None = None
    ) -> Charges:
        """The charges with the real prices of those last slots that the day was opened without."""
        late = np.flatnonzero(self._of_next_auction(day)).tolist()
        if not self._source or len(self._slots(day)) != len(opened.energy_price):
            return charges
        if np.isnan(per_mwh := self._published(day)[late]).any():
            log.warning("%s: its last hour is billed at an estimated price. %s", day, self.problem)
            return charges
        rules = self._rules.get(day, self._source)

        def repriced(name: str, old: Prices) -> Prices:
            tariff = (own or {}).get(name) if name else MemberTariff()
            for key, prices in tariff.columns(per_mwh, rules).items() if tariff else ():
                real = dict(enumerate(getattr(old, key))) | dict(zip(late, fixed_tuple(prices), strict=True))
                old = old._replace(**{key: tuple(real.values())})  # type: ignore[arg-type]
            return old

        if charges.tariffs:
            tariffs = {name: repriced(name, old) for name, old in charges.tariffs.items()}
            return charges.model_copy(update={"tariffs": tariffs})
        old = Prices(opened.energy_price, opened.feed_in_price, 0)
        pairs = zip(zip(*old[:2], strict=True), zip(*repriced("", old)[:2], strict=True), strict=True)
        found = {slot: new for slot, (before, new) in enumerate(pairs) if new != before}
        return charges.model_copy(update={"version": 2, "late_prices": found}) if found else charges

    def _of_next_auction(self, day: date) -> Mask:
        """The slots after the exchange's midnight, in a zone just west of it."""
        slots = self._slots(day)
        late: Mask = np.array([start.astimezone(_AUCTION_ZONE).date() > day for start in slots.starts])
        return late if late.sum() * slots.dt <= LATE_HOURS else np.zeros_like(late)

    def _slots(self, day: date) -> Slots:
        return slots_of(day, self._config.zone, self._config.slot_minutes)

    def _published(self, day: date) -> Vector:
        """By slot, the price of the newest reply that has one."""
        slots = self._slots(day)
        prices = np.full(len(slots), np.nan)
        for exchange in self._held.copy():
            prices = np.where(np.isnan(prices), exchange.by_slot(slots), prices)
        return prices

    def _read_file(self, source: PriceSource, name: str) -> None:
        path = self._config.path(name)
        try:
            stats = [each.stat() for each in (sorted(path.iterdir()) if path.is_dir() else [path])]
        except OSError:
            stats = []
        version = [(each.st_mtime_ns, each.st_size) for each in stats]
        if version != self._file_version:
            self._file_version = version
            try:
                self._keep(read_prices(path, source, self._config.zone))
            except (InputError, OSError) as error:
                self._report(str(error))

    def _is_asking(self) -> bool:
        return self._request is not None and self._request.is_alive()

    def _ask(self, source: PriceSource, day: date) -> None:
        is_new = day > self._asked_for and not self.problem
        if self._is_asking() or (time.monotonic() < self._next_at and not is_new):
            return
        last = max(day, self._clock.today(self._config.zone) + timedelta(1))
        start, end = (
            self._slots(each).starts[0] for each in (day - timedelta(EARLIER_DAYS), last + timedelta(1))
        )
        self._asked_for, self._asked_at = last, time.monotonic()
        self._request = threading.Thread(target=self._fetch, args=(source, (start, end)), daemon=True)
        self._request.start()

    def _fetch(self, source: PriceSource, span: tuple[datetime, datetime]) -> None:
        pause = service.RETRY_SECONDS
        try:
            self._keep(service.fetch(source.url or "", self._token(source), span, source, self._config.zone))
        except service.Unavailable as error:
            pause = error.pause
            self._report(str(error))
        except (InputError, OSError) as error:
            self._report(str(error))
        finally:
            self._next_at = time.monotonic() + pause

    def _token(self, source: PriceSource) -> str:
        if not source.token_file:
            return ""
        with open_text(self._config.path(source.token_file), 1_000_000) as stream:
            return stream.read().strip()

    def _keep(self, exchange: ExchangePrices) -> None:
        if exchange.licence and exchange.licence != getattr(self.newest, "licence", ""):
            (log.warning if exchange.is_private else log.info)("%s", exchange.licence)
        if len(exchange.per_mwh.values):
            self._held.appendleft(exchange)
        self._report(" ".join(exchange.faults))

    def _report(self, problem: str) -> None:
        if problem and problem != self.problem:
            log.warning("Prices are missing: %s", problem)
        self.problem = problem
