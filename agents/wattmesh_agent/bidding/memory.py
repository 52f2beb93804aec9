"""What a home must remember within a market day, to go on after a restart."""

import hmac
import secrets
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Query(BaseModel):
    """The arguments of one local solve. Solving them again gives the same plan."""

    price: list[float]
    anchor: list[float]
    rho: list[float]


class Memory(BaseModel):
    """A home's secret and last answer in one day's rounds."""

    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")

    version: Literal[1] = 1
    secret: bytes = Field(default_factory=lambda: secrets.token_bytes(32), repr=False)
    """The day's key and salt derive from it. A home that loses it cannot mask, so cannot repeat a mask."""
    step: int = 0
    """The last step that the home answered, and below, its answer."""
    payload: bytes = b""
    query: Query | None = None
    sold: list[int] = []
    """From here on, for `pooled` alone."""
    products: list[int] = []
    moves: list[list[float]] = []
    """With `anchors`, the home's share of the history that acceleration mixes, newest first."""
    anchors: list[list[float]] = []

    def derive(self, purpose: str) -> bytes:
        return hmac.digest(self.secret, purpose.encode(), "sha256")
