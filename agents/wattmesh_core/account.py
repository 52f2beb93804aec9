"""An account's key, and the legacy transactions that every Quorum network accepts."""

import re
import secrets
from pathlib import Path

import rlp
from btclib_secp256k1 import keys, recovery
from eth_hash.auto import keccak

from wattmesh_core.errors import InputError
from wattmesh_core.files import write_atomic

Address = str
"""An account or contract, as lower-case hex with 0x."""

NOBODY = "0x" + "00" * 20
"""The zero address, from which new tokens come."""


def _encode(*fields: int | bytes) -> bytes:
    """An RLP list. Left to infer the fields' types, the library takes twice as long."""
    items = [f.to_bytes((f.bit_length() + 7) // 8) if isinstance(f, int) else f for f in fields]
    return bytes(rlp.encode(items, infer_serializer=False))


def _address(public_key: bytes) -> Address:
    return "0x" + keccak(public_key)[12:].hex()


class Signer:
    """An account's private key. Without `secret`, a fresh one. Raises ValueError if it is no key."""

    def __init__(self, secret: bytes | None = None) -> None:
        self.secret = secrets.token_bytes(32) if secret is None else secret
        self.public_key = keys.pubkey_from_prvkey(self.secret, compressed=False)[1:]
        self.address = _address(self.public_key)

    @classmethod
    def load(cls, path: Path) -> "Signer":
        """Read a key file: 64 hex digits, readable by its owner alone."""
        try:
            mode, text = path.stat().st_mode, path.read_bytes().decode("utf-8-sig", "replace")
        except OSError as error:
            raise InputError(f"{path}: cannot read the key file: {error.strerror}.") from error
        if mode & 0o077:
            raise InputError(f"{path}: other users may read this key. Run: chmod 600 {path}")
        digits = re.fullmatch(r"(?:0x)?([0-9a-fA-F]{64})", text.strip())
        try:
            return cls(bytes.fromhex(digits[1] if digits else "00"))
        except ValueError:
            raise InputError(f"{path}: this is no secp256k1 key. The file must hold 64 hex digits.") from None

    def __reduce__(self) -> tuple[type["Signer"], tuple[bytes]]:
        """For a study's worker processes."""
        return Signer, (self.secret,)

    def save(self, path: Path) -> None:
        write_atomic(path, self.secret.hex() + "\n", private=True)

    @property
    def sealing_secret(self) -> bytes:
        """The X25519 key that opens messages sealed to this account, so that it needs no file of its own."""
        return keccak(b"wattmesh sealing key" + self.secret)

    def sign_digest(self, digest: bytes) -> bytes:
        """65 bytes: r, s and the parity."""
        # Checking would take three times as long, and each node does so anyway.
        signature, parity = recovery.sign(digest, self.secret, verify=False)
        return signature + bytes([parity])

    def sign(self, chain_id: int, nonce: int, gas: int, to: Address | None, data: bytes) -> bytes:
        """A free EIP-155 transaction; `to=None` creates a contract."""
        fields = (nonce, 0, gas, bytes.fromhex(to[2:]) if to else b"", 0, data)
        signature = self.sign_digest(keccak(_encode(*fields, chain_id, 0, 0)))
        r, s = int.from_bytes(signature[:32]), int.from_bytes(signature[32:64])
        return _encode(*fields, signature[64] + 35 + 2 * chain_id, r, s)


def signer_of(digest: bytes, signature: bytes) -> Address | None:
    """None if no key can have made the signature."""
    if len(signature) != 65 or signature[64] > 1:
        return None
    try:
        return _address(recovery.recover(digest, signature[:64], signature[64], compressed=False)[1:])
    except ValueError:
        return None


def created_address(creator: Address, nonce: int) -> Address:
    return "0x" + keccak(_encode(bytes.fromhex(creator[2:]), nonce))[12:].hex()
