"""The inventory's settings for pruning and for a change of rules, as they reach a host."""

import json
from pathlib import Path

import pytest
from jinja2 import Environment, FileSystemLoader
from tests.deploy.test_decisions import member

from wattmesh.deploy import plans
from wattmesh.deploy.archive import check_archive
from wattmesh.deploy.inventory import Inventory
from wattmesh.deploy.paths import project_path
from wattmesh.deploy.record import Record
from wattmesh.deploy.schedule import check_schedule
from wattmesh.deploy.settings import Host, Variables
from wattmesh.deploy.survey import NodeState, Survey
from wattmesh.devnet.genesis import make_genesis
from wattmesh_core.errors import WattmeshError

NODE = member("v0", 1)


def host(name="v0", **variables):
    return Host(name, frozenset({"validators"}), name, Variables(**variables), None, None, None)


def record():
    genesis = make_genesis([NODE.address], 7, aggregator=NODE.address)
    return Record(serial=1, goquorum=False, genesis=genesis, nodes=(NODE,))


@pytest.mark.parametrize("days", [None, 30])
def test_a_node_prunes_only_when_told(days):
    software = {"commands": {"wattmesh-node": "wattmesh-node"}}
    node = plans._node(host(wattmesh_retain_days=days), software, record(), NODE)
    templates = Environment(loader=FileSystemLoader(project_path("ansible") / "templates"), trim_blocks=True)
    unit = templates.get_template("wattmesh-node.service.j2").render(host_plan={"node": node}, group_names=[])
    assert ("\\\n  --retain 30 \\\n" in unit) == ("--retain" in unit) == bool(days)


@pytest.mark.parametrize(("begun", "asked", "written"), [(None, None, None), (None, 500, 500), (0, 500, 0)])
def test_only_a_chain_that_began_under_shanghai_can_be_scheduled(begun, asked, written):
    chain = record()
    if begun is None:
        del chain.genesis["config"]["osakaBlock"]
    files = plans._files(host(wattmesh_osaka_block=asked), chain)
    assert json.loads(files["genesis.json"])["config"].get("osakaBlock") == written
    assert json.loads(files["cluster.json"])["genesis"]["config"].get("osakaBlock") == begun


def survey(head=None, osaka_block=None, *, pruned=False, prunes=False):
    node = None if head is None else NodeState(head=head, osaka_block=osaka_block, pruned=pruned)
    return Survey.model_construct(node=node, has_chain=head is not None, prunes=prunes)


def schedule(wanted, *nodes):
    """Each of `nodes` is a head and a block of change, or None for a host that is out of reach."""
    names = [f"v{number}" for number in range(len(nodes))]
    inventory = Inventory(
        Path("hosts.yaml"), {name: host(name, wattmesh_osaka_block=wanted) for name in names}
    )
    chain = record().listing([member(name, number) for number, name in enumerate(names)])
    del chain.genesis["config"]["osakaBlock"]
    surveys = {name: survey(*node) for name, node in zip(names, nodes, strict=True) if node is not None}
    return check_schedule(inventory, chain, surveys)


@pytest.mark.parametrize(
    ("wanted", "nodes"),
    [
        pytest.param(None, [(500,), None], id="no change"),
        pytest.param(600, [(500,), (499,)], id="ahead"),
        pytest.param(None, [(500, 600), (500, 600)], id="cancelled"),
        pytest.param(510, [(500, 510), (500,), None], id="half done"),
        pytest.param(400, [(500, 400), (399,), (0,)], id="for nodes that were away"),
        pytest.param(400, [(500, 400), (200, 300)], id="moved while one was away"),
        pytest.param(900, [(), ()], id="no node runs"),
    ],
)
def test_a_change_of_rules_that_every_node_can_take_is_let_through(wanted, nodes):
    assert schedule(wanted, *nodes) == {}


@pytest.mark.parametrize(
    ("wanted", "nodes", "message"),
    [
        (400, [(500,), (0,)], "is 400, but the chain is at block 500 already.*such as 2500"),
        (599, [(500,), (500,)], "is 599, but the chain is at block 500"),
        (500, [(499, 500), (500,)], "is 500, but the chain is at block 500"),
        (None, [(500, 500), (499, 500)], "the rules changed at block 500"),
        (9000, [(500, 400), (500, 400)], "the rules changed at block 400"),
        (9000, [(500, 510), (500, 510)], "at block 510, which is too near to move"),
        (9000, [(500,), None], "v1 would be left out"),
    ],
)
def test_any_other_is_refused(wanted, nodes, message):
    with pytest.raises(WattmeshError, match=message):
        schedule(wanted, *nodes)


@pytest.mark.parametrize(("wanted", "most", "odd"), [(400, 400, None), (400, 400, 300), (9000, None, 300)])
def test_a_node_that_went_on_under_other_rules_than_most_fails_alone(wanted, most, odd):
    problems = schedule(wanted, (500, most), (450, odd), (500, most))
    assert list(problems) == ["v1"]
    assert "has blocks under other rules" in problems["v1"]


PRUNING = Inventory(
    Path("hosts.yaml"), {"v0": host(wattmesh_retain_days=30), "v1": host("v1"), "v2": host("v2")}
)


@pytest.mark.parametrize("second", [None, survey(), survey(700), survey(1000, pruned=True)])
def test_no_node_begins_to_prune_until_two_others_have_the_whole_chain(second):
    surveys = {"v0": survey(1000), "v1": survey(999)}
    assert check_archive(PRUNING, surveys | {"v2": survey(1000)}) == []
    with pytest.raises(WattmeshError, match="v0 would begin to prune, but v2 cannot show the whole chain"):
        check_archive(PRUNING, surveys | ({"v2": second} if second else {}))


def test_a_lost_archive_can_be_replaced_and_one_that_has_pruned_is_named():
    surveys = {"v0": survey(1000, pruned=True, prunes=True), "v1": survey(1000)}
    assert check_archive(PRUNING, surveys | {"v2": survey()}) == []
    (warning,) = check_archive(PRUNING, surveys | {"v2": survey(1000, pruned=True)})
    assert warning.startswith("v2: its node has pruned before")
