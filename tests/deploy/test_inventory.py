"""Bad inventories are refused before any connection. A stand-in for ssh records each attempt at one."""

import json
import os

import pytest
from click.testing import CliRunner

from wattmesh.cli import cli
from wattmesh.deploy.inventory import read_inventory

GOOD = """\
validators:
  vars:
    wattmesh_serve_rpc: true
  hosts:
    pi1: {ansible_host: 127.0.0.11}
    pi2: {ansible_host: 127.0.0.12}
aggregator:
  hosts:
    pi1:
      wattmesh_aggregator:
        timezone: Europe/Madrid
homes:
  hosts:
    pi3:
      ansible_host: 127.0.0.13
      wattmesh_home:
        meter: {synthetic: {seed: 1}}
        home:
          battery: {capacity_kwh: 6.4}
"""


@pytest.fixture
def calls(tmp_path, monkeypatch):
    log = tmp_path / "calls"
    log.touch()
    for name in ("ssh", "sftp", "scp"):
        (tmp_path / name).write_text(
            f'#!/bin/sh\necho "$@" >>{log}\necho "the stand-in refuses" >&2\nexit 255\n'
        )
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return log


def deploy(text, *options):
    with open("hosts.yaml", "w") as file:
        file.write(text)
    return CliRunner().invoke(cli, ["deploy", "hosts.yaml", *options])


def sample():
    return CliRunner().invoke(cli, ["deploy", "--sample"]).stdout


def test_the_unedited_sample_is_refused(calls):
    result = deploy(sample())
    assert result.exit_code == 2
    line = sample().splitlines().index("    validator-1.invalid:") + 1
    assert f"hosts.yaml:{line}: validator-1.invalid: this is a placeholder. Replace it" in result.stderr
    assert calls.read_text() == ""


def test_the_sample_with_names_has_the_papers_shape(calls, tmp_path):
    (tmp_path / "hosts.yaml").write_text(sample().replace(".invalid:", "-pi:"))
    inventory = read_inventory(tmp_path / "hosts.yaml")
    assert [len(inventory.group(name)) for name in ("validators", "homes", "monitor")] == [5, 5, 1]
    assert inventory.warnings == []
    assert inventory.hosts["home-2-pi"].home["timezone"] == "Europe/Madrid"
    assert calls.read_text() == ""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("127.0.0.13", "pi.invalid", ":14: pi3: this is a placeholder"),
        ("127.0.0.13", "127.0.0.12", ":14: pi3: this is the same machine as pi2"),
        ("    pi2:", "    pi1:", ":6: the key 'pi1' is already on line 5"),
        ("homes:", "home:", ":14: pi3: the group `home` is no role. Did you mean 'homes'?"),
        ("homes:\n  hosts:", "homes:\n  host:", "Ansible cannot read this as an inventory"),
        ("homes:", "    pi2:\nhomes:", ":6: pi2: pi1 is the aggregator already"),
        ("homes:", "monitor: {hosts: {pi2: }}\nhomes:", "pi2: a validator cannot be in `monitor`"),
        ("\naggregator:", "\nrack:", "the group `aggregator` has no host"),
        ("rpc: true", "rpc: false", ":14: pi3: it runs no node, and no node serves RPC"),
        ("serve_rpc: true", "address: 192.0.2.1", ":3: pi2: wattmesh_address: pi1 has it too"),
        ("serve_rpc", "serves_rpc", ":3: pi1: wattmesh_serves_rpc: unknown key. Did you mean"),
        (
            "serve_rpc: true",
            "serve_rpc: true\n    wattmesh_retain_days: 30",
            ":4: pi1: wattmesh_retain_days: no host",
        ),
        (
            "127.0.0.12",
            "127.0.0.12, wattmesh_retain_days: 30",
            ":6: pi2: wattmesh_retain_days: only pi1 would",
        ),
        ("127.0.0.12", "127.0.0.12, wattmesh_osaka_block: 9", ":6: pi2: wattmesh_osaka_block: differs from"),
        (
            "timezone: Europe/Madrid",
            "page: {port: 8545}",
            ":10: pi1: wattmesh_aggregator: the page and the node",
        ),
        ("serve_rpc: true", "agent_memory_mb: 64", ":3: pi1: wattmesh_agent_memory_mb: is 64, but must"),
        ("6.4", "-1", ":19: pi3: wattmesh_home: home.battery.capacity_kwh: is -1, but must"),
        ("Europe/Madrid", "Europe/Madird", ":11: pi1: wattmesh_aggregator: timezone:"),
        ("timezone: Europe/Madrid", "key_file: my.key", "the deployment sets `key_file`"),
        ("127.0.0.12", "127.0.0.12, wattmesh_goquorum: ssh", ":6: pi2: wattmesh_goquorum: the two kinds"),
    ],
)
def test_an_inconsistent_inventory_is_refused_with_its_place(calls, old, new, message):
    assert GOOD.count(old) == 1
    result = deploy(GOOD.replace(old, new))
    assert result.exit_code == 2
    assert message in result.stderr
    assert calls.read_text() == ""


def test_reset_connects_to_nothing_without_confirmation(calls):
    result = deploy(GOOD, "--reset")
    assert result.exit_code == 2
    assert "Add --yes" in result.stderr
    assert calls.read_text() == ""


def test_a_good_inventory_reaches_ssh_with_host_key_checking_on(calls):
    result = deploy(GOOD, "--json")
    assert result.exit_code == 1
    assert json.loads(result.stdout)["unreachable"] == ["pi1", "pi2", "pi3"]
    assert "pi3 is unreachable" in result.stderr
    assert "127.0.0.13" in calls.read_text()
    assert "StrictHostKeyChecking" not in calls.read_text()
