"""Matching the labels in a series' `home` column to the scenario's homes."""

from collections.abc import Iterable

from wattmesh_core.errors import InputError
from wattmesh_core.reading.columns import MAX_HOMES
from wattmesh_core.reading.text import decodings, is_undecoded, tidy
from wattmesh_core.reading.words import quote, suggestion, unguarded


class HomeIndex:
    """The homes' positions by id. Made without ids, it takes in every label that it meets."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.ids = list(ids)
        self._is_open = not self.ids
        self._positions = {home.casefold(): position for position, home in enumerate(self.ids)}
        self._unpadded: dict[str, list[int]] = {}
        for position, home in enumerate(self.ids):
            if home.isdigit():
                self._unpadded.setdefault(home.lstrip("0"), []).append(position)

    def position(self, label: str, place: str, warnings: list[str]) -> int:
        """The position of a label's home. Raises `InputError` at `place` if it is not in the scenario."""
        if is_undecoded(label):
            fits = {self._find(unguarded(text.strip())) for text in decodings(label)} - {None}
            if len(fits) == 1 and (position := fits.pop()) is not None:
                return position
        written = tidy(label, place, warnings)
        label = unguarded(written)
        if not label:
            raise InputError(f"{place}: home is empty. Give the home's id in every row.")
        if (position := self._find(label)) is not None:
            return position
        if not self._is_open and (position := self._find(written)) is not None:
            return position
        if not self._is_open:
            raise InputError(
                f"{place}: the home {quote(label)} is not in the scenario.{suggestion(label, self.ids)} "
                "Correct the id, add the home to `homes`, or remove its rows."
            )
        if len(self.ids) == MAX_HOMES:
            raise InputError(f"{place}: over the limit of {MAX_HOMES:,} homes. Split the community.")
        self._positions[label.casefold()] = len(self.ids)
        self.ids.append(label)
        return len(self.ids) - 1

    def _find(self, label: str) -> int | None:
        position = self._positions.get(label.casefold())
        # A spreadsheet turns 007 into 7.
        padded = self._unpadded.get(label.lstrip("0"), []) if label.isdigit() else []
        return padded[0] if position is None and len(padded) == 1 else position
