"""A home's readings on their way to the aggregator: each day's report, late readings, and meter trouble."""

import secrets
import time
from collections.abc import Callable
from datetime import datetime

import numpy as np

from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.planner import Planner
from wattmesh_agent.service.store import MeterNotice, Report
from wattmesh_core.account import Signer
from wattmesh_core.billing.filings import late_call, notice_call
from wattmesh_core.billing.readings import Estimated, Readings, report_call
from wattmesh_core.calendar import DAY
from wattmesh_core.chain.lookup import PATIENCE_SECONDS
from wattmesh_core.day import Vector
from wattmesh_core.market.commitment import SALT_BYTES
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.records import Call, date_of, day_number
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.series.quality import Quality
from wattmesh_core.series.repair import Repaired
from wattmesh_core.service.clock import HOUR_SECONDS
from wattmesh_core.service.health import Fault, log

WARM_UP_SECONDS = 600
"""After a start, readings that a broker or logger has held back may still be on their way. A judgement: a
longer wait saves estimates, and delays the report."""
LATE_DAYS = 45
"""For so long a home sends late readings. The inbox keeps three weeks more, for estimates. A judgement: it
covers a monthly download, and each day more is read again every hour."""
LOOK_SECONDS = 300
RETRY_SECONDS = 10
SHOWN_SECONDS = 3 * HOUR_SECONDS
"""How long a fault that has passed is still named."""
_HELD = bytes([Quality.SPREAD, Quality.FROZEN])
"""The estimates that are held to a register's rise once it moves again."""
_MISSING = (Quality.SILENT, Quality.PARTIAL)
_UNFINISHED = (Quality.RESTART, Quality.FROZEN)


