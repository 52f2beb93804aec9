"""The life of one cluster, in order: each test begins where the one before it ended."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import pytest
from tests.deploy.controller import Controller
from tests.deploy.hosts import eventually
from tests.engine import run
from tests.engine.base import DEBIAN_12, DEBIAN_13
from tests.release.install import unpack

from wattmesh.deploy.schedule import LEAD_BLOCKS
from wattmesh_core.account import Signer

pytestmark = pytest.mark.deploy

NAMES = [f"pi{number}" for number in range(1, 8)]
KEYS = "/var/lib/wattmesh-node/geth/nodekey /var/lib/wattmesh-*/*.key"
PROCESSES = "systemctl show --property=Id,InvocationID 'wattmesh-*' | sort"
FILES = "find /etc/wattmesh /etc/systemd/system /opt/wattmesh -maxdepth 1 -printf '%p %T@\\n' | sort"
OFFICE = "runuser -u wattmesh-aggregator -- wattmesh aggregator {} /etc/wattmesh/aggregator.yaml {}"
# It fails unless the home's own sums equal the ledger's.
STATEMENT = "runuser -u wattmesh-agent -- wattmesh statement /etc/wattmesh/home.yaml {}"

BLOCKS = """runuser -u wattmesh-aggregator -- /opt/wattmesh/release-*/bin/python -c '
from pathlib import Path
from wattmesh.aggregator.operator import Call, Operator
operator = Operator(Path("/etc/wattmesh/aggregator.yaml"))
with operator.community() as community:
    for _ in range({block} - community.connection.block_number()):
        community.transact(operator.signer, Call("registry", "mayTransact", (operator.registry,)))
'"""
# Creation code that counts leading zeros, which only Osaka's rules can.
NEEDS_OSAKA = {"data": "0x60011e00"}


def home(seed, solar_kw, **devices):
    config = {"home": devices, "meter": {"synthetic": {"seed": seed, "solar_kw": solar_kw}}}
    return {"wattmesh_home": config, "wattmesh_home_funds": 100}


class Cluster:
    def __init__(self, hosts, folder):
        self.hosts, self.folder = hosts, folder
        self.controllers = [Controller(hosts, folder / "first")]
        self.controllers[0].build()
        self.keys, self.outdated = set(), []
        self.variables = {"wattmesh_wheelhouse": "/wheels"}
        market = {"clock_file": "/shared/clock.json", "tariff": {"energy_price": 0.25, "feed_in_price": 0.06}}
        self.groups = {
            "validators": {
                "pi1": {},
                "pi2": {"wattmesh_serve_rpc": True},
                "pi3": {"wattmesh_bandwidth_kbit": 250},
                "pi4": {},
            },
            "monitor": {"pi5": {}},
            "aggregator": {"pi5": {"wattmesh_aggregator": market, "wattmesh_pool_funds": 1000}},
            "homes": {
                "pi1": home(1, 6, battery={"capacity_kwh": 6.4}),
                "pi5": home(2, 0),
                "pi6": home(3, 1),
            },
        }

    @property
    def names(self):
        return sorted({name for group in self.groups.values() for name in group})

    @property
    def nodes(self):
        return [*self.groups["validators"], "pi5"]

    @property
    def inventory(self):
        everyone = {name: {"ansible_host": self.hosts.ip(name)} for name in self.names}
        shared = self.hosts.login | self.variables
        groups = {group: {"hosts": members} for group, members in self.groups.items()}
        return {"all": {"vars": shared, "hosts": everyone}, **groups}

    def deploy(self, *options, status=0):
        return self.controllers[-1].deploy(self.inventory, *options, status=status)

    def everywhere(self, command):
        return {name: self.hosts.sh(name, command, check=False) for name in self.names}

    def read_keys(self):
        found = self.everywhere(f"for key in {KEYS}; do cat $key; echo; done")
        return {name: text.split() for name, text in found.items()}

    def validators(self):
        return set(self.hosts.rpc("pi5", "istanbul_getValidators", "latest")["result"])

    def status(self):
        return json.loads(self.hosts.sh("pi5", "wattmesh status --rpc http://127.0.0.1:8545 --json"))

    def clock(self, *options):
        run(sys.executable, "-m", "wattmesh", "clock", self.hosts.shared / "clock.json", *options)


@pytest.fixture(scope="module")
def cluster(hosts, tmp_path_factory):
    made = Cluster(hosts, tmp_path_factory.mktemp("controllers"))
    # Before the hour at which a market opens.
    made.clock("--set", "2025-07-01T08:00Z")
    for name in NAMES:
        hosts.create(name, DEBIAN_13 if name in ("pi3", "pi5", "pi7") else DEBIAN_12)
    return made


