"""Which of a home's channels of one role are added, and which hold the same energy again."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from wattmesh_core.meter_files.ambiguity import Ambiguity, column_options
from wattmesh_core.meter_files.likeness import (
    has_same_total,
    is_same,
    is_within,
    side_by_side,
    step_of,
    with_gaps_from,
)
from wattmesh_core.meter_files.source import Channel, Source
from wattmesh_core.meter_files.vocabulary import has_word
from wattmesh_core.reading.words import quote, some

_FORMS = ("energy", "register", "power")
Ask = Callable[[str, Mapping[str, str]], Ambiguity]
"""Makes the error from the problem, and the options for each reading of it."""


class Counting:
    """The choice among one home's channels in one table. `handles` are their names for `--column`."""

    def __init__(
        self, source: Source, channels: Sequence[Channel], handles: Mapping[str, Sequence[str]], ask: Ask
    ) -> None:
        self._source, self._channels, self._handles, self._ask = source, channels, handles, ask

    def kept(self) -> list[Channel]:
        kept = []
        for role in dict.fromkeys(each.role for each in self._channels):
            same = [each for each in self._channels if each.role == role]
            chosen = self._of_role(same) if len(same) > 1 else same
            if left := [each for each in same if each.name not in {one.name for one in chosen}]:
                self._source.assume(f"left out {_names(left)}, beside {_names(chosen)} (--column).")
            kept += chosen
        return kept

    def _of_role(self, channels: list[Channel]) -> list[Channel]:
        """Energy by interval comes before a register, and that before power."""
        channels = [each for each in channels if each.kwh.any()] or channels
        forms = [[each for each in channels if each.form == form] for form in _FORMS]
        best, *others = (self._of_form(same) for same in forms if same)
        for other in others:
            kwh = side_by_side([*best, *other])
            own, theirs = kwh[: len(best)].sum(axis=0), kwh[len(best) :].sum(axis=0)
            if not own.size or other[0].form == "power":
                continue
            if not has_same_total(own * np.copysign(1, own.sum() * theirs.sum()), theirs):
                raise self._doubt(
                    f"{_names(best)} holds {own.sum():,.3f} kWh, but the register {_names(other)} rises by "
                    f"{theirs.sum():,.3f} kWh in the same time.",
                    {"the first is right": best, "the register is right": other, "both count": best + other},
                )
            self._source.assume(f"checked: {_names(best)} agrees with the register {_names(other)}.")
            if len(best) == 1 and own.sum() > 0 and (filled := with_gaps_from(best[0], other)) is not best[0]:
                self._source.assume(f"the gaps of {_names(best)} hold what the register counted in them.")
                best = [filled]
        return best

    def _of_form(self, channels: list[Channel]) -> list[Channel]:
        if len(channels) == 1 or not channels[0].kwh.any() or not (kwh := side_by_side(channels)).size:
            return channels
        phases = np.array([has_word(each.name, "phase") for each in channels])
        tariffs = np.array([has_word(each.name, "tariff") for each in channels]) & ~phases
        # Numbered strings of panels add up, but the panels' yield and the inverter's are one energy.
        stems = {re.sub(r"(?<!column )\d", "#", each.name) for each in channels}
        if phases.all() or tariffs.all() or (channels[0].role == "generation" and len(stems) == 1):
            return channels
        finest = min(range(len(channels)), key=lambda at: step_of(channels[at]))
        if step_of(channels[finest]) < max(map(step_of, channels)) and all(
            has_same_total(kwh[finest], row) for row in kwh
        ):
            return [channels[finest]]
        wholes = np.flatnonzero(~phases & ~tariffs)
        if not len(wholes):
            by_tariff = [each for each, is_tariff in zip(channels, tariffs, strict=True) if is_tariff]
            if is_same(kwh[phases].sum(axis=0), kwh[tariffs].sum(axis=0)):
                return by_tariff
            raise self._doubt(
                f"the phases and tariffs among {_names(channels)} have different sums.",
                {"the tariffs hold it all": by_tariff, "all are to be added": channels},
            )
        top = max(wholes, key=lambda at: np.abs(kwh[at]).sum())
        whole, rest = channels[top], np.delete(kwh, top, axis=0)
        sums = (rest.sum(axis=0), kwh[phases].sum(axis=0), kwh[tariffs].sum(axis=0))
        if any(is_same(kwh[top], each) for each in sums) or all(is_same(kwh[top], each) for each in rest):
            self._source.assume(f"checked: {quote(whole.name)} is the sum of its parts.")
            return [whole]
        totals = [each for each in channels if has_word(each.name, "total")]
        holds_others = all(is_within(each, kwh[top]) for each in rest)
        if len(totals) == 1 and totals[0] is whole and (holds_others or phases.any()):
            return [whole]
        if len(totals) == 1 or holds_others:
            whole = totals[0] if totals else whole
            raise self._doubt(
                f"{quote(whole.name)} may include the other columns of {whole.role}, but is not their sum.",
                {"it includes them": [whole], "all are to be added": channels}
                | {f"only {quote(each.name)} counts": [each] for each in channels[:3] if each is not whole},
            )
        if len(wholes) > 1:
            self._source.warn(
                f"{_names(channels)} are added up as one home's {whole.role}. If each is a home, give "
                "--home-columns; to take only some, give --column."
            )
        return channels

    def _doubt(self, problem: str, choices: Mapping[str, list[Channel]]) -> Ambiguity:
        def options(chosen: list[Channel]) -> str:
            best = {
                each.role: each.form for form in _FORMS[::-1] for each in self._channels if each.form == form
            }
            others = [e for e in self._channels if e.role != chosen[0].role and e.form == best[e.role]]
            return column_options((each.role, self._handles[each.name]) for each in chosen + others)

        return self._ask(problem, {meaning: options(chosen) for meaning, chosen in choices.items()})


def new_among(held: Sequence[Channel], found: Sequence[Channel]) -> list[Channel] | None:
    """A home's channels, given those of a further table or sheet. None if the two tell different energies.

    Where both hold the same energy, as daily sums and quarter-hours do, the finer readings are kept.
    """
    channels: list[Channel] = []
    for role in dict.fromkeys(each.role for each in (*held, *found)):
        old, new = ([each for each in side if each.role == role] for side in (held, found))
        kwh = side_by_side([*old, *new]) if old and new else np.empty((0, 0))
        are_parts = all(has_word(each.name, "tariff", "phase") for each in old + new)
        is_alike = bool(old and new) and old[0].name == new[0].name and step_of(old[0]) == step_of(new[0])
        if not kwh.size or (are_parts and not is_alike):
            channels += old + new
        elif not has_same_total(kwh[: len(old)].sum(axis=0), kwh[len(old) :].sum(axis=0)):
            return None
        else:
            channels += old + new if is_alike else new if step_of(new[0]) < step_of(old[0]) else old
    return channels


def _names(channels: Sequence[Channel]) -> str:
    return some(quote(each.name) for each in channels)
