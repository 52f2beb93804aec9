"""The aggregator's public word on bids: who is barred from clearings, and which clearings it wants opened.

Reviews and the homes' sealed answers are filings for day 0, which is no date.
"""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, ValidationError

from wattmesh_core.account import NOBODY, Address
from wattmesh_core.billing.filings import file_call, filings
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.live_view import LiveView, Proof
from wattmesh_core.market.records import Call
from wattmesh_core.section import ConfigSection

MOST_OPENED = 6
"""Of a day's clearings. A judgement: a median of fewer would name a home for one evening's guests."""
KEPT_DAYS = 3
Cause = Literal["false", "late"]
CAUSES: dict[Cause, str] = {
    "false": "its bids keep differing from its meter",
    "late": "it keeps bidding late",
}


class Review(ConfigSection):
    version: Literal[1] = 1
    barred: dict[Address, Cause] = Field(default_factory=dict)
    day: int = 0
    steps: tuple[int, ...] = Field(default=(), max_length=MOST_OPENED)

    def updated(self, contracts: Contracts, since: int | None = None) -> Self:
        """The newest from block `since` on, or of the last days. A bar is filed anew with each day."""
        if since is None:
            days = sorted(contracts.read("market", "openedDays"))[-KEPT_DAYS:]
            since = contracts.status(days[0]).opened_at_block if days else 0
        found = filings(contracts, 0, NOBODY, since)
        try:
            return self.model_validate_json(found[-1].data) if found else self
        except ValidationError:
            raise WattmeshError("The aggregator reviews bids by a newer release. Upgrade Wattmesh.") from None

    def call(self) -> Call:
        return file_call(0, [(NOBODY, self.model_dump_json().encode())])

    def intruders(self, view: LiveView) -> list[Address]:
        """The barred homes that still take seats. The contract shuts a home out only in a spoilt step, so the
        others then spoil it."""
        seats = ((home, view.seats.get(home)) for home in self.barred)
        return [home for home, seat in seats if seat and seat.step >= max(view.status.step - 1, 1)]

    def answer(self, proofs: Mapping[int, Proof], sealing_key: bytes, home: Address) -> Call | None:
        """One sealed proof after another, for those of the `steps` that the home still knows."""
        sealed = [proofs[step].sealed(sealing_key, step, home) for step in self.steps if step in proofs]
        return file_call(0, [(home, b"".join(sealed))]) if sealed else None