class MeterWatch:
    """What is wrong with the meter now."""

    def __init__(self, config: HomeConfig, planner: Planner) -> None:
        self._config, self._planner, self._looked = config, planner, -1
        self._warm_at = config.clock().now() + WARM_UP_SECONDS
        self.fault = Fault("The meter's readings are sound again.")
        self.cause: Quality | None = None
        """None until it has looked."""

    def look(self, now: float) -> str | None:
        """It never waits for the planner, since set-points would wait with it."""
        planner, due = self._planner, int(now) // LOOK_SECONDS
        if due != self._looked and planner.meter.kind == "meter" and planner.lock.acquire(blocking=False):
            try:
                self._look(now)
            finally:
                planner.lock.release()
            self._looked = due
        return self.fault.message

    def _look(self, now: float) -> None:
        config, today = self._config, datetime.fromtimestamp(now, self._planner.zone()).date()
        tariffs = [self._planner.likely_tariff(today - back * DAY) for back in (2, 1, 0)]
        quality = b"".join(day.quality for day in self._planner.meter.repaired(tariffs))
        step, start = tariffs[0].slot_seconds, tariffs[0].start
        # A utility's file comes once a day, and any other reading up to an hour after its time.
        is_daily = config.meter.file and config.meter.values == "interval"
        grace = HOUR_SECONDS * (min(24 + config.wait_hours, 45) if is_daily else 1)
        ended = quality[: int(now - start) // step]
        seen = ended[: max(len(ended.rstrip(bytes([Quality.SILENT]))), int(now - grace - start) // step)]
        cause = Quality((b"\0" + seen[-SHOWN_SECONDS // step :].rstrip(b"\0"))[-1])
        if cause == Quality.SILENT and now < self._warm_at:
            return
        if cause.is_estimate:
            self.fault.report(f"The meter's readings are estimated: {cause.advice}")
        else:
            self.fault.clear()
        self.cause = cause


class Reporter:
    def __init__(self, config: HomeConfig, signer: Signer, planner: Planner) -> None:
        self._config, self._signer, self._planner = config, signer, planner
        self._store, self._home, self._clock = planner.store, signer.address, config.clock()
        self._warm_at = self._clock.now() + WARM_UP_SECONDS
        self._tariffs: dict[int, ChainTariff] = {}
        self._revised, self._next_try = -1, 0.0
        self.watch = MeterWatch(config, planner)

    def report(self, contracts: Contracts, day: int, tariff: ChainTariff) -> None:
        """Send a day's readings, unless missing ones may yet arrive."""
        file = self._store.day(date_of(day)).report
        if (report := file.load()) is None:
            patience = max(tariff.end + self._config.wait_hours * HOUR_SECONDS, self._warm_at)
            if (may_wait := self._clock.now() < patience) and time.monotonic() < self._next_try:
                return
            with self._planner.lock:
                (found,) = self._planner.meter.repaired([tariff])
            is_open = any(cause in found.quality for cause in _MISSING) or found.quality[-1] in _UNFINISHED
            if is_open and may_wait:
                self._next_try = time.monotonic() + RETRY_SECONDS
                return
            takes_late = contracts.version.takes_filings
            net, credit = (
                (found.net_kwh, 0.0) if takes_late else self._trued_up(contracts, day, tariff, found)
            )
            readings = Readings.of(secrets.token_bytes(SALT_BYTES), net, found.quality)
            if note := Estimated.of(readings, readings.net).describe():
                log.warning("%s: %s", date_of(day), note)
            sent = readings if takes_late else readings._replace(quality=b"")
            file.save(report := Report(readings=sent.encode(), quality=found.quality, credit_kwh=credit))
        self._send(contracts, lambda key: report_call(report.readings, key, day, self._home))
        log.info("%s: reported the readings.", date_of(day))

    def follow_up(self, contracts: Contracts, opened: list[int]) -> None:
        """Tell the aggregator of meter trouble at once, and each hour of readings that have come late."""
        now, cause, told = self._clock.now(), self.watch.cause, self._store.notice
        if not contracts.version.takes_filings or self._planner.meter.kind != "meter":
            return
        today = datetime.fromtimestamp(now, self._planner.zone()).date()
        if cause is not None and cause != (told.load() or MeterNotice()).cause:
            self._send(contracts, lambda key: notice_call(cause, key, day_number(today), self._home))
            told.save(MeterNotice(cause=cause))
            self.revise_soon()
        if now >= self._warm_at and self._revised != (hour := int(now) // HOUR_SECONDS):
            self._revise(
                contracts, [day for day in sorted(opened) if 0 < (today - date_of(day)).days <= LATE_DAYS]
            )
            self._revised = hour

    def revise_soon(self) -> None:
        self._revised = -1

    def _revise(self, contracts: Contracts, days: list[int]) -> None:
        asked = contracts.read_many([Call("market", "hasReported", (day, self._home)) for day in days])
        reported = dict(zip(days, asked, strict=True))
        days = [day for day in days if self._may_revise(day, reported[day])]
        tariffs = [self._chain_tariff(contracts, day) for day in days]
        with self._planner.lock:
            repaired = self._planner.meter.repaired(tariffs)
        for day, found in zip(days, repaired, strict=True):
            file, slots = self._store.day(date_of(day)).report, len(found.quality)
            report = file.load()
            sent = report.latest(slots) if report and (report.late or reported[day]) else None
            if sent and report and report.readings[0] == 1 and not report.late:
                # Its spread slots may hold the error of earlier days, which now get their own correction.
                sent = sent._replace(
                    quality=bytes(Quality.SILENT if each in _HELD else each for each in sent.quality)
                )
            first = report and Readings.decode(report.readings, slots)
            salt = first.salt if first else secrets.token_bytes(SALT_BYTES)
            if better := improved(sent, Readings.of(salt, *found)):
                data = better.encode()
                # The salt is on disk before it is used: it also opens the home's official readings.
                file.save(report := report or Report(readings=data))
                self._send(contracts, lambda key: late_call(data, key, day, self._home))  # noqa: B023
                file.save(report.model_copy(update={"late": [*report.late, data]}))
                log.info("%s: sent late readings.", date_of(day))

    def _may_revise(self, day: int, reported: bool) -> bool:
        """A day that the home reported and still has the report of, or was billed for without one."""
        files = self._store.day(date_of(day))
        if reported:
            return files.report.path.exists()
        return bool((bill := files.bill.load()) and bill.amount is not None)

    def _trued_up(
        self, contracts: Contracts, day: int, tariff: ChainTariff, found: Repaired
    ) -> tuple[Vector, float]:
        """Version 1 takes no late readings. So the day on which a register returns makes up for the error of
        the estimates before it, and all of them together come to its rise. What was too much comes off
        the imports, of later days too, since as an export it would earn too little."""
        count = len(found.quality) - len(found.quality.lstrip(_HELD))
        opened = contracts.read("market", "openedDays") if count else ()
        days = [past for past in sorted(opened) if 0 < (date_of(day) - date_of(past)).days <= LATE_DAYS]
        with self._planner.lock:
            earlier = self._planner.meter.repaired([self._chain_tariff(contracts, past) for past in days])
        before = self._store.day(date_of(day) - DAY).report.load()
        # A run of held slots that covers all of the day before counts that day's credit itself.
        is_counted = bool(earlier) and not earlier[-1].quality.strip(_HELD)
        owed = -before.credit_kwh if before and not is_counted else 0.0
        for past, (net, quality) in reversed(list(zip(days, earlier, strict=True))):
            report, first = self._store.day(date_of(past)).report.load(), len(quality.rstrip(_HELD))
            sent = report and report.latest(len(net))
            if sent and contracts.read("market", "hasReported", past, self._home):
                owed += sum(
                    a - b / ONE for a, b in zip(net[first:], sent.net[first:], strict=True) if b is not None
                )
            if first:
                break
        net, limit = found.net_kwh.copy(), self._config.connection_kw * tariff.slot_minutes / 60
        if owed > 0:
            net[:count] = (net[:count] + owed / count).clip(max=limit)
            return net, 0.0
        imports = np.nan_to_num(net).clip(0)
        taken = min(-owed, imports.sum())
        return net - imports * (taken and taken / imports.sum()), -owed - taken

    def _chain_tariff(self, contracts: Contracts, day: int) -> ChainTariff:
        if day not in self._tariffs:
            self._tariffs[day] = contracts.tariff(day)
        return self._tariffs[day]

    def _send(self, contracts: Contracts, call: Callable[[bytes], Call]) -> None:
        sealed = call(contracts.read("registry", "sealingKey"))
        contracts.transact(self._signer, sealed, patience=PATIENCE_SECONDS)


def improved(sent: Readings | None, found: Readings) -> Readings | None:
    """The readings to send in place of those `sent`, or None if they would tell nothing new.

    A slot that has gone missing since, as from a file that was replaced, keeps what was sent. An estimate is
    replaced only when its cause changes, so that it does not follow each new day of history.
    """
    sent = sent or Readings(found.salt, (None,) * len(found.net))
    net, quality = list(sent.net), bytearray(sent.qualities())
    for slot, (value, cause) in enumerate(zip(found.net, found.quality, strict=True)):
        before = net[slot]
        if value is None or cause == Quality.SILENT:
            continue
        if cause == Quality.PARTIAL and quality[slot] != Quality.SILENT:
            continue
        is_read = cause == Quality.MEASURED or (cause, value) == (Quality.FROZEN, 0)
        if before is None or cause != quality[slot] or (is_read and abs(value - before) > ONE // 10_000):
            net[slot], quality[slot] = value, cause
    if (tuple(net), bytes(quality)) == (sent.net, sent.qualities()):
        return None
    return Readings(sent.salt, tuple(net), bytes(quality))
