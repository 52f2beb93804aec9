"""contracts/tools/compile.py, on the real compiler."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.solc

SCRIPT = Path(__file__).resolve().parents[2] / "contracts" / "tools" / "compile.py"
ARTIFACTS = "agents/wattmesh_core/chain/artifacts"
COUNTER = "contract Counter { uint256 public count; function add() external { count += 1; } }"


def write(root, name, body):
    path = root / "contracts" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"// SPDX-License-Identifier: MIT\npragma solidity 0.8.39;\n{body}\n")


def compile_in(root, *options):
    return subprocess.run([sys.executable, SCRIPT, "--root", root, *options], capture_output=True, text=True)


def test_only_deployable_contracts_get_artifacts_and_the_check_follows_their_code(tmp_path):
    write(tmp_path, "Counter.sol", COUNTER + " interface I { function f() external; } library L {}")
    write(tmp_path, "lib/Inner.sol", COUNTER.replace("Counter", "Inner"))
    write(tmp_path, "Probe.sol", 'import {Counter} from "./Counter.sol"; contract Probe is Counter {}')
    assert compile_in(tmp_path).returncode == 0
    made = {path.relative_to(tmp_path).as_posix(): path.read_text() for path in tmp_path.rglob("*.json")}
    assert set(made) == {f"{ARTIFACTS}/Counter.json", f"{ARTIFACTS}/Probe.json"}
    assert set(json.loads(made[f"{ARTIFACTS}/Counter.json"])) == {"abi", "bytecode"}

    write(tmp_path, "Counter.sol", "// Only a comment is new.\n" + COUNTER)
    assert compile_in(tmp_path, "--check").returncode == 0

    write(tmp_path, "Counter.sol", COUNTER.replace("+= 1", "+= 2"))
    (tmp_path / "contracts/Probe.sol").unlink()
    stale = compile_in(tmp_path, "--check")
    assert stale.returncode == 1
    for name, text in made.items():
        assert name in stale.stderr
        assert (tmp_path / name).read_text() == text


def test_compiling_leaves_the_released_artifacts_alone(tmp_path):
    write(tmp_path, "Counter.sol", COUNTER)
    kept = tmp_path / ARTIFACTS / "v1" / "Counter.json"
    kept.parent.mkdir(parents=True)
    kept.write_text("as released")
    assert compile_in(tmp_path).returncode == 0
    assert kept.read_text() == "as released"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("contract A { function f() external pure { uint256 unused; } }", "Unused local variable"),
        ("contract A { function f() external { nothing(); } }", "Undeclared identifier"),
        ('import "./Absent.sol";', "Absent.sol"),
        (
            f'contract A {{ string public constant TEXT = "{random.Random(0).randbytes(12_500).hex()}"; }}',
            "24576 bytes",
        ),
    ],
    ids=["warning", "error", "import", "size"],
)
def test_a_faulty_contract_fails_the_build(tmp_path, body, message):
    write(tmp_path, "A.sol", body)
    result = compile_in(tmp_path)
    assert result.returncode == 1
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(tmp_path.rglob("*.json"))
