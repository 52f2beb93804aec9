"""What the lines above a table's header say of it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from wattmesh_core.meter_files.source import Role
from wattmesh_core.meter_files.vocabulary import KILO, has_word, role_of, says, unit_of, without
from wattmesh_core.reading.numbers import parse_number

_ID = re.compile(r"\b[A-Z]{0,3}\d{8,}[A-Z\d]*\b")
_AND = re.compile(r"\b(?:and|und|et|en|y)\b")
_AMOUNT = re.compile(r"(?i)(\d\s*|/\s*|\bper )[km]?wh?p?\b")


def id_in(text: str) -> str:
    """A meter's long number, or nothing."""
    found = _ID.search(text)
    return found[0] if found else ""


@dataclass(frozen=True)
class Titles:
    rows: Sequence[Sequence[str]]

    def _facts(self) -> Iterator[str]:
        """Each cell with its label, which stands before or above it. Names and addresses tell nothing."""
        labels: Sequence[str] = ()
        for row in self.rows:
            cells = [cell for cell in row if cell]
            if len(cells) > 2 and len(labels) == len(row):
                facts = [f"{label}: {cell}" for label, cell in zip(labels, row, strict=True) if cell]
            else:
                facts = cells if len(cells) > 2 else [": ".join(cells)]
            yield from (fact for fact in facts if not has_word(fact.partition(":")[0], "remark"))
            labels = row

    def units(self) -> set[str]:
        """Not that of an amount, such as a contract's 6 kW, nor that of a price."""
        facts = (fact for fact in self._facts() if not has_word(fact, "total", "extreme"))
        return {unit for fact in facts if (unit := unit_of(_AMOUNT.sub("", fact)))}

    def roles(self) -> set[Role]:
        facts = (fact if has_word(fact, "kind") else without(fact, "weak_in_title") for fact in self._facts())
        roles = {role for fact in facts for part in _AND.split(fact) if (role := role_of(part))}
        return roles - {"consumption"} if "import" in roles else roles

    def direction(self, at: int) -> Role | None:
        """What a row of directions says of one column."""
        rows = (row for row in self.rows if len(row) > max(at, 2) and says(row[0], r"direction|\w*richtung"))
        return next((role_of(row[at]) for row in rows), None)

    def other_medium(self) -> str | None:
        """The title that tells of gas, water or reactive energy, if none tells of electricity."""
        facts = list(self._facts())
        if any(has_word(fact, "electricity") and not has_word(fact, "other_medium") for fact in facts):
            return None
        for fact in facts:
            # A supplier's name may hold the word too, but then has others that tell nothing.
            rest = without(fact, "other_medium")
            is_statement = (
                not rest or ":" in fact or role_of(rest) or unit_of(rest) or has_word(rest, "neutral")
            )
            if has_word(fact, "other_medium") and not has_word(fact, "electricity") and is_statement:
                return fact
        return None

    def meter_id(self) -> str:
        for fact in self._facts():
            label, _, value = fact.partition(":")
            if found := id_in(fact) or (has_word(label, "meter_id", "home") and value.strip()):
                return found
        return ""

    def zone(self) -> str:
        return " ".join(fact for fact in self._facts() if says(fact, r"time ?zone|zeitzone|times|timestamps"))

    def totals(self) -> Iterator[tuple[str, float]]:
        """Each stated total of energy, with its kWh."""
        for fact in self._facts():
            unit, numbers = unit_of(re.sub(r"(?<=\d)(?=[kMW])", " ", fact)), re.findall(r"\d[\d.,]*", fact)
            if has_word(fact, "total") and unit and unit.endswith("h") and len(numbers) == 1:
                for mark in ("point", "comma"):
                    with suppress(ValueError):
                        yield fact, parse_number(numbers[0], mark) * KILO[unit]
