"""The operator's page in a real browser, and the same warnings in MQTT and `status`."""

import json
import shutil
from contextlib import closing
from datetime import datetime

import pytest
import requests
from tests.live.support import Live
from tests.operations.street import Street
from tests.operations.support import ZONE, invoke, invoke_json
from tests.operations.test_agent import broker  # noqa: F401
from tests.report.conftest import browser  # noqa: F401

from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.status import notices
from wattmesh.aggregator.status.page import render, serve
from wattmesh.aggregator.status.watch import _overload, today_of
from wattmesh.devnet import Devnet
from wattmesh_core.chain.connection import Connection
from wattmesh_core.market.clearing import NO_LIMIT, Clearing

CALM = {"time": datetime.now(ZONE), "checked": True, "warnings": [], "homes": 3, "today": None, "month": None}
NAME = "Birch <script>document.title='run'</script>"


def get(url, **options):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(url, timeout=30, **options)


def test_the_page_mqtt_and_status_name_the_same_trouble(site, broker, browser):  # noqa: F811
    with (
        Devnet.start(4) as devnet,
        closing(Street(site, devnet.rpc[0], page={"port": 0}, mqtt=broker.keys, disks=["absent"])) as street,
        broker.watch() as (_, seen),
    ):
        ash, _ = street.admit("Ash"), street.admit(NAME)
        street.next_day()
        for _ in range(2):
            street.next_day(ash)
        street.do("pay-in", "Ash", "100", "--reference", "1")
        street.config.write_text(street.config.read_text() + "report_hours: 0\njoin_seconds: 1\n")
        devnet.kill(3)
        site.start("aggregator")

        def kinds():
            return {each["kind"] for each in json.loads(seen.get("wm/warnings", "[]"))}

        site.wait_for(
            lambda: kinds() >= {"validator", "disk", "silent", "arrears", "estimate"}, "the warnings"
        )
        url = site.beat("aggregator")["page"]
        site.wait_for(lambda: "Up to 2016-09-03" in get(url).text, "the month")
        warnings = invoke_json("status", "--config", street.config)["warnings"]
        site.wait_for(lambda: json.loads(seen["wm/warnings"]) == warnings, "the same in MQTT")
        assert not any(ash.address == each["subject"] for each in warnings)

        page, asked = browser.new_page(viewport={"width": 360, "height": 740}), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        assert page.title().startswith(f"{len(warnings)} things need you")
        assert all(each["problem"] in page.inner_text("body") for each in warnings)
        assert f"{NAME} owes" in page.inner_text("body")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert asked == [url]
        page.screenshot(path=site.folder / "page.png", full_page=True)

        site.kill("aggregator")
        assert "The aggregator is down" in invoke("status", "--config", street.config).stdout


def test_the_page_shows_the_live_price_and_the_load_against_its_limit(monkeypatch):
    monkeypatch.setattr("wattmesh_agent.bidding.live.BLUR_KW", 0)
    market = Live(import_watts=(9000,) * 24, export_watts=(NO_LIMIT,) * 24)
    market.curves = [curve + 2 for curve in market.curves]
    market.clear(), market.clear()
    zone, events = market.tariff.slots().starts[0].tzinfo, market.twin.events("live", "Cleared")
    today = today_of(market.twin, market.time, zone, events)
    assert [len(list(_overload(today | {"load_kw": kw}))) for kw in (9, 9.5, -20)] == [0, 1, 0]
    day, fields, load = events[-1]
    dear = day, Clearing(*fields)._replace(price=536_000_000), load
    assert today_of(market.twin, market.time, zone, [dear])["price"] == today["energy_price"]
    text = render(CALM | {"today": today})
    for words in (
        "All is well",
        ">0.300 <",
        "6.0 <small>kW from the grid",
        "The limit is 9.0 kW",
        "<polyline",
    ):
        assert words in text


def test_beyond_loopback_the_page_needs_a_password(site):
    config = site.configure("aggregator", "http://127.0.0.1:1", page={"host": "0.0.0.0"})
    assert "password_file" in invoke("aggregator", "members", config).stderr
    (site.folder / "secret").write_text("seven lanterns\n")
    site.configure("aggregator", "http://127.0.0.1:1", page={"port": 0, "password_file": "secret"})
    with serve(Operator(config).config, lambda: CALM) as url:
        logins = (None, ("operator", "six lanterns"), ("operator", "seven lanterns"))
        assert [get(url, auth=login).status_code for login in logins] == [401, 401, 200]


def test_without_a_password_it_answers_only_to_a_local_name_and_a_taken_port_stops_nothing(site):
    config = site.configure("aggregator", "http://127.0.0.1:1", page={"port": 0})
    with serve(Operator(config).config, lambda: CALM) as url:
        assert [get(url, headers={"Host": host}).status_code for host in ("localhost", "other.test")] == [
            200,
            403,
        ]
        site.configure("aggregator", "http://127.0.0.1:1", page={"port": int(url[:-1].rpartition(":")[2])})
        with serve(Operator(config).config, lambda: CALM) as second:
            assert second is None


@pytest.mark.parametrize(("used", "free", "warns"), [(80, 20, False), (95, 5, True), (1, 0.4, True)])
def test_a_disk_is_named_when_it_fills(monkeypatch, tmp_path, used, free, warns):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (0, used * 1e9, free * 1e9))
    assert bool(list(notices.disk_warnings([tmp_path]))) == warns


def test_every_nodes_disk_is_watched(monkeypatch):
    with Devnet.start(2) as devnet, closing(Connection(devnet.rpc)) as connection:
        free = connection.request("admin_nodeInfo")["disk"]["free"]
        assert free == pytest.approx(shutil.disk_usage(devnet.directory).free, rel=0.2)
        monkeypatch.setattr(notices, "FULL_SHARE", 1)
        for least, named in ((free / 2, []), (free * 2, list(devnet.rpc))):
            monkeypatch.setattr(notices, "LEAST_FREE_BYTES", least)
            found = notices.network_warnings(connection, devnet.rpc)
            assert [each.subject for each in found if each.kind == "disk"] == named
