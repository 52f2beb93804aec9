"""A plain table of times and values: of one home, a home in each column, or a column of homes.

`table` finds it, and `columns` and `times` its columns and times. `labels` and
`series` split it into series by its words, `roles` and `units` settle what they leave
open, and `totals` checks the result.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.double_counting import Counting
from wattmesh_core.meter_files.formats.plain import totals
from wattmesh_core.meter_files.formats.plain.columns import ColumnLayout, position_of
from wattmesh_core.meter_files.formats.plain.labels import RowKinds, row_kinds
from wattmesh_core.meter_files.formats.plain.roles import ENERGY_NAMES, Roles
from wattmesh_core.meter_files.formats.plain.series import Found, Series, column_series, of_kind
from wattmesh_core.meter_files.formats.plain.table import Sample
from wattmesh_core.meter_files.formats.plain.times import timing_of
from wattmesh_core.meter_files.formats.plain.units import check_size, unit_for
from wattmesh_core.meter_files.formats.tables import groups, load
from wattmesh_core.meter_files.likeness import is_gas, is_mains, is_same
from wattmesh_core.meter_files.readings import Quantity, add_readings
from wattmesh_core.meter_files.source import DEVICE_ROLES, Role, Source
from wattmesh_core.meter_files.vocabulary import KILO, MISSING, has_word, says, unit_of
from wattmesh_core.reading.numbers import CellError, find_mark, parse_numbers
from wattmesh_core.reading.table import Indices
from wattmesh_core.reading.words import key_of, quote, some, suggestion
from wattmesh_core.series.lengths import usual_step
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS
from wattmesh_core.series.registers import keeps_rising

NAME = "a plain table"

_MOST_COMPARED = 16


@dataclass(frozen=True)
class _Values:
    series: Series
    rows: Indices
    values: Vector


class PlainTable:
    """One table's cells, loaded. `read` then adds its channels to the source."""

    def __init__(self, source: Source, sample: Sample, layout: ColumnLayout) -> None:
        self._source, self._sample, self._layout = source, sample, layout
        is_ausgrid = {"gc", "gg"} <= set(map(key_of, sample.table.header))
        self._series = column_series(source, sample, layout)
        if is_ausgrid:
            source.format = "Ausgrid"
            source.set_zone("Australia/Sydney")
            if not all(each.unit for each in self._series):
                source.assume("Ausgrid's channels in this shape are mean kW, not kWh (--unit).")
            self._series = [replace(each, unit=each.unit or "kW") for each in self._series]
        # Beside columns whose names tell of energy, the others need not hold numbers throughout.
        sure = [
            each for each in self._series if each.role or each.unit or has_word(each.name, *ENERGY_NAMES)
        ] or self._series
        units = {each.at: each.unit or "kWh" for each in sure}
        self._doubtful = [each.at for each in self._series if each.at not in units]
        labels = [*layout.texts, *self._doubtful]
        self.columns = load(source, sample.table, layout.time, labels, units, totals.is_summary)
        self._timing = replace(timing_of(source, sample, layout, self.columns), has_even_days=is_ausgrid)

    def read(self) -> None:
        source, sample = self._source, self._sample
        kinds = row_kinds(source, sample, self._layout, self.columns, self._timing)
        self._check_options(kinds)
        if (title := sample.titles.other_medium()) and not source.options.columns and not kinds.columns:
            self._series = [
                each
                for each in self._series
                if has_word(each.name, "electricity") or each.role in ("export", "generation", "import")
            ]
            source.assume(
                f"the title {quote(title)} tells of something else than electric energy (--column)."
            )
        numbers = self.columns.numbers | dict(self._doubtful_numbers())
        energy: Counter[int] = Counter()
        homes = (
            self.columns.labels[kinds.home].distinct
            if kinds.home is not None
            else {each.home for each in self._series}
        )
        is_alone = len(homes) < 2
        for home, rows in groups(source, self.columns, kinds.home):
            parts = self._in_turns(list(self._values(kinds, rows, numbers)))
            self._heed_registers(parts)
            for own_home, same in groupby(sorted(parts, key=self._home_order), lambda part: part.series.home):
                found = [each for part in same for each in self._found(part)]
                may_be_homes = not (
                    home or own_home or any(each.series.handles[0] in _words(kinds) for each in found)
                )
                for each in self._counted(Roles(source, sample, found, may_be_homes, is_alone).settled()):
                    self._add(each.series.home or home, each)
                    energy[each.series.at] += each.channel.kwh.sum()
        if left := [quote(sample.table.header[at]) for at in self._layout.values if at not in energy]:
            source.assume(f"left out the columns {some(left)} (--column).")
        totals.check_rows(source, sample, self.columns, dict(energy))
        totals.check_titles(source, sample, [c for m in source.meters.values() for c in m.channels])

    def _home_order(self, part: _Values) -> int:
        return (
            next(each.at for each in self._series if each.home == part.series.home) if part.series.home else 0
        )

    def _check_options(self, kinds: RowKinds) -> None:
        names, words = self._sample.table.header, _words(kinds)
        for _, name in self._source.options.columns:
            if position_of(names, name) is None and key_of(name) not in map(key_of, words):
                raise self._source.error(
                    self._sample.table.header_line,
                    f"has no column {quote(name)}.{suggestion(name, [*names, *words])} "
                    f"It has {some(map(quote, names), 8)}.",
                )

    def _doubtful_numbers(self) -> Iterator[tuple[int, Vector]]:
        for at in self._doubtful:
            cells = self.columns.labels[at]
            mark = self._source.options.decimal or find_mark(cells.distinct) or "comma"
            try:
                yield at, parse_numbers(cells.distinct, mark, missing=MISSING)[cells.codes]
            except CellError as error:
                line = self.columns.lines[cells.first_row(error.index)]
                self._source.assume(f"{quote(self._sample.table.header[at])} has no number in line {line}.")

    def _values(self, kinds: RowKinds, of_home: Indices, numbers: dict[int, Vector]) -> Iterator[_Values]:
        is_alone = len(self.columns.numbers) == 1
        split = list(kinds.split(of_home))
        volumes = [rows for words, rows in split if any(says(word, "m3") for word in words)]
        for words, rows in split:
            if any(is_gas(each[rows], each[other]) for other in volumes for each in numbers.values()):
                self._source.assume(
                    f"left out the rows of {quote(' '.join(words))}: gas, in step with its m³."
                )
                continue
            # The words of a row speak of its value, not of the other numbers in it.
            for column in (each for each in self._series if not (words and each.at in self._doubtful)):
                # Where each value has a unit beside it, the others' units say nothing of it.
                own = dict(zip(kinds.columns, words, strict=True))
                if unit_of(own.get(column.at + 1, "")):
                    own = {
                        at: word
                        for at, word in own.items()
                        if at == column.at + 1 or at - 1 not in numbers or len(word) > 5
                    }
                series = of_kind(self._source, self._sample, column, list(own.values()), is_alone)
                if series is None:
                    self._source.assume(f"left out the rows of {quote(' '.join(words))} (--column).")
                elif series.at in numbers:
                    values = numbers[series.at][rows]
                    if series.unit or series.is_given or len(numbers) == 1 or not is_mains(values):
                        yield _Values(series, rows, values)

    def _heed_registers(self, parts: list[_Values]) -> None:
        """A usage that is a register's rise up to its own row ends at its stamp."""
        source, timing = self._source, self._timing
        for register in (part for part in parts[:_MOST_COMPARED] if has_word(part.series.name, "register")):
            seconds = timing.stamps.at(register.rows)[0]
            order = np.argsort(seconds, kind="stable")
            rise, step = np.nan_to_num(np.diff(register.values[order])), usual_step(seconds)
            if not keeps_rising(register.values[order]):
                continue
            source.has_registers = True
            if (
                timing.is_end is not None
                or timing.lengths is not None
                or source.options.stamp
                or step > HOUR_SECONDS
            ):
                continue
            for part in (part for part in parts[:_MOST_COMPARED] if part.rows is register.rows):
                kwh = (
                    part.values[order] * KILO[part.series.unit or "kWh"] / KILO[register.series.unit or "kWh"]
                )
                is_known = (np.diff(seconds[order]) == step) & ~np.isnan(kwh[1:] + kwh[:-1]) & (rise > 0)
                ends, starts = (is_same(rise[is_known], each[is_known]) for each in (kwh[1:], kwh[:-1]))
                if ends == starts:
                    continue
                bounds = seconds[order][~np.isnan(kwh)][[0, -1]] + [0, step]
                if ends and timing.stamps.is_local.all() and not (bounds % DAY_SECONDS).any():
                    source.warn(
                        "the stamps make whole days as starts, and are taken so. But if the register is "
                        "read at its stamp, they are ends (--stamp)."
                    )
                else:
                    source.assume(
                        f"checked: {quote(register.series.name)} shows which end of a reading its stamp is."
                    )
                    self._timing = replace(timing, is_end=ends)
                return

    def _in_turns(self, parts: list[_Values]) -> list[_Values]:
        """Join series of one role that never have a value at the same time, as day and night tariffs."""
        alike: dict[object, list[_Values]] = {}
        for part in parts:
            series = part.series
            is_tariff = series.role or has_word(series.name, "tariff")
            alike.setdefault((series.role, series.unit, series.home) if is_tariff else series, []).append(
                part
            )
        joined = []
        for same in alike.values():
            tariffs = [part for part in same if has_word(part.series.name, "tariff")]
            others = [part for part in same if not has_word(part.series.name, "tariff")]
            together = self._joined(same)
            joined += together if len(together) == 1 or not others else self._joined(tariffs) + others
        return joined

    def _joined(self, parts: list[_Values]) -> list[_Values]:
        if len(parts) < 2:
            return parts
        known = [~np.isnan(part.values) for part in parts]
        if any(keeps_rising(part.values[has]) for part, has in zip(parts, known, strict=True)):
            return parts
        times = [
            np.unique(self._timing.stamps.at(p.rows[has])[0]) for p, has in zip(parts, known, strict=True)
        ]
        # Both tariffs may have a value where one hands over to the other.
        if len(np.unique(np.concatenate(times))) < 0.9 * sum(map(len, times)) or sum(map(np.any, known)) < 2:
            return parts
        rows = np.unique(np.concatenate([part.rows for part in parts]))
        sums, counts = np.zeros(len(rows)), np.zeros(len(rows))
        for part, has in zip(parts, known, strict=True):
            places = np.searchsorted(rows, part.rows[has])
            sums[places] += part.values[has]
            counts[places] += 1
        if len(np.unique(np.concatenate(times))) < sum(map(len, times)) - (counts - 1).clip(0).sum():
            return parts
        name = " + ".join(sorted(part.series.name for part in parts))
        handles = tuple(dict.fromkeys(each for part in parts for each in part.series.handles))
        return [
            _Values(
                replace(parts[0].series, name=name, handles=handles), rows, np.where(counts > 0, sums, np.nan)
            )
        ]

    def _found(self, part: _Values) -> Iterator[Found]:
        series, trial = part.series, self._source.trial()
        try:
            quantity = Quantity(
                series.role or "consumption", series.name, unit_for(trial, self._sample, series)
            )
            add_readings(trial, "", quantity, self._timing, part.rows, part.values)
        except InputError:
            if series.at not in self._doubtful:
                raise
        self._source.has_registers = trial.has_registers
        if not trial.meters:
            self._source.keep_notes(trial)
        for meter in trial.meters.values():
            yield Found(series, meter.channels[0], trial)

    def _counted(self, found: list[Found]) -> list[Found]:
        is_given = any(each.series.is_given and each.series.role not in DEVICE_ROLES for each in found)
        if is_given or len({each.series.home for each in found}) > 1:
            return found
        handles = {each.series.name: each.series.handles for each in found}
        kept = Counting(self._source, [each.channel for each in found], handles, self._sample.ask).kept()
        by_name = {(each.channel.role, each.channel.name, each.channel.form): each for each in found}
        found = [replace(by_name[each.role, each.name, each.form], channel=each) for each in kept]
        roles = {each.channel.role for each in found}
        if not {"charge", "discharge", "generation"} <= roles or "consumption" in roles:
            found = [each for each in found if each.channel.role not in ("charge", "discharge")]
            if "consumption" not in roles and "generation" in roles and self._has_battery():
                self._source.warn(
                    "the battery's flow is left out, so it counts as load. Name its columns with "
                    "--column charge=NAME and --column discharge=NAME, "
                    "or the load's with --column consumption=NAME."
                )
        return found

    def _has_battery(self) -> bool:
        return any(has_word(name, "battery") for name in self._sample.table.header)

    def _add(self, home: str, found: Found) -> None:
        source, series, channel = self._source, found.series, found.channel
        check_size(self._sample, found)
        source.keep_notes(found.trial)
        if not series.home or (series.name != home and series.home not in series.name):
            unit = unit_for(found.trial, self._sample, series)
            source.assume(f"{quote(series.name)} is {channel.role} in {unit} (--column, --unit).")
        # A series of a scenario has the parts of the load side by side, and no total.
        is_part = channel.role in ("shiftable", "curtailable") and says(
            " ".join(self._sample.table.header), "inflexible"
        )
        roles: list[Role] = [channel.role, "consumption"] if is_part else [channel.role]
        for role in roles:
            source.add(
                home,
                role,
                channel.name,
                channel.starts,
                channel.ends,
                channel.kwh,
                channel.lines,
                channel.form,
            )


def _words(kinds: RowKinds) -> list[str]:
    """What `--column` may name beside the columns: each word of a kind of rows, and its words together."""
    if not kinds.columns:
        return []
    rows = np.arange(len(next(iter(kinds.columns.values())).codes), dtype=np.int32)
    return [name for words, _ in kinds.split(rows) for name in (*words, " ".join(words))]