def node_addresses(outcome, names):
    return {outcome["hosts"][name]["node"] for name in names}


def test_no_chain_begins_while_the_aggregators_host_key_is_unknown(cluster, hosts):
    hosts.boot(*NAMES)
    hosts.trust(*(name for name in NAMES if name != "pi5"))
    outcome = cluster.deploy(status=1)
    assert outcome["unreachable"] == ["pi5"]
    assert "Host key verification failed" in outcome["error"]
    assert "A new chain needs the aggregator" in outcome["error"]
    assert outcome["changed"] == 0
    assert set(cluster.everywhere("ls /etc/wattmesh /opt/wattmesh").values()) == {""}


def test_the_first_run_names_a_validator_that_is_off_and_begins_without_it(cluster, hosts):
    hosts.trust("pi5")
    hosts.halt("pi4")
    outcome = cluster.deploy(status=1)
    assert (outcome["unreachable"], outcome["failed"]) == (["pi4"], []), outcome["error"]
    assert "pi4 is unreachable" in outcome["error"]
    assert {host["status"] for name, host in outcome["hosts"].items() if name != "pi4"} == {"done"}
    assert cluster.validators() == node_addresses(outcome, ["pi1", "pi2", "pi3"])
    receipt = hosts.rpc("pi3", "eth_getTransactionReceipt", outcome["health"]["transaction"])["result"]
    assert receipt["status"] == "0x1"


def test_a_later_run_completes_it(cluster, hosts):
    genesis = hosts.sh("pi1", "cat /etc/wattmesh/genesis.json")
    hosts.boot("pi4")
    outcome = cluster.deploy()
    assert cluster.validators() == node_addresses(outcome, ["pi1", "pi2", "pi3", "pi4"])
    assert hosts.sh("pi4", "cat /etc/wattmesh/genesis.json") == genesis
    assert set(cluster.status()["members"]) == {
        outcome["hosts"][name]["account"] for name in cluster.groups["homes"]
    }


def test_a_second_run_changes_nothing_even_from_another_controller_that_must_type_a_password(cluster, hosts):
    password, rule = "correct-horse", "echo 'pi ALL=(ALL) {}ALL' >/etc/sudoers.d/pi"
    hosts.sh("pi3", f"echo pi:{password} | chpasswd; {rule.format('')}")
    before = cluster.everywhere(PROCESSES), cluster.everywhere(FILES), cluster.status()
    cluster.controllers.append(
        Controller(cluster.hosts, cluster.folder / "second", cluster.controllers[0].project)
    )
    controller = cluster.controllers[-1]
    try:
        outcome = controller.deploy_on_terminal(cluster.inventory, "Password for sudo on pi3: ", password)
    finally:
        hosts.sh("pi3", rule.format("NOPASSWD: "))
    assert password not in "".join(controller.printed)
    assert not any(password.encode() in path.read_bytes() for path in controller.files())
    assert outcome["changed"] == 0, outcome["hosts"]
    assert outcome["health"]["block"] > before[2]["block"]
    assert (cluster.everywhere(PROCESSES), cluster.everywhere(FILES)) == before[:2]
    assert cluster.status()["pool"] == before[2]["pool"] == 1000


def test_a_market_day_completes_and_settles(cluster, hosts):
    cluster.clock("--set", "2025-07-01T12:00Z")
    (day,) = eventually(
        lambda: [day for day in cluster.status()["days"] if day["waiting_for"] == "readings"], "agreement"
    )
    assert (day["date"], day["phase"], day["homes"]) == ("2025-07-02", "agreed", 3)
    assert day["round"] > 1
    cluster.clock("--advance", "36")
    eventually(lambda: cluster.status()["settled_days"] == 1, "settlement")
    assert cluster.status()["pool"] != 1000
    for name in cluster.groups["homes"]:
        assert "2025-07-02" in hosts.sh(name, STATEMENT.format("2025-07-02"))


