"""The playbooks with a stock GoQuorum: QUORUM=path/to/geth make test-deploy ARGS='-m quorum tests/deploy'"""

import os
from pathlib import Path

import pytest
from tests.deploy.controller import Controller

pytestmark = [
    pytest.mark.quorum,
    pytest.mark.skipif("QUORUM" not in os.environ, reason="QUORUM does not name GoQuorum's geth."),
    pytest.mark.skipif(
        Path("/proc/self/uid_map").read_text().split()[2] == "1",
        reason="Docker does not run in the user namespace of `make test-quorum`. See this file's first line.",
    ),
]


def test_goquorum_is_deployed_extended_and_restarted(hosts, tmp_path):
    names = ["pi1", "pi2", "pi3", "pi4", "pi5"]
    for name in names:
        hosts.create(name)
    hosts.boot(*names)
    hosts.trust(*names)
    controller = Controller(hosts, tmp_path)
    controller.build()
    shared = hosts.login | {
        "wattmesh_wheelhouse": "/wheels",
        "wattmesh_goquorum": os.path.abspath(os.environ["QUORUM"]),
    }
    machines = {name: {"ansible_host": hosts.ip(name)} for name in names}
    validators = {name: machines[name] for name in names[:3]}
    inventory = {
        "all": {"vars": shared},
        "validators": {"hosts": validators},
        "monitor": {"hosts": {"pi5": machines["pi5"]}},
        "aggregator": {"hosts": {"pi5": {}}},
        "homes": {"hosts": {"pi5": {"wattmesh_home": {"meter": {"synthetic": {"seed": 1}}}}}},
    }
    assert len(controller.deploy(inventory)["validators"]) == 3
    assert hosts.rpc("pi1", "web3_clientVersion")["result"].startswith("Geth/")
    assert "error" in hosts.rpc("pi1", "istanbul_candidates", at=hosts.ip("pi5"))
    assert controller.deploy(inventory)["changed"] == 0

    validators["pi4"] = machines["pi4"]
    shared["wattmesh_node_memory_mb"] = 700
    outcome = controller.deploy(inventory)
    assert set(outcome["validators"]) == {outcome["hosts"][name]["node"] for name in validators}
    assert hosts.show("pi1", "wattmesh-node", "MemoryMax") == str(700 << 20)
    assert "chain_head_block" in hosts.http("pi1", outcome["metrics"][0])
