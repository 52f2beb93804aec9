"""The inventory's settings for pruning and for a change of rules, as they reach a host."""

import json

import pytest
from jinja2 import Environment, FileSystemLoader
from tests.deploy.test_decisions import member

from wattmesh.deploy import plans
from wattmesh.deploy.paths import project_path
from wattmesh.deploy.record import Record
from wattmesh.deploy.settings import Host, Variables
from wattmesh.devnet.genesis import make_genesis

NODE = member("v0", 1)


def host(**variables):
    return Host("v0", frozenset({"validators"}), "v0", Variables(**variables), None, None, None)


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
