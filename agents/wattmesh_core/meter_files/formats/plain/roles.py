"""Roles that a plain table does not name: taken where there is one reading, and else asked for."""

import re
from collections.abc import Sequence

import numpy as np

from wattmesh_core.meter_files.ambiguity import Ambiguity, column_options
from wattmesh_core.meter_files.formats.plain.series import Found, dwelling_in
from wattmesh_core.meter_files.formats.plain.table import Sample
from wattmesh_core.meter_files.likeness import (
    follows_sun,
    has_same_total,
    is_same,
    is_within,
    side_by_side,
    step_of,
    take_turns,
)
from wattmesh_core.meter_files.source import DEVICE_ROLES, Source
from wattmesh_core.meter_files.titles import id_in
from wattmesh_core.meter_files.vocabulary import KILO, has_word, is_power, says, without
from wattmesh_core.reading.words import quote, some, unguarded
from wattmesh_core.series.local_time import HOUR_SECONDS

ENERGY_NAMES = ("neutral", "tariff", "phase", "dwelling")
"""The lists of words that suggest energy, though they tell neither role nor unit."""
_UNIT_SUFFIX = re.compile(r"(?i)[\s_]*[(\[]?\b_?[km]?wh?[)\]]?$|_[km]?wh?$")
_LOADS = ("consumption", "import", "net")
_MOST_COMPARED = 8
_SELF_USED = 0.15
"""Generation of up to this share of the import may well be used at home, as a balcony panel's is."""


