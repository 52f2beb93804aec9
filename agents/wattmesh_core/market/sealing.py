"""Messages that only the aggregator can read: HPKE (RFC 9180) with X25519 and ChaCha20-Poly1305."""

from contextlib import suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from wattmesh_core.account import Address

SECRET_BYTES = 32
_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)


def public_key(secret: bytes) -> bytes:
    return X25519PrivateKey.from_private_bytes(secret[:SECRET_BYTES]).public_key().public_bytes_raw()


def label(kind: str, day: int, home: Address) -> bytes:
    """Bound into a message, so that no home can pass another's off as its own."""
    return f"wattmesh {kind} {day} {home}".encode()


def seal(message: bytes, key: bytes, label: bytes) -> bytes:
    return _SUITE.encrypt(message, X25519PublicKey.from_public_bytes(key), info=label)


def unseal(sealed: bytes, secret: bytes, label: bytes) -> bytes | None:
    """None if the message was not sealed to this key under this label.

    After the aggregator's key was replaced, `secret` is all of its keys end to end, and each is tried.
    """
    for first in range(0, len(secret), SECRET_BYTES):
        with suppress(InvalidTag, ValueError):
            key = X25519PrivateKey.from_private_bytes(secret[first : first + SECRET_BYTES])
            return _SUITE.decrypt(sealed, key, info=label)
    return None
