"""Ethereum's digests: the root of a list, and the bloom of logs."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

import rlp
from eth_hash.auto import keccak


def encode(item: Any) -> bytes:
    return bytes(rlp.encode(item))


def list_root(values: Sequence[bytes]) -> bytes:
    """The root of the Merkle Patricia trie that maps each index to its value (Yellow Paper, appendix D)."""
    entries = sorted((encode(index).hex(), value) for index, value in enumerate(values))
    return keccak(encode(_node(entries, 0) if entries else b""))


def _node(entries: list[tuple[str, bytes]], depth: int) -> list[Any]:
    """Keys are hex, a digit for each nibble. No RLP key begins another, so branches hold no value."""
    if len(entries) == 1:
        return [_path(entries[0][0][depth:], leaf=True), entries[0][1]]
    first, last = entries[0][0], entries[-1][0]
    fork = next(place for place in range(depth, len(first)) if first[place] != last[place])
    if fork > depth:
        return [_path(first[depth:fork], leaf=False), _reference(_node(entries, fork))]
    branch: list[Any] = [b""] * 17
    for digit, group in groupby(entries, lambda entry: entry[0][depth]):
        branch[int(digit, 16)] = _reference(_node(list(group), depth + 1))
    return branch


def _path(nibbles: str, *, leaf: bool) -> bytes:
    odd = len(nibbles) % 2
    return bytes.fromhex(f"{2 * leaf + odd}{'' if odd else '0'}{nibbles}")


def _reference(node: list[Any]) -> Any:
    encoded = encode(node)
    return node if len(encoded) < 32 else keccak(encoded)


def bloom(items: Iterable[bytes]) -> bytes:
    bits = 0
    for item in items:
        bits |= _bloom_bits(item)
    return bits.to_bytes(256)


@lru_cache(maxsize=4096)
def _bloom_bits(item: bytes) -> int:
    digest = keccak(item)
    return sum({1 << int.from_bytes(digest[i : i + 2]) % 2048 for i in (0, 2, 4)})
