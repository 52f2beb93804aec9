"""A community that the release ran goes on under today's node and services, as it would under the release."""

import json

import pytest
from tests.release import rpc
from tests.release.community import CUT, CUT_ROUND, carry_on, reopened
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


def test_keys_chain_and_bills_open_whole_and_pass_the_audit(then, now):
    assert lost_values(then["stored"], now["stored"]) == []
    audit, status = now["stored"]["audit"], now["stored"]["status"]
    assert audit["ok"]
    assert {each["protocol"]: each["days_settled"] for each in audit["communities"]} == {
        "pooled": 2,
        "pairwise": 1,
    }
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


@pytest.mark.parametrize("surface", ["commands", "new", "audit", "mqtt", "rpc"])
def test_every_key_is_still_there(then, now, surface):
    assert lost_keys(then[surface], now[surface]) == []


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
