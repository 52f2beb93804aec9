"""Messages that only the aggregator can read: HPKE (RFC 9180) with X25519 and ChaCha20-Poly1305."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from wattmesh_agent.account import Address

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)


def public_key(secret: bytes) -> bytes:
    return X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()


def label(kind: str, day: int, home: Address) -> bytes:
    """Bound into a message, so that no home can pass another's off as its own."""
    return f"wattmesh {kind} {day} {home}".encode()


def seal(message: bytes, key: bytes, label: bytes) -> bytes:
    return _SUITE.encrypt(message, X25519PublicKey.from_public_bytes(key), info=label)


def unseal(sealed: bytes, secret: bytes, label: bytes) -> bytes | None:
    """None if the message was not sealed to this key under this label."""
    try:
        return _SUITE.decrypt(sealed, X25519PrivateKey.from_private_bytes(secret), info=label)
    except (InvalidTag, ValueError):
        return None
