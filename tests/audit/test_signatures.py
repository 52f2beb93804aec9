"""Keys and signatures, held against the pure Python of eth-keys, which shares no code with ours."""

import pytest
from eth_keys import KeyAPI
from eth_keys.constants import SECPK1_N as ORDER
from hypothesis import given, settings
from hypothesis import strategies as st

from wattmesh_core.account import Signer, signer_of

REFERENCE = KeyAPI("eth_keys.backends.NativeECCBackend")
DIGEST = bytes(range(32))


@settings(max_examples=25)
@given(st.integers(1, ORDER - 1), st.binary(min_size=32, max_size=32))
def test_a_signature_is_ethereums_and_names_its_signer(number, digest):
    signer, reference = Signer(number.to_bytes(32)), REFERENCE.PrivateKey(number.to_bytes(32))
    signature = signer.sign_digest(digest)
    assert signature == REFERENCE.ecdsa_sign(digest, reference).to_bytes()
    assert signer.address == signer_of(digest, signature) == reference.public_key.to_address()


@pytest.mark.parametrize("secret", [b"", b"\x01", bytes(32), ORDER.to_bytes(32), b"\x01" * 33])
def test_what_is_no_key_is_refused(secret):
    with pytest.raises(ValueError, match="key"):
        Signer(secret)


# No point of the curve has 5 as its x.
@pytest.mark.parametrize(
    ("r", "s", "parity"), [(0, 1, 0), (1, 0, 0), (ORDER, 1, 0), (1, ORDER, 0), (5, 1, 0), (1, 1, 2)]
)
def test_an_impossible_signature_has_no_signer(r, s, parity):
    assert signer_of(DIGEST, r.to_bytes(32) + s.to_bytes(32) + bytes([parity])) is None
