"""What the playbooks and the compose devnet run to enrol homes, on a devnet."""

import json
import re
import sys

import pytest
from tests.engine import run
from tests.engine.host import CHECKOUT

from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.members import membership
from wattmesh.aggregator.operator import Operator
from wattmesh.compose.inside import enrol
from wattmesh.devnet import Devnet
from wattmesh_core.account import Signer
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.postings import balances


@pytest.fixture(scope="module")
def devnet():
    with Devnet.start(1) as started:
        yield started


@pytest.fixture
def config(devnet, tmp_path):
    Signer().save(tmp_path / "aggregator.key")
    path = tmp_path / "aggregator.yaml"
    path.write_text(json.dumps({"rpc": devnet.rpc, "key_file": "aggregator.key", "state_dir": "state"}))
    return path


def run_as_role(role, config, funds=None):
    tasks = (CHECKOUT / "ansible/roles" / role / "tasks/main.yml").read_text()
    (words,) = re.findall(r"(-m wattmesh\..*) /etc/wattmesh/aggregator\.yaml", tasks)
    return json.loads(run(sys.executable, *words.split(), config, input=json.dumps(funds)).stdout)


def test_the_playbooks_enrol_once_and_commit_a_transaction(config):
    home = Signer().address
    funds = {"pool": 10, home: 2.5}
    assert run_as_role("aggregator", config, funds) == {"changed": True, "members": [home]}
    assert run_as_role("aggregator", config, funds) == {"changed": False, "members": [home]}
    assert run_as_role("health", config)["block"] > 0


def test_the_playbooks_neither_admit_a_leaver_again_nor_fund_a_new_key_twice(devnet, config):
    config.write_text(json.dumps(json.loads(config.read_text()) | {"version": 2}))
    leaver, old, new = (Signer().address for _ in range(3))
    run_as_role("aggregator", config, {leaver: 5, old: 5})
    operator = Operator(config)
    membership.admit(operator, [Member(address=leaver), Member(address=old)])
    operator.remove([leaver])
    membership.move(operator, old, new)
    assert run_as_role("aggregator", config, {leaver: 5, new: 5}) == {"changed": False, "members": [new]}
    with community_at(devnet.rpc, operator.registry) as community:
        assert balances(community, [old, new]) == [0, 5 * TOKEN]


def test_the_enrol_container_admits_and_funds_each_home(devnet, config, tmp_path, monkeypatch):
    home, registry = Signer().address, tmp_path / "registry"
    (tmp_path / "home-1.yaml").touch()
    (tmp_path / "home-1").write_text(home)
    for name, path in {
        "AGGREGATOR": config,
        "CONFIGS": tmp_path,
        "ROSTER": tmp_path,
        "REGISTRY": registry,
    }.items():
        monkeypatch.setattr(enrol, name, path)
    enrol.enrol_homes()
    with community_at(devnet.rpc, registry.read_text()) as community:
        assert list(community.read("registry", "members")) == [home]
        assert community.read("token", "balanceOf", home) == 100_000 * TOKEN