def test_the_services_are_confined_and_were_never_killed(cluster, hosts):
    for name, service in [("pi1", "node"), ("pi1", "agent"), ("pi5", "aggregator")]:
        unit = f"wattmesh-{service}"
        process = f"/proc/{hosts.show(name, unit, 'MainPID')}"
        assert hosts.sh(name, f"stat --format=%U {process}") == unit
        status = hosts.sh(name, f"cat {process}/status")
        assert "NoNewPrivs:\t1" in status
        assert "CapBnd:\t0000000000000000" in status
        assert hosts.show(name, unit, "NRestarts") == "0"
    for name, service in [("pi1", "agent"), ("pi5", "aggregator")]:
        assert hosts.sh(name, f"readlink /var/lib/wattmesh-{service}/state/health.json").startswith(
            "/dev/shm/"
        )
    limits = [int(hosts.show("pi1", f"wattmesh-{service}", "MemoryMax")) for service in ("node", "agent")]
    assert sum(limits) <= 448 << 20
    assert set(hosts.sh("pi5", f"stat --format=%a {KEYS}").split()) == {"600"}


def test_only_the_chosen_nodes_listen_on_the_network(cluster, hosts):
    answering = [name for name in cluster.nodes if hosts.rpc("pi6", "eth_chainId", at=hosts.ip(name))]
    assert answering == ["pi2", "pi5"]
    refusal = hosts.rpc("pi6", "istanbul_propose", "0x" + "11" * 20, True, at=hosts.ip("pi2"))
    assert "not permitted" in refusal["error"]["message"]
    assert "wattmesh_validators_present 4" in hosts.http("pi6", f"http://{hosts.ip('pi5')}:6060/metrics")
    assert hosts.http("pi6", f"http://{hosts.ip('pi2')}:6060/metrics") == ""


def test_the_cap_and_the_node_survive_a_reboot(hosts):
    assert "rate 250Kbit" in hosts.sh("pi3", "tc qdisc show dev eth0")
    hosts.halt("pi3")
    hosts.boot("pi3")
    eventually(lambda: "rate 250Kbit" in hosts.sh("pi3", "tc qdisc show dev eth0"), "the cap")
    eventually(lambda: (hosts.rpc("pi3", "net_peerCount") or {}).get("result") == "0x4", "its peers")


def test_a_service_waits_until_the_clock_is_set(hosts):
    # timesyncd does not run in a container, so the test leaves its marks.
    hosts.sh("pi3", "systemctl stop wattmesh-node; mkdir /run/systemd/timesync")
    hosts.sh("pi3", "systemctl start --no-block wattmesh-node; sleep 4")
    assert hosts.show("pi3", "wattmesh-node", "SubState") == "start-pre"
    hosts.sh("pi3", "touch /run/systemd/timesync/synchronized")
    eventually(lambda: (hosts.rpc("pi3", "net_peerCount") or {}).get("result") == "0x4", "its peers")


def test_an_inventory_edit_adds_a_home_and_a_validator_and_lifts_the_cap(cluster, hosts):
    running = {name: hosts.show(name, "wattmesh-node", "InvocationID") for name in cluster.nodes}
    cluster.groups["validators"] |= {"pi3": {}, "pi7": {}}
    cluster.groups["homes"]["pi7"] = home(4, 3)
    hosts.sh("pi6", "systemctl disable --now wattmesh-agent")
    # From here on, the aggregator's key is not the one that the genesis names.
    hosts.sh("pi5", OFFICE.format("replace-key", ""))
    outcome = cluster.deploy()
    assert cluster.validators() == node_addresses(outcome, ["pi1", "pi2", "pi3", "pi4", "pi7"])
    assert outcome["hosts"]["pi7"]["account"] in cluster.status()["members"]
    assert {name: hosts.show(name, "wattmesh-node", "InvocationID") for name in running} == running
    assert "tbf" not in hosts.sh("pi3", "tc qdisc show dev eth0")
    assert hosts.is_active("pi6", "wattmesh-agent")


def test_an_upgrade_stops_at_the_first_node_that_does_not_start(cluster, hosts):
    cluster.controllers[-1].become_release("99.0.0")
    cluster.controllers[-1].build()
    running = {name: hosts.show(name, "wattmesh-node", "InvocationID") for name in cluster.nodes}
    folder = "/run/systemd/system/wattmesh-node.service.d"
    cluster.everywhere(f"mkdir {folder}; printf '[Service]\\nExecStartPre=false\\n' >{folder}/broken.conf")
    (failed,) = cluster.deploy(status=1)["failed"]
    del running[failed]
    assert {name: hosts.show(name, "wattmesh-node", "InvocationID") for name in running} == running
    cluster.everywhere(f"rm -r {folder}; systemctl daemon-reload")
    eventually(lambda: hosts.rpc(failed, "eth_chainId"), f"the node on {failed}")
    cluster.outdated = list(running)


