"""The aggregator's prices, from a file and from a server of our own on loopback."""

import json
import logging
import threading
import time
from datetime import date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import yaml
from tests.prices.test_files import entsoe

from wattmesh.aggregator import prices as dated
from wattmesh.aggregator.config import AggregatorConfig
from wattmesh.aggregator.days.schedule import Schedule
from wattmesh.aggregator.status.notices import price_warnings
from wattmesh.aggregator.status.page import render
from wattmesh.prices import service
from wattmesh_core.billing.charges import Charges
from wattmesh_core.calendar import slots_of
from wattmesh_core.errors import InputError
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.service.clock import Clock
from wattmesh_core.service.config import load_config
from wattmesh_core.service.health import log

ZONE, DAY, TOKEN = ZoneInfo("Europe/Brussels"), date(2024, 10, 8), "0a1b2c3d-secret-4e5f"
ENTSOE = "/api?documentType=A44&in_Domain=10YBE----------2&out_Domain=10YBE----------2"
NO_DATA = (
    b"<Acknowledgement_MarketDocument><Reason><code>999</code></Reason></Acknowledgement_MarketDocument>"
)


@pytest.fixture
def server():
    """Answers with its `replies` in turn, and then with the last again. None is no answer."""
    state = SimpleNamespace(replies=[], asked=[], done=threading.Event())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(dict(parse_qsl(urlsplit(self.path).query)))
            reply = state.replies[min(len(state.asked), len(state.replies)) - 1]
            if reply is None:
                state.done.wait(20)
                return
            status, body, *headers = reply
            self.send_response(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        state.url = f"http://127.0.0.1:{running.server_port}"
        yield state
        state.done.set()
        running.shutdown()


@pytest.fixture
def at(monkeypatch, caplog):
    """Sets the hour of the day before."""
    monkeypatch.setattr(log, "propagate", True)
    caplog.set_level(logging.DEBUG)
    return lambda hour: monkeypatch.setattr(
        Clock, "now", lambda _: datetime(2024, 10, 7, hour, tzinfo=ZONE).timestamp()
    )


def configured(folder, zone=ZONE.key, **source):
    keys = {
        "rpc": ["http://127.0.0.1:1"],
        "timezone": zone,
        "tariff": {"energy_price": 0.3},
        "prices": source,
    }
    (folder / "token").write_text(TOKEN + "\n")
    (folder / "aggregator.yaml").write_text(yaml.safe_dump(keys))
    return load_config(folder / "aggregator.yaml", AggregatorConfig)


def energy_prices(config, prices=None):
    prices = prices or dated.DatedPrices(config, config.prices)
    until(lambda: prices.is_ready(DAY))
    return prices.for_day(slots_of(DAY, ZONE, 60), config.tariff, config.prices).energy_price.tolist()


def until(is_done):
    deadline = time.monotonic() + 15
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def charts(first, prices):
    start = int(datetime.combine(first, datetime.min.time(), ZONE).timestamp())
    return json.dumps(
        {"unix_seconds": [start + 3600 * n for n in range(len(prices))], "price": prices}
    ).encode()


def test_entsoe_is_asked_until_the_prices_are_out(server, tmp_path, shared, at, monkeypatch, caplog):
    monkeypatch.setattr(service, "RETRY_SECONDS", 0.01)
    real = (shared / "data/prices/BE_60M.xml").read_bytes()
    echo = f"time,EUR/MWh\n2024-10-08 00:00,1\n2024-10-08 01:00,2\n2024-10-08 02:00,{TOKEN}\n".encode()
    cut_short = (200, real, ("Content-Length", str(len(real) + 5)))
    server.replies = [(503, b""), (200, NO_DATA), (400, NO_DATA), (200, echo), cut_short, (200, real)]
    at(13)
    found = energy_prices(
        configured(tmp_path, url=server.url + ENTSOE, token_file="token", energy={"markup": 0.1})
    )
    assert (found[0], found[-1], len(server.asked)) == (0.16498, 0.15, 6)
    assert (
        server.asked[0].items()
        >= {"securityToken": TOKEN, "periodStart": "202409302200", "periodEnd": "202410082200"}.items()
    )
    assert "answered 503" in caplog.text
    assert "secret" not in caplog.text


def test_partial_prices_wait_and_then_take_an_earlier_days(server, tmp_path, at, caplog):
    server.replies = [(200, charts(DAY - timedelta(1), [*range(20), None, 21, 22, 23, *[-40] * 12]))]
    config = configured(tmp_path, url=server.url + "/price?bzn=BE")
    prices = dated.DatedPrices(config, config.prices)
    at(17)
    assert not any(prices.is_ready(DAY) or time.sleep(0.01) for _ in range(20))
    at(18)
    assert energy_prices(config, prices) == [-0.04] * 12 + [
        0.3 if n == 20 else n / 1000 for n in range(12, 24)
    ]
    assert (
        "12 of 24 slots have no published price. 11 take an earlier day's, and 1 the tariff's" in caplog.text
    )
    assert server.asked == [{"bzn": "BE", "start": "2024-09-30T22:00Z", "end": "2024-10-08T22:00Z"}]


def test_lisbon_opens_on_time_and_bills_its_last_hour_at_the_next_auctions_price(
    server, tmp_path, at, caplog
):
    server.replies = [(200, charts(DAY - timedelta(1), [50] * 48)), (200, charts(DAY, [50] * 24 + [90] * 24))]
    config = configured(tmp_path, "Europe/Lisbon", url=server.url, feed_in={"markup": -0.01})
    prices, slots = dated.DatedPrices(config, config.prices), slots_of(DAY, config.zone, 60)
    at(14)
    until(lambda: prices.is_ready(DAY))
    opened = ChainTariff.of(slots, prices.for_day(slots, config.tariff, config.prices))
    assert (set(opened.energy_price), "WARNING" in caplog.text) == ({ONE // 20}, False)
    assert prices.with_late_prices(Charges(), DAY, opened) == Charges()
    assert "billed at an estimated price" in caplog.text
    restarted = dated.DatedPrices(config, config.prices)
    at(20)
    until(lambda: restarted.is_ready(DAY, to_bill=True))
    late = restarted.with_late_prices(Charges(), DAY, opened).late_prices
    assert late == {23: (9 * ONE // 100, 8 * ONE // 100)}


WRONG_AREA = NO_DATA.replace(b"</code>", f"</code><text>Unknown area in {TOKEN}</text>".encode())
SECOND = "<{0}>2</{0}>".format("classificationSequence_AttributeInstanceComponent.position")


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((200, WRONG_AREA), "ENTSO-E says: Unknown area in ..."),
        ((400, WRONG_AREA), "ENTSO-E says: Unknown area in ..."),
        (
            (200, entsoe({1: 5}).replace("<Period>", SECOND + "<Period>").encode()),
            "only prices of another auction",
        ),
        (
            (200, charts(DAY, [1, 2]).replace(b"{", b'{"license_info": "For private use", ')),
            "For private use",
        ),
    ],
    ids=range(4),
)
def test_the_page_names_what_is_wrong_with_the_prices(server, tmp_path, at, reply, cause):
    server.replies = [reply]
    config = configured(tmp_path, url=server.url + ENTSOE, token_file="token")
    at(19)
    energy_prices(config, prices := dated.DatedPrices(config, config.prices))
    facts = dict.fromkeys(("homes", "today", "month")) | {"time": datetime.now(ZONE), "checked": True}
    assert cause in render(facts | {"warnings": list(price_warnings(prices))})


def test_a_conflict_on_an_earlier_day_spoils_no_other_price(server, tmp_path, at):
    reply = json.loads(charts(DAY - timedelta(6), [70] * 24 * 7))
    server.replies = [
        (200, json.dumps({key: [*each, each[0] + (key == "price")] for key, each in reply.items()}).encode())
    ]
    config = configured(tmp_path, url=server.url)
    at(13)
    assert energy_prices(config, prices := dated.DatedPrices(config, config.prices)) == [0.07] * 24
    assert np.isnan(prices.newest.by_slot(slots_of(DAY - timedelta(6), ZONE, 60))).sum() == 1


def test_a_silent_server_neither_blocks_the_schedule_nor_stops_the_day(server, tmp_path, at, monkeypatch):
    server.replies, opened = [None], []
    config = configured(tmp_path, url=server.url)
    schedule = Schedule(SimpleNamespace(config=config, change=opened.append))
    at(19)
    schedule.open_due([])
    until(lambda: server.asked)
    assert not opened
    monkeypatch.setattr(dated, "PATIENCE_SECONDS", 0)
    schedule.open_due([])
    assert [call.args for call in opened] == [(DAY,)]


@pytest.mark.parametrize(
    ("reply", "pause", "reason"),
    [
        ((429, b""), 600, "too many"),
        ((429, b"", ("Retry-After", "900")), 900, "too many"),
        ((401, b""), 600, "token_file"),
        ((302, b"", ("Location", "/elsewhere")), 300, "moved"),
        (None, 300, "TimeoutError"),
    ],
)
def test_the_pause_after_a_failure(server, tmp_path, monkeypatch, reply, pause, reason):
    server.replies = [reply]
    monkeypatch.setattr(service, "TIMEOUT_SECONDS", 5 if reply else 0.3)
    span = (datetime.now(ZONE),) * 2
    with pytest.raises(service.Unavailable, match=reason) as caught:
        service.fetch(server.url + ENTSOE, TOKEN, span, configured(tmp_path, file="x").prices, ZONE)
    assert (caught.value.pause, len(server.asked), TOKEN in str(caught.value)) == (pause, 1, False)


def test_a_file_is_read_again_and_a_missing_one_stops_no_day(tmp_path, at, caplog):
    config = configured(tmp_path, file="prices.json")
    prices = dated.DatedPrices(config, config.prices)
    at(20)
    assert energy_prices(config, prices) == [0.3] * 24
    assert "prices.json: no such file" in caplog.text
    (tmp_path / "prices.json").write_bytes(charts(DAY, [70] * 24))
    assert energy_prices(config, prices) == [0.07] * 24


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "exactly one of file and url"),
        ({"url": f"ftp://localhost/?securityToken={TOKEN}"}, "no web address"),
        ({"url": "http://prices.invalid", "token_file": "token"}, "needs a url with https"),
    ],
)
def test_a_bad_source_is_refused_when_the_config_is_read(tmp_path, keys, expected):
    with pytest.raises(InputError, match=expected) as caught:
        configured(tmp_path, **{"latest_hour": 18, **keys})
    assert TOKEN not in str(caught.value)
