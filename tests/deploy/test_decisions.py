"""What the controller concludes from the hosts' answers."""

import itertools
import runpy
import struct
from pathlib import Path
from types import SimpleNamespace

import pytest

from wattmesh.deploy.inventory import Inventory
from wattmesh.deploy.paths import project_path
from wattmesh.deploy.record import ListedNode, begin_record, check_may_begin, existing_record
from wattmesh.deploy.settings import Host, Variables
from wattmesh.deploy.survey import Survey
from wattmesh_core.errors import WattmeshError

AGGREGATOR = "0x" + "aa" * 20


def inventory_of(validators):
    roles = {f"v{number}": "validators" for number in range(validators)} | {"operator": "aggregator"}
    hosts = {
        name: Host(name, frozenset({role}), name, Variables(), None, None, None)
        for name, role in roles.items()
    }
    return Inventory(Path("hosts.yaml"), hosts)


def member(name, number):
    return ListedNode(
        name=name,
        address=f"0x{number:040x}",
        public_key="ab" * 64,
        ip="192.0.2.1",
        peer_port=30303,
        rpc_port=None,
    )


def board(kernel, bits, machine):
    header = b"\x7fELF" + bytes([bits // 32]) + bytes(13) + struct.pack("<H", machine)
    return Survey.model_construct(kernel=kernel, elf_header=header.hex())


@pytest.mark.parametrize(
    ("kernel", "bits", "machine", "expected"),
    [
        ("x86_64", 64, 62, "amd64"),
        ("aarch64", 64, 183, "arm64"),
        ("aarch64", 32, 40, "armv7"),
        ("armv7l", 32, 40, "armv7"),
    ],
)
def test_the_userland_decides_the_architecture(kernel, bits, machine, expected):
    assert board(kernel, bits, machine).architecture == expected


@pytest.mark.parametrize(("kernel", "bits", "machine"), [("armv6l", 32, 40), ("x86_64", 32, 3)])
def test_other_systems_are_refused(kernel, bits, machine):
    with pytest.raises(WattmeshError, match="not amd64, arm64 or armv7"):
        _ = board(kernel, bits, machine).architecture


@pytest.mark.parametrize("count", range(1, 7))
def test_any_two_beginnings_share_a_validator(count):
    inventory, allowed = inventory_of(count), []
    for size in range(count + 2):
        for reached in itertools.combinations(inventory.hosts, size):
            try:
                check_may_begin(inventory, reached)
            except WattmeshError:
                continue
            allowed.append(set(reached))
    assert set(inventory.hosts) in allowed
    assert all(one & other > {"operator"} for one, other in itertools.product(allowed, repeat=2))


def test_the_newest_record_wins_and_keeps_nodes_that_are_out_of_reach():
    inventory = inventory_of(3)
    old = begin_record(inventory, {"v0": member("v0", 1), "v1": member("v1", 2)}, AGGREGATOR)
    new = old.including([member("v2", 3)])
    texts = {"v0": old.model_dump_json(), "v1": new.model_dump_json(), "v2": None}
    assert existing_record(inventory, texts) == new
    assert [node.name for node in new.nodes] == ["v0", "v1", "v2"]
    assert new.including([member("v0", 1)]) is new
    assert new.obsolete(inventory, {"v0": member("v0", 1)}) == []


def test_a_host_that_is_no_validator_cannot_extend_the_list():
    inventory = inventory_of(1)
    record = begin_record(inventory, {"v0": member("v0", 1)}, AGGREGATOR)
    edited = record.including([member("stranger", 2)])
    assert (
        existing_record(inventory, {"v0": record.model_dump_json(), "home": edited.model_dump_json()})
        == record
    )


def test_a_hosts_former_key_is_obsolete():
    inventory = inventory_of(1)
    record = begin_record(inventory, {"v0": member("v0", 1)}, AGGREGATOR).including([member("v0", 2)])
    assert record.obsolete(inventory, {"v0": member("v0", 2)}) == [member("v0", 1)]


def test_two_chains_or_a_damaged_record_stop_the_run():
    inventory = inventory_of(2)
    texts = {
        name: begin_record(inventory, {name: member(name, number)}, AGGREGATOR).model_dump_json()
        for number, name in enumerate(["v0", "v1"])
    }
    with pytest.raises(WattmeshError, match=r"v0 on chain \d+; v1 on chain \d+"):
        existing_record(inventory, texts)
    with pytest.raises(WattmeshError, match=r"v1: /etc/wattmesh/cluster\.json is damaged"):
        existing_record(inventory, texts | {"v1": texts["v1"][:50]})


@pytest.mark.parametrize(
    ("count", "away", "spared"),
    [(4, 0, True), (4, 1, False), (4, 2, True), (5, 1, False), (7, 1, True), (7, 2, False), (1, 0, True)],
)
def test_no_restart_takes_the_chains_last_spare_validator(count, away, spared):
    chain = runpy.run_path(project_path("ansible") / "files" / "chain.py")
    names = [f"v{number}" for number in range(count)]
    node = SimpleNamespace(
        address=lambda: "v0", validators=lambda: set(names), absent=lambda _: names[1 : 1 + away]
    )
    if spared:
        assert chain["spare"](node, None) is None
    else:
        with pytest.raises(chain["NotYetError"], match="would halt the chain while v1"):
            chain["spare"](node, None)
