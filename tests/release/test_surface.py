"""Every command, flag, Python name and contract call of the release is still there."""

import json
import re
import subprocess

import pytest
from eth_utils.abi import collapse_if_tuple
from tests.release.losses import both, lost_names

pytestmark = pytest.mark.release


@pytest.mark.parametrize(
    ("surface", "name", "sample"),
    [
        ("command_line", "wattmesh bench chain", "--no-baseline"),
        ("python_names", "wattmesh.devnet.Devnet.start", "observers="),
        ("python_names", "wattmesh.import_meters", "first_day="),
    ],
    ids=["commands", "devnet", "python"],
)
def test_names_and_arguments(release, today, tmp_path, surface, name, sample):
    released, present = both(lambda install: install.ask(surface, tmp_path), release, today)
    assert sample in released[name]["offers"]
    assert lost_names(released, present) == []


def node_help(install, *flags):
    """With --help, the node reads the flags before it and starts nothing."""
    return subprocess.run([install.node, *flags, "--help"], capture_output=True, text=True, timeout=60)


@pytest.mark.usefixtures("older_node")
def test_the_nodes_flags(release, today):
    """GoQuorum's flags are not in the help, so the words in the source's strings are tried as well."""
    folder = release.root / "quorum-patches" / "cmd" / "wattmesh-node"
    source = "".join(path.read_text("utf-8") for path in folder.glob("*.go") if "_test" not in path.name)
    text = " ".join([node_help(release).stdout, *re.findall(r'"(.*?)"', source)])
    words = sorted(set(re.findall(r"[a-z][a-z0-9.-]+[a-z0-9]", text)))
    known = [word for word in words if "not defined" not in node_help(release, f"--{word}=1").stderr]
    assert {"datadir", "http.port", "gcmode"} <= set(known)

    def accepts(install, flag):
        return node_help(install, flag).returncode == 0

    spellings = ([f"--{word}={value}" for value in ("1", "1s", "127.0.0.1")] for word in known)
    accepted = [next((flag for flag in flags if accepts(release, flag)), None) for flags in spellings]
    assert [flag for flag in accepted if flag and not accepts(today, flag)] == []


def test_the_nodes_commands(release, today, stored_community, tmp_path):
    devnet = stored_community.folder / ".wattmesh" / "devnet"

    def run(install, *words):
        return subprocess.run([install.node, *words], capture_output=True, text=True, check=True).stdout

    assert run(today, "version").startswith("wattmesh-node/v")
    run(today, "init", "--datadir", tmp_path, devnet / "genesis.json")
    assert run(today, "key", "--datadir", tmp_path) == run(release, "key", "--datadir", tmp_path)


def artifacts(folder):
    return {path.stem: json.loads(path.read_bytes()) for path in folder.glob("*.json")}


def calls(compiled):
    """A contract's functions, events and errors, as a caller's encoder and decoder see them."""

    def types(fields):
        return ",".join(collapse_if_tuple(field) + " indexed" * field.get("indexed", 0) for field in fields)

    offers = [
        f"{item['type']} {item['name']}({types(item['inputs'])}) ({types(item.get('outputs', ()))})"
        + " read-only" * (item.get("stateMutability") in ("view", "pure"))
        for item in compiled["abi"]
        if "name" in item
    ]
    return {"offers": offers, "requires": []}


def test_contract_calls(release, today):
    released, present = (
        {name: calls(compiled) for name, compiled in artifacts(install.artifacts).items()}
        for install in (release, today)
    )
    assert "function balanceOf(address) (uint256) read-only" in released["EnergyToken"]["offers"]
    assert lost_names(released, present) == []


def test_the_kept_artifacts_are_the_released_ones(release, today):
    """A version's folder holds the contracts that it added or changed."""
    kept = {}
    for version in range(1, release.version + 1):
        kept |= artifacts(today.artifacts / f"v{version}")
    assert kept == artifacts(release.artifacts) != {}
