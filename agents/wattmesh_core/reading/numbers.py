"""Numbers with a decimal point or comma, digit groups, or their unit beside them."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from wattmesh_core.day import Vector
from wattmesh_core.reading.words import quote

DecimalMark = Literal["point", "comma"]

_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{groups} '\u2019])\d{{3}}(?:\1\d{{3}})*(?:[{decimal}]\d*)?")
    for mark, groups, decimal in (("point", ",", "."), ("comma", ".", ","))
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class CellError(ValueError):
    """A value that cannot be read, with its position among those given."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def parse_number(text: str, mark: DecimalMark | None = None, unit: str = "") -> float:
    """Read one finite number. `mark` settles 1,234 and 1.234; without it the first is refused."""
    digits = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\uf7a0", " ").lower()
    digits = digits.strip().removesuffix(unit.lower()).strip()
    if _EITHER_WAY.fullmatch(digits):
        if mark is None and "," in digits:
            raise ValueError(
                f"{quote(text)} could be {digits.replace(',', '.')} or {digits.replace(',', '')}. "
                "Write it as one of those, or for a table set the key `decimal` to comma or point"
            )
        marks: Iterable[str] = [mark or "point"]
    else:
        marks = _GROUPED
    for candidate in marks:
        if _GROUPED[candidate].fullmatch(digits):
            digits = re.sub(r"[^\d.+-]" if candidate == "point" else r"[^\d,+-]", "", digits)
            break
    with suppress(ValueError):
        if math.isfinite(number := float(digits.replace(",", "."))):
            return number
    raise ValueError(f"{quote(text)} is not a finite number. Write a plain number{unit and ' in ' + unit}")


def find_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of the first number that can be read in only one way."""
    for cell in cells:
        found = re.match(r"\s*([+-]?\d(?:[\d.,]|[\s'\u2019\uf7a0](?=\d{3}))*)", cell)
        if found and not _EITHER_WAY.fullmatch(found[1]):
            marks = re.findall("[.,]", found[1])
            if marks and marks.count(marks[-1]) == 1:
                return "point" if marks[-1] == "." else "comma"
    return None


def mark_by_size(column: Collection[str]) -> DecimalMark | None:
    """The decimal mark of a column such as 592, 980, 1,636, whose only mark sets off the thousands."""
    marks = {cell[-4] for cell in column if _EITHER_WAY.fullmatch(cell)}
    if len(marks) != 1 or sum(len(cell) == 3 and cell.isdecimal() for cell in column) < 3:
        return None
    return "point" if marks == {","} else "comma"


def parse_numbers(
    cells: Sequence[str], mark: DecimalMark | None = None, unit: str = "", missing: Collection[str] = ()
) -> Vector:
    """Read a column; an empty cell is NaN, as is one of the lower-case words `missing`.

    Raises `CellError` for the first cell that is no number.
    """
    plain: Sequence[str] | None = cells
    if mark == "comma":
        joined = "\0".join(cells)
        plain = None if "." in joined else joined.replace(",", ".").split("\0")
    if plain is not None and len(plain) == len(cells):
        with suppress(ValueError):
            numbers = np.fromiter(map(float, plain), np.float64, len(plain))
            if np.isfinite(numbers).all():
                return numbers
    known = dict.fromkeys(cells, math.nan)
    for cell in known:
        try:
            if cell.strip() and cell.strip().lower() not in missing:
                known[cell] = parse_number(cell, mark, unit)
        except ValueError as error:
            raise CellError(cells.index(cell), str(error)) from None
    return np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