def test_a_rolling_upgrade_loses_nothing_while_blocks_continue(cluster, hosts, tmp_path):
    keys, before, signer = cluster.read_keys(), cluster.status(), Signer()
    raw = signer.sign(before["chain_id"], 0, 21_000, signer.address, b"")
    assert "permit" in hosts.rpc("pi5", "eth_sendRawTransaction", f"0x{raw.hex()}")["error"]["message"]
    hosts.sh("pi5", OFFICE.format("admit", signer.address))
    signer.save(tmp_path / "key")

    urls = [f"http://{hosts.ip(name)}:8545" for name in ("pi5", "pi2")]
    command = [
        *hosts.engine.inside,
        sys.executable,
        Path(__file__).with_name("stream.py"),
        tmp_path / "key",
        *urls,
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as sender:
        assert sender.stdout.readline() == "sending\n"
        outcome = cluster.deploy()
        stream = json.loads(sender.communicate()[0])

    assert any(signer.address in warning for warning in outcome["warnings"])
    last = stream["last"]
    for name in cluster.nodes:
        assert "/v99.0.0/" in hosts.rpc(name, "web3_clientVersion")["result"]
        receipt = eventually(
            lambda name=name: hosts.rpc(name, "eth_getTransactionReceipt", last["transactionHash"])["result"],
            f"the last transaction on {name}",
        )
        assert receipt["blockHash"] == last["blockHash"]
        count = hosts.rpc(name, "eth_getTransactionCount", signer.address, "latest")["result"]
        assert int(count, 16) == stream["sent"]
    # The containers share this machine's monotonic clock.
    outages = sorted(
        [
            int(hosts.show(name, "wattmesh-node", f"Active{end}TimestampMonotonic")) / 1e6
            for end in ("Exit", "Enter")
        ]
        for name in cluster.outdated
    )
    assert len(outages) == 5
    for (stopped, started), (next_stopped, _) in itertools.pairwise(outages):
        assert stream["committed"][0][0] < stopped < started < next_stopped
        assert len({count for at, count in stream["committed"] if stopped < at < next_stopped}) > 1
    assert cluster.read_keys() == keys
    assert cluster.status()["settled_days"] == before["settled_days"] == 1
    assert hosts.sh("pi1", "cd /opt/wattmesh; ls | cut -d- -f1").split() == ["libraries", "node", "release"]
    assert hosts.sh("pi6", "cat /opt/wattmesh/release-*/wattmesh_agent/release.py") == "VERSION = '99.0.0'"


def test_prune_votes_out_a_validator_that_left_the_inventory(cluster, hosts):
    cluster.keys = {key for keys in cluster.read_keys().values() for key in keys}
    del cluster.groups["validators"]["pi7"]
    # It is deleted as an earlier version only if its name is not taken for a template.
    hosts.sh("pi2", "touch '/opt/wattmesh/{{ 6 * 7 }}'")
    outcome = cluster.deploy("--prune")
    assert "{{" not in hosts.sh("pi2", "ls /opt/wattmesh")
    assert cluster.validators() == node_addresses(outcome, ["pi1", "pi2", "pi3", "pi4"])
    assert hosts.ip("pi7") not in hosts.sh("pi1", "cat /etc/wattmesh/nodes.json")
    assert not hosts.is_active("pi7", "wattmesh-node")
    assert hosts.is_active("pi7", "wattmesh-agent")


def test_no_key_left_its_host(cluster):
    assert len(cluster.keys) == 6 + 4 + 1
    assert {len(key) for key in cluster.keys} == {64}
    printed = "".join(text for controller in cluster.controllers for text in controller.printed)
    assert "public_key" in printed
    journals = cluster.everywhere("journalctl --no-pager; cat /etc/wattmesh/* /etc/systemd/system/wattmesh-*")
    assert "Started wattmesh-node" in journals["pi1"]
    texts = [text.encode() for text in (printed, *journals.values())]
    texts += [path.read_bytes() for controller in cluster.controllers for path in controller.files()]
    for key in cluster.keys:
        assert not any(key.encode() in text.lower() or bytes.fromhex(key) in text for text in texts)


def test_reset_needs_its_confirmation(cluster, hosts):
    keys = cluster.read_keys()
    refused = cluster.controllers[-1].run(cluster.inventory, "--reset")
    assert refused.returncode == 2
    assert "--yes" in refused.stderr
    assert cluster.read_keys() == keys

    cluster.deploy("--reset", "--yes", "--only", "pi7")
    assert cluster.read_keys() == keys | {"pi7": []}
    cluster.deploy("--reset", "--yes")
    left = "find /etc /opt /var/lib /usr/local -maxdepth 4 -name 'wattmesh*'; grep wattmesh /etc/passwd"
    assert set(cluster.everywhere(left).values()) == {""}
    assert hosts.rpc("pi1", "eth_chainId") is None


def test_a_cluster_of_the_first_release_upgrades_between_agreement_and_bill(cluster, hosts):
    cluster.groups["validators"] = {"pi1": {}, "pi2": {"wattmesh_serve_rpc": True}, "pi4": {}}
    cluster.groups["homes"] = {"pi1": home(1, 6), "pi5": home(2, 0), "pi6": home(3, 1)}
    release = Controller(hosts, cluster.folder / "release", unpack("1d024c9"))
    release.build()
    cluster.clock("--set", "2025-08-01T12:00Z")
    release.deploy(cluster.inventory)

    def agreed():
        return [day["date"] for day in cluster.status()["days"] if day["waiting_for"] == "readings"]

    eventually(lambda: agreed() == ["2025-08-02"], "agreement")
    keys, before = cluster.read_keys(), cluster.status()
    assert "version" not in before

    cluster.deploy()
    after = cluster.status()
    assert (after["version"], after["registry"], after["members"]) == (
        1,
        before["registry"],
        before["members"],
    )
    assert cluster.read_keys() == keys
    assert all("/v99.0.0/" in hosts.rpc(name, "web3_clientVersion")["result"] for name in cluster.nodes)
    cluster.clock("--advance", "24")
    eventually(lambda: "2025-08-03" in agreed(), "the next agreement")
    cluster.clock("--advance", "36")
    eventually(lambda: cluster.status()["settled_days"] >= 2, "settlement")
    for name, day in itertools.product(cluster.groups["homes"], ["2025-08-02", "2025-08-03"]):
        assert day in hosts.sh(name, STATEMENT.format(day))


def test_a_change_of_rules_at_a_block_that_has_passed_is_refused_with_nothing_written(cluster):
    before = cluster.everywhere(PROCESSES), cluster.everywhere(FILES)
    cluster.variables["wattmesh_osaka_block"] = cluster.status()["block"]
    refused = cluster.controllers[-1].run(cluster.inventory)
    assert refused.returncode == 2
    assert "but the chain is at block" in refused.stderr
    assert (cluster.everywhere(PROCESSES), cluster.everywhere(FILES)) == before


def test_a_scheduled_change_of_rules_takes_effect(cluster, hosts):
    block = cluster.variables["wattmesh_osaka_block"] = cluster.status()["block"] + LEAD_BLOCKS + 20
    cluster.groups["validators"]["pi4"] = {"wattmesh_retain_days": 30}
    cluster.deploy()
    assert "error" in hosts.rpc("pi5", "eth_call", NEEDS_OSAKA, "latest")
    hosts.sh("pi5", BLOCKS.format(block=block))
    for name in cluster.nodes:
        eventually(lambda name=name: int(hosts.rpc(name, "eth_blockNumber")["result"], 16) >= block, "blocks")
        assert hosts.rpc(name, "eth_call", NEEDS_OSAKA, "latest").get("result") == "0x"


def test_every_host_comes_back_from_a_power_cut_even_with_a_genesis_that_its_node_refuses(cluster, hosts):
    hosts.sh("pi1", """sed -i -E 's/"osakaBlock": [0-9]+/"osakaBlock": 1/' /etc/wattmesh/genesis.json""")
    hosts.engine.docker("kill", *cluster.names)
    hosts.boot(*cluster.names)
    for name, service in [("pi5", "aggregator"), *((name, "agent") for name in cluster.groups["homes"])]:
        command = f"wattmesh health /var/lib/wattmesh-{service}/state --chain"
        eventually(
            lambda name=name, command=command: hosts.sh(name, command, check=False), f"{name}'s {service}"
        )
    assert "the rules changed at block" in hosts.sh("pi1", "journalctl --unit=wattmesh-node")
    block = cluster.status()["block"] + 3
    hosts.sh("pi5", BLOCKS.format(block=block))
    for name in cluster.nodes:
        eventually(lambda name=name: int(hosts.rpc(name, "eth_blockNumber")["result"], 16) >= block, "blocks")
        assert hosts.show(name, "wattmesh-node", "NRestarts") == "0"
    assert set(cluster.everywhere("systemctl list-units --failed --no-legend 'wattmesh-*'").values()) == {""}
