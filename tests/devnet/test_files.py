"""Keys, genesis and the state file."""

import json

import pytest
import rlp
from eth_account import Account
from hypothesis import given
from hypothesis import strategies as st

from wattmesh.devnet.binary import NodeBinary
from wattmesh.devnet.genesis import make_genesis
from wattmesh.devnet.layout import Layout
from wattmesh.devnet.nodekey import enode_url, load_key
from wattmesh.devnet.state import State
from wattmesh_core.errors import InputError


@pytest.fixture
def layout(tmp_path):
    layout = Layout(tmp_path)
    layout.write_peer_lists(layout.create(3, 1, NodeBinary(tmp_path / "unused", "wattmesh")))
    return layout


def test_a_saved_key_is_private_and_has_its_ethereum_address(layout):
    path = layout.key(0)
    assert path.stat().st_mode & 0o777 == 0o600
    assert load_key(path).address == Account.from_key(path.read_text()).address.lower()


@pytest.mark.parametrize("content", ["", "ab" * 31, "ab" * 31 + "zz", "00" * 32, "ff" * 32, "é"])
def test_a_damaged_key_is_refused_without_being_shown(tmp_path, content):
    (tmp_path / "nodekey").write_text(content)
    with pytest.raises(InputError, match="nodekey: not a node key") as error:
        load_key(tmp_path / "nodekey")
    assert "abab" not in str(error.value)


@pytest.mark.parametrize(("host", "written"), [("127.0.0.1", "127.0.0.1"), ("::1", "[::1]")])
def test_enode_url(host, written):
    assert enode_url(b"\x01" * 64, host, 30303) == f"enode://{'01' * 64}@{written}:30303?discport=0"


@given(st.lists(st.binary(min_size=20, max_size=20), min_size=1, max_size=50, unique=True))
def test_extra_data_has_the_validators_in_qbft_form(addresses):
    genesis = make_genesis([f"0x{address.hex()}" for address in addresses], 7)
    assert rlp.decode(bytes.fromhex(genesis["extraData"][2:])) == [bytes(32), sorted(addresses), [], b"", []]


def test_validators_are_in_the_genesis_and_all_nodes_in_the_peer_lists(layout):
    keys = [load_key(layout.key(node)) for node in range(4)]
    extra = rlp.decode(bytes.fromhex(json.loads(layout.genesis.read_text())["extraData"][2:]))
    assert [f"0x{address.hex()}" for address in extra[1]] == [key.address for key in keys[:3]]
    for name, listed in (("static-nodes.json", keys[1:]), ("permissioned-nodes.json", keys)):
        urls = json.loads((layout.datadir(0) / name).read_text())
        assert [url[8:136] for url in urls] == [key.public_key.hex() for key in listed]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:50], "content: Invalid JSON"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2 is unknown. Upgrade"),
        (lambda text: text.replace('"pid": null', '"pid": -1'), r"nodes\.0\.pid"),
        (lambda text: "[]", "content"),
    ],
)
def test_a_damaged_state_file_is_named(layout, damage, message):
    path = layout.directory / "devnet.json"
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=rf"devnet\.json: {message}"):
        State.load(layout.directory)
