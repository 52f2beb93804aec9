"""A week of an operator's life on real services, by the commands of first-day.md and month.md."""

import re
import shlex
import shutil
from datetime import date, timedelta
from pathlib import Path

import pytest
from tests.operations.support import ZONE, days_from, invoke, invoke_json, write_series

from wattmesh.devnet import Devnet
from wattmesh_core.calendar import slots_of

pytestmark = pytest.mark.operations

DOCS = Path(__file__).parents[2] / "docs/operator"
TEXT = (DOCS / "first-day.md").read_text() + (DOCS / "month.md").read_text()
FIRST = date(2025, 7, 13)
KW = {"ash": 1, "birch": 2, "cedar": 0.5, "ash-new": 1}


def documented(start, **values):
    """Run the docs' first command that starts so, with `values` for its placeholders."""
    line = re.search(rf"^wattmesh ({re.escape(start)}.*)$", TEXT, re.MULTILINE)[1]
    words = [values.get(word, word) for word in shlex.split(line, comments=True)]
    asks = words[1] in ("backup", "restore")
    return invoke_json(*words, *["--passphrase-file", "../phrase"] * asks)


def test_a_member_joins_one_leaves_keys_are_replaced_and_the_host_is_lost(site, monkeypatch):
    host, new_host = site.folder / "host", site.folder / "new-host"
    host.mkdir(), new_host.mkdir()
    (site.folder / "phrase").write_text("seven green lanterns")
    monkeypatch.chdir(host)
    configs = {"aggregator": host / "aggregator.yaml"}
    monkeypatch.setattr(site, "config", lambda name: configs.get(name, site.folder / f"{name}.yaml"))

    def status():
        return invoke_json("status", "--rpc", rpc)

    def members(key):
        return {row["name"]: row[key] for row in documented("aggregator members")["members"]}

    def noon_of(day):
        """Through the night, in which the day before settles, until tomorrow has opened."""
        site.set_time(day, 1)
        site.wait_for(lambda: status()["settled_days"] == (day - FIRST).days, f"the bills before {day}")
        site.set_time(day, 12)
        site.wait_for(lambda: status()["days"][-1]["date"] == str(day + timedelta(1)), "tomorrow")

    with Devnet.start(1) as devnet:
        (rpc,) = devnet.rpc
        site.set_time(FIRST - timedelta(1), 12)
        settings = re.search(r"```yaml\n(.*?)```", TEXT, re.DOTALL)[1]
        settings = settings.replace("http://127.0.0.1:8545", rpc).replace("Europe/Madrid", ZONE.key)
        fast = f"clock_file: {site.folder}/clock.json\njoin_seconds: 1\npage: {{port: 0}}\n"
        configs["aggregator"].write_text(settings + fast)
        starts = [at for day in days_from(FIRST - timedelta(2), 9) for at in slots_of(day, ZONE, 60).starts]
        for name, kw in KW.items():
            write_series(site.folder / f"{name}.csv", [(at, kw) for at in starts], "time,import_kwh")
            site.configure(name, rpc, home={"id": name}, meter={"file": f"{name}.csv"}, timezone=ZONE.key)
        sheet = re.search(r"```csv\n(.*?)```", TEXT, re.DOTALL)[1]
        homes = iter(site.addresses.values())
        (host / "members.csv").write_text(re.sub(r"0x\w+\.\.\.", lambda _: next(homes), sheet))

        for start in ("key aggregator.key", "aggregator found", "aggregator fund", "aggregator admit"):
            assert documented(start)["changed"]
        for name in ("aggregator", "ash", "birch", "cedar"):
            site.start(name)
        assert [documented("aggregator pay-in")["changed"] for _ in range(2)] == [True, False]
        documented("aggregator pay-in aggregator.yaml Birch")
        documented("aggregator admit aggregator.yaml ADDRESS", ADDRESS=site.addresses["cedar"])
        documented("aggregator leave")
        site.wait_for(lambda: status()["days"], "the first day")
        noon_of(FIRST)
        noon_of(FIRST + timedelta(1))

        site.kill("ash")
        shutil.rmtree(site.folder / "ash")
        documented("aggregator move", NEW_ADDRESS=site.addresses["ash-new"])
        site.start("ash-new")
        documented("aggregator replace-key")
        documented("aggregator refund")
        noon_of(FIRST + timedelta(2))

        documented("aggregator backup")
        site.kill("aggregator")
        shutil.copy(host / "street.backup", new_host)
        monkeypatch.chdir(new_host)
        shutil.rmtree(host)
        configs["aggregator"] = new_host / documented("aggregator restore")["config"]
        site.start("aggregator")
        noon_of(FIRST + timedelta(3))
        noon_of(FIRST + timedelta(4))

        site.wait_for(lambda: members("state")["Birch"] == "left", "Birch's last bill")
        assert documented("aggregator account")["final"]
        # A kWh costs 0.25. Ash had four days, Birch the first two, and Cedar the last two.
        assert members("balance") == {"Ash": 100 + 2.5 - 4 * 6, "Birch": 50 - 2 * 12, "Cedar": -2 * 3}
        documented("aggregator pay-out")
        assert members("balance")["Birch"] == 0
        site.wait_for(lambda: site.beat("ash-new")["state"]["bill_date"] == "2025-07-16", "Ash's check")
        assert site.beat("ash-new")["state"]["balance"] == 78.5
        assert "NOT as recomputed" not in site.log("ash-new") + site.log("cedar")
        site.wait_for(
            lambda: "Cedar owes 6.00" in invoke("status", "--config", "aggregator.yaml").stdout, "arrears"
        )
        assert documented("audit", **{"http://127.0.0.1:8545": rpc})["ok"]