class Roles:
    """The roles of one home's series. What the words leave open is told by the values, or asked for."""

    def __init__(
        self, source: Source, sample: Sample, found: Sequence[Found], may_be_homes: bool, is_alone: bool
    ) -> None:
        """A home that `is_alone` in its table can be mended by options, so only such a one is asked about."""
        self._source, self._sample, self._may_be_homes, self._is_alone = (
            source,
            sample,
            may_be_homes,
            is_alone,
        )
        self._devices = [each for each in found if each.series.role in DEVICE_ROLES]
        self._named = [each for each in found if each.series.role not in (None, *DEVICE_ROLES)]
        self._open = [each for each in found if not each.series.role]

    def settled(self) -> list[Found]:
        if self._source.options.home_columns:
            return self._as_homes(self._named + self._open)
        if not self._named:
            found = self._alone() if self._open else []
        else:
            loads = [each for each in self._named if each.series.role in _LOADS]
            found = self._named + (self._beside_load(loads) if loads else self._as_load())
        if not any(each.series.is_given for each in found):
            found = self._at_the_connection(found)
            # An agent bills by the import alone, and derives no load from it.
            if self._is_alone and not self._source.is_live and len({each.series.home for each in found}) == 1:
                self._check_load(found)
        return found + self._devices

    def _alone(self) -> list[Found]:
        """No column's name tells a role."""
        found = [each for each in self._open if each.series.unit] or self._open
        if len(found) < len(self._open):
            self._beside_load(found, [each for each in self._open if not each.series.unit])
        found = [each for each in found if each.channel.form != "power"] or found
        if not all(has_word(each.series.name, "dwelling") or id_in(each.series.name) for each in found):
            found = [each for each in found if each.channel.kwh.any()] or found
        usages = [each for each in found if each.channel.form == "energy"]
        if 1 < len(usages) < len(found) <= 2 * _MOST_COMPARED:
            found = [each for each in found if each.channel.form == "energy" or not _twins(each, usages)]
            self._may_be_homes = False
        if len(found) > 1 and not self._is_one_quantity(found):
            return self._several(found)
        titled = self._sample.titles.roles()
        is_solar = [self._is_solar(each) for each in found]
        if len(titled) == 1 and (titled & set(_LOADS) or False not in is_solar):
            return [each.as_role(next(iter(titled))) for each in found]
        name = found[0].series.name
        if titled - set(_LOADS) and (titled.isdisjoint(_LOADS) or False not in is_solar):
            raise self._ask(f"the titles leave open what {quote(name)} measures.", found)
        if all(is_solar) and without(name, "neutral", *KILO).strip("0123456789 "):
            raise self._ask(f"{quote(name)} has no known role, and its values follow the sun.", found)
        return [each.as_role("consumption") for each in found]

    def _is_one_quantity(self, found: list[Found]) -> bool:
        """Whether the series are phases or tariffs, perhaps with their total, or a usage and its register."""
        others = [each for each in found if not has_word(each.series.name, "phase", "tariff")]
        if len(others) < len(found) and all(has_word(each.series.name, "total") for each in others):
            tariffs = [each.channel for each in found if not has_word(each.series.name, "phase", "total")]
            kwh = (
                side_by_side(tariffs)
                if len(tariffs) > 1 and step_of(tariffs[0]) <= HOUR_SECONDS
                else np.empty((0, 0))
            )
            # Tariffs count together only in the few readings of a day in which one follows another.
            if kwh.size and ((kwh != 0).sum(axis=0) > 1).mean() > 0.3:
                return False
            return not any(map(self._is_solar, found)) or all(map(self._is_solar, found))
        forms = {each.channel.form for each in found}
        return len(found) == len(forms) == 2 and has_same_total(*side_by_side([e.channel for e in found]))

    def _several(self, found: list[Found]) -> list[Found]:
        """A column for each home, unless the names or values suggest that they belong together."""
        names = [each.series.name for each in found]
        if self._may_be_homes and all(dwelling_in(name) or id_in(name) for name in names):
            return self._as_homes(found)
        is_doubtful = (
            not self._may_be_homes
            or any(has_word(name, "neutral", "total", "phase", "tariff") for name in names)
            or len({each.channel.form for each in found}) > 1
            or bool(self._sample.titles.roles() - set(_LOADS))
            or any(map(self._is_solar, found))
        )
        if not is_doubtful and len(found) <= _MOST_COMPARED:
            kwh = side_by_side([each.channel for each in found])
            is_doubtful = not kwh.size or any(
                (len(kwh) > 2 and np.ptp(row) > 0 and is_same(row, kwh.sum(axis=0) - row))
                or any(take_turns(row, other) for other in kwh[:at])
                for at, row in enumerate(kwh)
            )
        if is_doubtful:
            raise self._ask(f"cannot tell what {some(map(quote, names))} measure.", found)
        if not any(map(dwelling_in, names)):
            self._source.warn(
                f"{some(map(quote, names))} are taken as a home each. Confirm that with --home-columns, "
                "or give their roles with --column."
            )
        return self._as_homes(found)

    def _as_homes(self, found: list[Found]) -> list[Found]:
        self._source.assume("each column of values is the consumption of one home (--column).")
        homes = (unguarded(_UNIT_SUFFIX.sub("", each.series.name) or each.series.name) for each in found)
        return [
            each.as_role(each.series.role or "consumption", home)
            for each, home in zip(found, homes, strict=True)
        ]

    def _as_load(self) -> list[Found]:
        """Beside export or generation, the one quantity without a role is the load."""
        found = [each for each in self._open if each.series.unit] or [
            each for each in self._open if has_word(each.series.name, *ENERGY_NAMES)
        ]
        found = [each for each in found if each.channel.form != "power"] or found
        if not found:
            if varying := [each for each in self._open if np.ptp(each.channel.kwh) > 0]:
                raise self._ask(f"cannot tell what {quote(varying[0].series.name)} measures.", varying)
            return []
        if any(map(self._is_solar, found)) or (len(found) > 1 and not self._is_one_quantity(found)):
            raise self._ask(f"cannot tell what {some(quote(e.series.name) for e in found)} measure.", found)
        is_import = not found[0].series.unit and any(each.series.role == "export" for each in self._named)
        return [each.as_role("import" if is_import else "consumption") for each in found]

    def _beside_load(self, loads: list[Found], others: list[Found] | None = None) -> list[Found]:
        """A series without a role is left out if it repeats another, may be an appliance, or is no energy."""
        checks = []
        for each in self._open if others is None else others:
            if not each.channel.kwh.any():
                continue
            unit, pairs = each.series.unit, [side_by_side([each.channel, e.channel]) for e in self._named]
            twins = _twins(each, self._named) if each.channel.form == "register" else []
            if each.channel.form == "register" and (twins or (len(self._named) == 1 and unit)):
                checks.append(each.as_role((twins or self._named)[0].channel.role))
                continue
            kwh = side_by_side([each.channel, *(load.channel for load in loads)])
            own, load = kwh[0], kwh[1:].sum(axis=0)
            is_energy = unit is not None and not is_power(unit)
            is_flag = unit is None and len(np.unique(each.channel.kwh)) <= 3
            if is_flag or (own.size and is_same(own, load)) or any(p.size and is_same(*p) for p in pairs):
                continue
            if has_word(each.series.name, "appliance"):
                if not is_within(own, load) and all(e.series.role == "consumption" for e in loads):
                    self._source.warn(
                        f"left out {quote(each.series.name)}, though it exceeds the load at times (--column)."
                    )
                self._source.assume(
                    f"{quote(each.series.name)} stays in the load (--column ev=, --column hvac=)."
                )
                continue
            has_solar = any(e.series.role == "generation" for e in self._named) and not is_energy
            if (
                (self._is_solar(each) and not has_solar)
                or (not own.size or take_turns(own, load))
                or (is_energy and not is_within(own, load) and not self._is_balance(each))
            ):
                raise self._ask(f"cannot tell what {quote(each.series.name)} measures.", [each], loads)
        return checks

    def _is_balance(self, found: Found) -> bool:
        """Whether the series is import less export, or their sum."""
        flows = [
            each.channel for each in self._named if each.series.role in ("import", "consumption", "export")
        ]
        kwh = side_by_side([found.channel, *flows])
        signs = np.array([-1 if each.role == "export" else 1 for each in flows])
        return any(is_same(kwh[0], each) for each in (signs @ kwh[1:], -signs @ kwh[1:], kwh[1:].sum(axis=0)))

    def _at_the_connection(self, found: list[Found]) -> list[Found]:
        """Mend roles that a grid meter's values contradict."""
        by_role = {each.series.role: each for each in found}
        if {"net", "import", "export"} <= set(by_role):
            found = [each for each in found if each.series.role != "net"]
        elif "net" in by_role:  # It holds either direction too.
            found = [each for each in found if each.series.role not in ("import", "export")]
        meter = [each for each in found if each.series.role in ("import", "net", "export")]
        is_idle = bool(meter) and not any(each.channel.kwh.any() for each in meter)
        if is_idle and "generation" in by_role and not self._source.is_live:
            self._source.assume(
                "the grid's columns are left out: they are always zero, so no meter is fitted."
            )
            return [each for each in found if each.series.role not in ("import", "net", "export")]
        load = by_role.get("import") or by_role.get("consumption")
        made = by_role.get("export") or by_role.get("generation")
        if not load or not made or len(found) != 2:
            return found
        if self._is_solar(load) and self._is_solar(made) is False:
            pair = (load.series.handles, made.series.handles)
            raise self._sample.ask(
                f"{quote(load.series.name)} follows the sun, and {quote(made.series.name)} does not.",
                {
                    "the names are from the grid's side": column_options(
                        zip(("export", "import"), pair, strict=True)
                    ),
                    "they are right": column_options((e.channel.role, e.series.handles) for e in found),
                },
            )
        is_named_so = set(by_role) == {"consumption", "generation"} and not says(made.series.name, "solar|pv")
        is_often_zero = np.mean(load.channel.kwh == 0) > 0.02
        if is_named_so and is_often_zero and take_turns(*side_by_side([load.channel, made.channel])):
            self._source.assume(
                f"{quote(load.series.name)} is zero while {quote(made.series.name)} is not, so they are a "
                "grid meter's import and export (--column)."
            )
            return [load.as_role("import"), made.as_role("export")]
        return found

    def _check_load(self, found: list[Found]) -> None:
        """Stop for a load that is the sun's energy, or would be with the generation added to it."""
        roles = {each.channel.role for each in found}
        role = "consumption" if "consumption" in roles else "import"
        loads, made = ([each for each in found if each.channel.role == own] for own in (role, "generation"))
        rest = [(each.channel.role, each.series.handles) for each in found if each.channel.role != role]

        def options(
            as_role: str, which: Sequence[Found] = loads, others: Sequence[tuple[str, Sequence[str]]] = rest
        ) -> str:
            return column_options([*others, *((as_role, each.series.handles) for each in which)])

        if not loads or any(
            each.channel.kwh.min() < 0 < -each.channel.kwh.clip(None, 0).sum() - 1 for each in loads
        ):
            return
        names, choices = some(quote(each.series.name) for each in loads), {}
        kwh = side_by_side([each.channel for each in loads + made]) if made else np.empty((0, 0))
        drawn, sun = kwh[: len(loads)].sum(axis=0), kwh[len(loads) :].sum(axis=0)
        is_generation = bool(kwh.size) and is_same(drawn, sun)
        if is_generation or all(map(self._is_solar, loads)):
            problem = (
                f"{names} {'equals the generation' if is_generation else 'follows the sun'}, as no load does."
            )
            choices = {
                f"it is {each}": options(each) for each in ("generation", "export") if each not in roles
            }
            choices |= {"it is to be left out": column_options(rest)} if rest else {}
            raise self._sample.ask(problem, choices | {f"it is {role} after all": options(role)})
        if role == "import" and "export" not in roles and sun.sum() > _SELF_USED * drawn.sum():
            solar, imports = (
                some(quote(each.series.name) for each in made),
                [(role, each.series.handles) for each in loads],
            )
            raise self._sample.ask(
                f"has import and generation, but no export, so all of {solar} would count as load. "
                "A download with the export settles it.",
                {
                    "the generation is to be left out": options(role, others=()),
                    f"{solar} is what was fed in": options("export", made, imports),
                    f"{names} is all that the home uses": options("consumption"),
                    "nothing is ever fed in": options(role),
                },
            )

    def _is_solar(self, found: Found) -> bool | None:
        return follows_sun(found.channel, self._source.zone)

    def _ask(self, problem: str, found: list[Found], loads: Sequence[Found] = ()) -> Ambiguity:
        known = [(each.channel.role, each.series.handles) for each in self._named or loads]
        handles = [each.series.handles for each in found]

        def options(*roles: str) -> str:
            return column_options([*known, *zip(roles, handles, strict=False)])

        choices = {}
        if len(found) == 1:
            order = ("consumption", "import", "export", "generation")
            for role in order[::-1] if self._is_solar(found[0]) else order:
                choices[f"it is {role}"] = options(role)
        else:
            one = quote(found[0].series.name)
            roles = ["export" if self._is_solar(each) else "import" for each in found]
            if len(set(roles)) > 1:
                sunny = some(quote(e.series.name) for e in found if self._is_solar(e))
                choices[f"{sunny} is export, and the rest import"] = options(*roles)
                made = ("generation" if role == "export" else "consumption" for role in roles)
                choices[f"{sunny} is generation, and the rest consumption"] = options(*made)
            else:
                half = len(found) // 2 if len(found) <= _MOST_COMPARED else 1
                first, second = (
                    some(quote(e.series.name) for e in part)
                    for part in (found[:half], found[half : 2 * half])
                )
                choices[f"{first} is import and {second} export"] = options(
                    *["import"] * half, *["export"] * half
                )
            if len(found) <= _MOST_COMPARED:
                choices["all are parts of one home's import"] = options(*["import"] * len(found))
            choices[f"only {one} counts (or name another)"] = options("import")
            if self._may_be_homes and not known:
                choices["each is one home's consumption"] = "--home-columns"
        if known:
            choices["that is to be left out"] = options()
        return self._sample.ask(problem, choices)


def _twins(register: Found, usages: Sequence[Found]) -> list[Found]:
    """The series whose energy the register counts, the closest first."""
    pairs = [(each, side_by_side([register.channel, each.channel])) for each in usages]
    pairs = [(each, kwh) for each, kwh in pairs if kwh.size and has_same_total(*kwh)]
    return [each for each, _ in sorted(pairs, key=lambda pair: abs(np.diff(pair[1].sum(axis=1))[0]))]
