"""A community that the release ran goes on under today's node and services, as it would under the release."""

import json

import pytest
from tests.release import rpc
from tests.release.community import CUT, CUT_ROUND, FIRST, METERED, carry_on, reopened
from tests.release.install import only
from tests.release.live_community import OWNERS_ORDER
from tests.release.losses import lost_keys, lost_values

pytestmark = pytest.mark.release


@pytest.fixture(scope="module")
def questions(release, stored_community, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rpc") / "site"
    with reopened(release, stored_community, folder) as site, rpc.caller(site.url) as call:
        return rpc.questions(call, release.root, site.registry)


@pytest.fixture(scope="module")
def then(release, stored_community, questions, tmp_path_factory):
    return carry_on(release, stored_community, tmp_path_factory.mktemp("then") / "site", questions)


@pytest.fixture(scope="module")
def now(today, stored_community, questions, tmp_path_factory):
    return carry_on(today, stored_community, tmp_path_factory.mktemp("now") / "site", questions)


def test_keys_chain_and_bills_open_whole_and_pass_the_audit(release, then, now):
    assert lost_values(then["stored"], now["stored"]) == []
    audit, status = now["stored"]["audit"], now["stored"]["status"]
    assert audit["ok"]
    settled = {each["protocol"]: each["days_settled"] for each in audit["communities"]}
    assert settled == {"pooled": 2} | ({"pairwise": 1} if release.version == 1 else {})
    assert status["arrears"]
    assert (status["days"][-1]["date"], status["days"][-1]["waiting_for"]) == (CUT, "bids")
    assert status["days"][-1]["round"] >= CUT_ROUND


def test_the_market_that_was_cut_off_ends_with_the_same_plans_and_bills(then, now):
    assert lost_values(then["resumed"], now["resumed"]) == []
    assert lost_values(then["mqtt"]["wm/plan"], now["mqtt"]["wm/plan"]) == []
    assert (now["resumed"]["day"]["phase"], now["resumed"]["day"]["homes"]) == ("agreed", 3)
    for statement in now["resumed"]["statements"].values():
        assert statement["lines"]["peer"] != 0
        assert statement["lines"]["unmetered"] == 0


def test_a_new_day_is_agreed_settled_and_audited(now):
    day = now["new"]["day"]
    assert (day["phase"], day["homes"], day["settled"]) == ("agreed", 3, True)
    assert all(statement["matches"] for statement in now["new"]["statements"].values())
    assert now["audit"]["ok"]
    assert max(each["days_settled"] for each in now["audit"]["communities"]) == 5


@pytest.mark.parametrize("surface", ["commands", "new", "audit", "mqtt", "steered", "rpc"])
def test_every_key_is_still_there(then, now, surface):
    assert lost_keys(then[surface], now[surface]) == []


def test_home_assistant_finds_the_same_entities(then, now):
    """Its history and a user's automations hang on these. Names and templates may change."""
    kept = ("unique_id", "state_topic", "command_topic", "unit_of_measurement", "device_class", "state_class")
    entities = {
        topic: {key: entity[key] for key in kept if key in entity}
        for topic, entity in then["mqtt"].items()
        if topic.endswith("/config") and entity
    }
    assert {"battery_kw", "ev_kw", "hvac_kw"} <= {topic.split("/")[-2] for topic in entities}
    assert lost_values(entities, now["mqtt"]) == []


@only("3e7044f")
def test_clearings_corrections_leavers_moves_and_the_backup_are_all_there(now):
    stored = now["stored"]
    assert stored["audit"]["communities"][0]["clearings"] >= 5
    assert stored["statements"][f"ash {FIRST}"]["corrections"] != 0
    assert not stored["corrected again"]["changed"]
    assert not stored["paid in again"]["changed"]
    members = {row["name"]: row for row in stored["members"]["members"]}
    assert members["Dogwood"]["state"] == "left"
    assert len(members["Cedar"]["former"]) == 1
    assert stored["restored"]["members"] == stored["members"]


@only("3e7044f")
def test_a_settled_day_is_corrected_anew_by_the_same_amount(then, now):
    assert now["commands"]["corrected"]["corrections"] != 0
    assert lost_values(then["commands"]["corrected"], now["commands"]["corrected"]) == []


@only("3e7044f")
def test_a_live_home_goes_on_from_its_state(stored_community, then, now):
    stored = stored_community.folder / "birch"
    assert {"overrides.json", "levels.json", "readings-v1.sqlite"} <= {path.name for path in stored.iterdir()}
    assert json.loads((stored / "days" / METERED / "devices.json").read_bytes())["kwh"][9]
    state = now["steered"]
    assert (state["ev_mode"], state["ev_kw"]) == (OWNERS_ORDER["do"], OWNERS_ORDER["kw"])
    same = ("idle", "sensor_problem", "plan", "bill", "bill_matches", "energy_price", "forecast_error_kw")
    assert lost_values({key: then["steered"][key] for key in same}, state) == []


def test_the_node_tells_the_same_history(then, now):
    asked = {key: json.loads(key) for key in then["rpc"]}
    assert {"eth_getLogs", "istanbul_propose", "eth_subscribe"} <= {method for method, *_ in asked.values()}
    # Filters and subscriptions get random ids, and an answer without parameters is about the running node.
    history = {
        key: then["rpc"][key]
        for key, (method, *params) in asked.items()
        if params and method not in ("eth_newFilter", "eth_subscribe", "eth_estimateGas")
    }
    assert lost_values(history, now["rpc"]) == []
