"""The check notices damage. These tests run it on a copy of today's code in which names were changed."""

import json
import re
import shutil
from contextlib import closing

import pytest
import yaml
from tests.release.community import FIRST, reopened
from tests.release.install import NEWEST, OLDEST, Install, copy_of_today, only
from tests.release.live_community import OWNERS_ORDER
from tests.release.losses import lost_keys, lost_names, lost_values
from tests.release.studies import lost_from_scenario

pytestmark = pytest.mark.release

RENAMED = {
    "--keep": "a flag",
    "write_report": "a Python method",
    "wear_weight": "a scenario's key",
    "committed": "a field of an agent's stored plan",
}


@pytest.fixture(scope="module")
def damaged(tmp_path_factory):
    """It agrees with itself, as after a careless renaming, and its contracts compile to other code."""
    root = copy_of_today(tmp_path_factory.mktemp("damaged"))
    pattern, found = re.compile(rf"(?<![\w-])({'|'.join(RENAMED)})\b"), set()
    for path in root.rglob("*.py"):
        if names := pattern.findall(text := path.read_text("utf-8")):
            path.write_text(pattern.sub(r"\1_2", text), "utf-8")
            found.update(names)
    assert found == set(RENAMED)
    for path in root.rglob("artifacts/*.json"):
        compiled = json.loads(path.read_bytes())
        path.write_text(json.dumps(compiled | {"bytecode": "0x5b" + compiled["bytecode"][2:]}))
    with closing(Install(root)) as install:
        yield install


@only(NEWEST)
@pytest.mark.parametrize(
    ("surface", "loss"),
    [
        ("command_line", "wattmesh clock lost --keep"),
        ("python_names", "wattmesh.Result.write_report is gone"),
    ],
)
def test_a_removed_flag_or_name(release, damaged, tmp_path, surface, loss):
    assert loss in lost_names(release.ask(surface, tmp_path), damaged.ask(surface, tmp_path))


@only(NEWEST)
def test_a_removed_key_of_a_scenario(release, damaged, stored_study, tmp_path):
    with pytest.raises(AssertionError, match="wear_weight"):
        lost_from_scenario(release, damaged, stored_study / "generated", tmp_path)


@only(OLDEST)
def test_a_removed_field_of_an_agents_state(damaged, stored_community, tmp_path):
    with reopened(damaged, stored_community, tmp_path / "site") as site:
        status, _, messages = damaged.attempt(site.folder, "statement", "cedar.yaml", FIRST)
    assert status != 0
    assert re.search(r"plan\.json|digest differs", messages)


def test_the_audit_rests_on_the_kept_artifacts(release, damaged, stored_community, tmp_path):
    root = shutil.copytree(damaged.root, tmp_path / "forgetful")
    shutil.rmtree(next(root.rglob(f"artifacts/v{release.version}")))
    with reopened(damaged, stored_community, tmp_path / "site") as site, closing(Install(root)) as forgetful:
        assert site.json("audit", "--rpc", site.url)["ok"]
        status, output, _ = forgetful.attempt(tmp_path, "audit", "--rpc", site.url)
    assert status == 1
    assert "NOT FOLLOWED" in output


def test_the_stored_files_use_every_key_that_the_release_knows(
    release, stored_study, stored_replay, stored_community
):
    """Otherwise a key could be removed unnoticed."""
    scenarios = [path for folder in (stored_study, stored_replay) for path in folder.glob("*/scenario.yaml")]
    files = [stored_study / "inventory.yaml", *scenarios, *stored_community.folder.glob("*.yaml")]
    text = yaml.safe_dump([OWNERS_ORDER, *(yaml.safe_load(path.read_bytes()) for path in files)])
    known = release.ask("setting_keys", stored_study)
    assert {"open_hour", "trip_kwh", "defaults"} <= set(known)
    assert set(known) - set(re.findall(r"(\w+):", text)) == set()


def test_comparing_finds_what_is_gone_or_changed_and_allows_additions():
    released = {"homes": [{"bill": 1.5, "ok": True}], "rounds": 3}
    assert lost_values(released, released | {"more": 1}) == lost_keys(released, released | {"more": 1}) == []
    present = {"homes": [{"bill": 1.50000001, "ok": 1}]}
    assert lost_keys(released, present) == ["/homes[]/ok as bool", "/rounds", "/rounds as a number"]
    assert lost_values(released, present) == [
        "/rounds is gone",
        "/homes[0]/bill was 1.5, and is 1.50000001",
        "/homes[0]/ok was True, and is 1",
    ]
