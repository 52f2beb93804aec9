"""What an agent and the aggregator write to their disks in a day. As root: python -m tests.operations.writes

Each has its state on an ext4 file system of its own, whose device counts the bytes, the journal's too.
"""

import json
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime
from pathlib import Path

from tests.operations.support import TARIFF, ZONE, Site
from tests.operations.test_agent import Mosquitto

from wattmesh.aggregator.operator import Operator
from wattmesh.devnet import Devnet
from wattmesh_agent.service.store import Store
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.clearing import INTERVAL, Clearing
from wattmesh_core.service.clock import set_clock

DAY, DAY_SECONDS, IDLE_SECONDS = date(2016, 9, 2), 86_400, 120
MIDNIGHT = int(datetime(2016, 9, 2, tzinfo=ZONE).timestamp())
HOMES = ("metered", "birch", "cedar")


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


@contextmanager
def card(folder):
    """Mounts one as Raspberry Pi OS does. Yields a function that syncs it and gives the bytes written."""
    image = folder.with_suffix(".img")
    folder.mkdir()
    run("mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0", image, "256M")
    run("mount", "-o", "loop,noatime", image, folder)
    counters = Path("/sys/block", Path(run("findmnt", "-no", "SOURCE", folder)).name, "stat")

    def written():
        run("sync", "--file-system", folder)
        return 512 * int(counters.read_text().split()[6])

    try:
        yield written
    finally:
        run("umount", folder)


def start(site, rpc, broker):
    shared = {"version": 2, "timezone": ZONE.key, "slot_minutes": 15, "tariff": TARIFF}
    operator = Operator(site.configure("aggregator", rpc, page={"port": 0}, **shared))
    topics = {"meter": {"topic": "meter", "values": "cumulative"}, "sensors": {"topic": "sensors"}}
    site.configure("metered", rpc, mqtt=broker.keys, **topics, **shared)
    for seed, name in enumerate(HOMES[1:]):
        site.configure(name, rpc, meter={"synthetic": {"seed": seed, "solar_kw": 5}}, **shared)
    operator.found()
    operator.admit([site.addresses[name] for name in HOMES])
    for name in (*HOMES, "aggregator"):
        site.start(name)
    return operator.registry


def interval(site, client, chain, now):
    """The readings come, and the homes clear. The battery follows no order, as its readings say."""
    set_clock(site.folder / "clock.json", now, 0)
    stamp = {"time": datetime.fromtimestamp(now, ZONE).isoformat()}
    totals = {"import_kwh": 5000 + (now - MIDNIGHT) / 3600, "export_kwh": 70}
    for topic, values in (("meter", totals), ("sensors", {"grid_kw": 1, "battery_kwh": 3, "battery_kw": 0})):
        client.publish(topic, json.dumps(stamp | values), qos=1).wait_for_publish(60)
    site.wait_for(lambda: Clearing(*chain.read("live", "clearing")).time >= now, stamp["time"])


def measure(folder, stack):
    cards = {name: stack.enter_context(card(folder / name)) for name in ("metered", "aggregator")}

    def written():
        return {name: count() for name, count in cards.items()}

    broker = Mosquitto(folder, shutil.which("mosquitto") or "/usr/sbin/mosquitto")
    broker.start()
    stack.callback(broker.stop)
    client, _ = stack.enter_context(broker.watch())
    rpc, site = stack.enter_context(Devnet.start(1)).rpc, stack.enter_context(closing(Site(folder)))
    set_clock(folder / "clock.json", MIDNIGHT - 3600, 0)
    chain = stack.enter_context(community_at(rpc, start(site, rpc, broker)))
    site.wait_for(lambda: f"{DAY}: planned" in site.log("metered"), "the first plan")
    client.publish("meter", json.dumps({"import_kwh": 4999, "export_kwh": 70}), qos=1).wait_for_publish(60)
    interval(site, client, chain, MIDNIGHT)
    first = written()
    for now in range(MIDNIGHT + INTERVAL, MIDNIGHT + DAY_SECONDS + 1, INTERVAL):
        interval(site, client, chain, now)
        if now == MIDNIGHT + DAY_SECONDS // 2:
            site.wait_for(lambda: site.log("metered").count(": planned with") == 2, "the next day's plan")
        written()  # Five real minutes would have flushed everything.
    site.wait_for(Store(folder / "metered").day(DAY).bill.path.exists, "the bill")
    second = written()
    time.sleep(IDLE_SECONDS)
    third = written()
    return {
        name: {
            "market_day_mb": (second[name] - first[name]) / 1e6,
            "waiting_day_mb": (third[name] - second[name]) * DAY_SECONDS / IDLE_SECONDS / 1e6,
        }
        for name in cards
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, ExitStack() as running:
        figures = measure(Path(name), running)
    print(json.dumps(figures, indent=2))
