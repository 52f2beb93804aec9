"""The live market as a home or the aggregator reads it, and the proof of what lay beneath a bid."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from eth_hash.auto import keccak

from wattmesh_core.account import Address
from wattmesh_core.market import masks
from wattmesh_core.market.clearing import (
    RUNGS,
    Clearing,
    LivePhase,
    LiveSeat,
    LiveStatus,
    Restriction,
    is_possible,
)
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import pack, to_lanes, unpack
from wattmesh_core.market.records import Call
from wattmesh_core.market.sealing import label, seal, unseal

PROOF_BYTES = 32 + 8 * (1 + RUNGS) + 48
"""Sealed: the seal adds a key and a tag."""


class LiveView(NamedTuple):
    """The live market at one moment, with the seats of some homes and the keys that they mask with."""

    status: LiveStatus
    clearing: Clearing
    restriction: Restriction
    sealing_key: bytes
    seats: Mapping[Address, LiveSeat]
    keys: Mapping[int, bytes]

    @classmethod
    def read(cls, contracts: Contracts, homes: Sequence[Address]) -> "LiveView":
        calls = [Call("live", name, ()) for name in ("status", "clearing", "restriction")]
        calls += [Call("registry", "sealingKey", ()), *(Call("live", "seat", (home,)) for home in homes)]
        block = contracts.head()
        fields, clearing, restriction, sealing_key, *places = contracts.read_many(calls, block)
        status = LiveStatus(*fields)
        seats = {home: LiveSeat(*place) for home, place in zip(homes, places, strict=True)}
        own = [seat.number for seat in seats.values() if seat.step == status.step]
        wanted = sorted({*own, *(other for number in own for other in _neighbours(status, number))})
        if status.phase == LivePhase.SPOILT:  # For checking the proofs.
            wanted = list(range(status.homes))
        keys = contracts.read("live", "keys", wanted, block=block) if wanted else ()
        found = dict(zip(wanted, keys, strict=True))
        return cls(status, Clearing(*clearing), Restriction(*restriction), sealing_key, seats, found)


class Proof(NamedTuple):
    """What lay beneath a bid. The secret is that of a key which masked nothing else."""

    secret: bytes
    number: int
    curve: Sequence[int]

    def masked(self, status: LiveStatus, keys: Mapping[int, bytes], key: masks.MaskKey) -> bytes:
        others = {other: keys[other] for other in _neighbours(status, self.number)}
        seeds = key.seeds_with(f"live mask {status.time}", others)
        return masks.masked(to_lanes(self.curve, 32), self.number, seeds)

    def sealed(self, sealing_key: bytes, step: int, home: Address) -> bytes:
        message = self.secret + pack([self.number, *self.curve])
        return seal(message, sealing_key, label("bid", step, home))


def proven_curve(sealed: bytes, secret: bytes, home: Address, view: LiveView) -> Sequence[int] | None:
    """What a proof shows that `home` bid: a possible curve under the right masks. `view` has all keys."""
    message = unseal(sealed, secret, label("bid", view.status.step, home))
    if message is None or len(message) != 32 + 8 * (1 + RUNGS):
        return None
    number, *curve = unpack(message[32:]).tolist()
    proof, key = Proof(message[:32], number, curve), masks.MaskKey(message[:32])
    is_proven = (
        view.keys.get(number) == key.public
        and is_possible(curve)
        and keccak(proof.masked(view.status, view.keys, key)).startswith(view.seats[home].bid_digest)
    )
    return proof.curve if is_proven else None


def _neighbours(status: LiveStatus, number: int) -> list[int]:
    return masks.neighbours(number, status.homes, status.digest)
