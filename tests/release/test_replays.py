"""The same recorded days give the same bills, in files that a reader of the release's can read."""

import pytest
from tests.release.install import only
from tests.release.losses import both, contents, lost_keys, lost_values
from tests.release.studies import lost_from_scenario, replay

pytestmark = pytest.mark.release

LIVE_SHARE = 0.001
"""A day of control carries a solver's last digits forward, so `live` may move by this share of the bill."""


def check_bills(released, present):
    assert released["foresight"] < released["live"] < released["shared"] < released["alone"]
    assert lost_values(released | {"live": None}, present | {"live": None}, tolerance=1e-6) == []
    assert present["live"] == pytest.approx(released["live"], rel=LIVE_SHARE)


@only("3e7044f")
def test_a_scenario_with_dated_prices_and_a_feeder_opens_whole(release, today, stored_replay, tmp_path):
    assert lost_from_scenario(release, today, stored_replay / "recorded", tmp_path) == []


@only("3e7044f")
def test_the_command_gives_the_same_bills_and_files(today, stored_replay, tmp_path):
    printed = replay(today, tmp_path)
    released, present = contents(stored_replay / "replayed"), contents(tmp_path / "replayed")
    assert lost_keys(released, present) == lost_keys(released["replay.json"], printed) == []
    check_bills(released["replay.json"]["bills"], printed["bills"])
    facts = ("scenario", "from", "to", "history_days", "on_chain", "clearings")
    assert lost_values({key: released["replay.json"][key] for key in facts}, present["replay.json"]) == []
    places = [{"time": row["time"], "home": row["home"]} for row in released["meters.csv"]]
    assert lost_values(places, present["meters.csv"]) == []


@only("3e7044f")
def test_python_returns_the_same(release, today, stored_replay, tmp_path):
    def values(install):
        folder = tmp_path / install.root.name
        return install.ask("python_replay", stored_replay, "recorded", folder) | {"saved": contents(folder)}

    released, present = both(values, release, today)
    assert released["meters"]["rows"]
    assert lost_keys(released, present) == []
    check_bills(released["bills"], present["bills"])
