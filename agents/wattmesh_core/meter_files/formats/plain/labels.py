"""Columns of words in a plain table: those that say what a row measures, and those that say whose it is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wattmesh_core.meter_files.formats.plain.columns import ColumnLayout
from wattmesh_core.meter_files.formats.plain.table import Sample
from wattmesh_core.meter_files.formats.tables import tidied
from wattmesh_core.meter_files.readings import Timing
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.titles import id_in
from wattmesh_core.meter_files.vocabulary import MISSING, has_word, role_of, unit_of
from wattmesh_core.reading.columns import Columns
from wattmesh_core.reading.table import Indices, Labels
from wattmesh_core.reading.words import key_of
from wattmesh_core.series.local_time import Instants

_MOST_KINDS = 50


@dataclass(frozen=True)
class RowKinds:
    """The different things that rows measure, such as import by day and gas."""

    home: int | None
    """The column of homes."""
    columns: dict[int, Labels]
    """Those that tell the kind."""

    def split(self, rows: Indices) -> Iterator[tuple[tuple[str, ...], Indices]]:
        """Each kind's words, with its rows."""
        if not self.columns:
            yield (), rows
            return
        labels = list(self.columns.values())
        keys = np.zeros(len(rows), np.int64)
        for each in labels:
            keys = keys * len(each.distinct) + each.codes[rows]
        for first in np.sort(np.unique(keys, return_index=True)[1]):
            yield tuple(each.distinct[each.codes[rows[first]]] for each in labels), rows[keys == keys[first]]


def row_kinds(
    source: Source, sample: Sample, layout: ColumnLayout, columns: Columns, timing: Timing
) -> RowKinds:
    names, home, telling = sample.table.header, layout.home, []
    given = {key_of(name) for _, name in source.options.columns}
    others = []
    for at in layout.labels:
        words = [word for word in columns.labels[at].distinct if word.strip()]
        if len(words) <= _MOST_KINDS and (given & set(map(key_of, words)) or tells_kind(names[at], words)):
            telling.append(at)
        elif len(words) > 1 and not has_word(names[at], "remark"):
            others.append(at)
    # A column whose words are unknown still matters if it tells apart the rows of one time.
    for at in others:
        words = list(columns.labels[at].distinct)
        is_id = has_word(names[at], "home", "meter_id") or all(map(id_in, words))
        has_homes = home is not None and len(columns.labels[home].distinct) > 1
        keys = timing.stamps.seconds[timing.stamps.codes]
        for known in telling if home is None else [home, *telling]:
            keys = _with(keys, columns.labels[known])
        repeats = len(keys) - len(np.unique(keys))
        if (
            repeats > len(keys) / 10
            and len(keys) - len(np.unique(_with(keys, columns.labels[at]))) < repeats * 0.7
        ):
            if is_id and not has_homes:
                home = at
            elif len(words) <= _MOST_KINDS:
                telling.append(at)
    kinds = {}
    for at in sorted(telling):
        words, codes = tidied(source, columns.labels[at])
        said = [word for word in words if word.lower() not in MISSING]
        if len(said) == 1 and unit_of(said[0]):  # A dash beside an empty value is no second unit.
            words, codes = said, codes * 0
        kinds[at] = Labels(tuple(words), codes[columns.labels[at].codes])
    return RowKinds(home, kinds)


def _with(keys: Instants, labels: Labels) -> Instants:
    combined: Instants = np.unique(keys, return_inverse=True)[1] * len(labels.distinct) + labels.codes
    return combined


def tells_kind(name: str, words: list[str]) -> bool:
    """Whether a column's words give the role, the unit or the medium."""
    if not words or (has_word(name, "remark") and not has_word(name, "kind")):
        return False
    if all(map(role_of, words)) or any(len(word) < 6 and unit_of(word) for word in words):
        return True
    if any(has_word(word, "other_medium") and len(word.split()) == 1 for word in words):
        return True
    return has_word(name, "kind") and any(
        role_of(word) or unit_of(word) or has_word(word, "other_medium", "battery") for word in words
    )
