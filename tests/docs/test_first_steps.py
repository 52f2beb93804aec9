"""Each reader's first steps, taken as the page gives them."""

import json
import os
import re
import subprocess
from contextlib import chdir, closing
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner
from tests.docs.pages import ROOT, steps_of
from tests.operations.support import Site, days_from, invoke, invoke_json, write_series

from wattmesh.cli import cli
from wattmesh_core.calendar import slots_of

pytestmark = pytest.mark.slow

FIRST = date(2025, 7, 13)
URL = "http://127.0.0.1:8545"


class Reader:
    """Follows a page in a folder. `adapt` fills in what the page leaves to its reader."""

    def __init__(self, page, site, name, adapt=lambda _name, content: content):
        self.folder = site.folder / name
        self.folder.mkdir()
        self._steps, self._site, self._adapt = list(steps_of(page)), site, adapt

    def follow(self, until=None):
        """What the commands print, up to the step that has the word `until`, or else to the page's end."""
        printed = []
        with chdir(self.folder):
            while self._steps and until not in self._steps[0]:
                printed.append(self._take(*self._steps.pop(0)))
        return "".join(printed)

    def _take(self, program, *words):
        if program == "write":
            (self.folder / words[0]).write_text(self._adapt(*words))
            return ""
        assert program == "wattmesh"
        if words[:2] == ("aggregator", "run") or (words[0] == "agent" and "--check" not in words):
            self._site.start(self.folder.name, words)
            return ""
        result = CliRunner().invoke(cli, words, input="seven green lanterns\n" * 2, catch_exceptions=False)
        assert result.exit_code == 0, f"{words}: {result.output}"
        return result.stdout


@pytest.fixture
def site(tmp_path):
    with closing(Site(tmp_path)) as made:
        yield made


def test_a_researcher_gets_a_report_and_a_comparison(site):
    reader = Reader("researcher/start.md", site, "desk")
    printed = reader.follow()
    bills = json.loads((reader.folder / "results/replay.json").read_text())["bills"]
    assert bills["live"] < bills["shared"] < bills["alone"]
    assert f"{bills['live']:.2f}" in (reader.folder / "results/report.html").read_text(encoding="utf-8")
    assert all(mode in printed for mode in ("bs1", "bs2", "bs3", "tem"))


def test_an_operator_founds_a_community_whose_members_check_their_first_bill(site, request):
    def adapt(name, content):
        """The devnet's URL, the members' addresses, and a clock that spares the wait for the bill."""
        if name == "members.csv":
            return re.sub(r"0x\w+\.\.\.", lambda _: addresses.pop(0), content)
        quick = "join_seconds: 1\npage: {port: 0}\n" * (name == "aggregator.yaml")
        return f"{content.replace(URL, rpc)}clock_file: ../clock.json\n{quick}"

    def status():
        return invoke_json("status", "--rpc", rpc)

    operator = Reader("operator/first-day.md", site, "operator", adapt)
    request.addfinalizer(lambda: invoke("devnet", "down", "--dir", operator.folder / ".wattmesh/devnet"))
    rpc = re.search(r"http://127\.0\.0\.1:\d+", operator.follow(until="write"))[0]
    site.set_time(FIRST - timedelta(1), 4)  # 13:00 in the pages' Madrid

    members, addresses = {kw: Reader("member/start.md", site, f"{kw}-kw", adapt) for kw in (1, 2)}, []
    days = [slots_of(day, ZoneInfo("Europe/Madrid"), 60) for day in days_from(FIRST - timedelta(7), 8)]
    for kw, member in members.items():
        rows = [(start, kw) for day in days for start in day.starts]
        write_series(member.folder / "meter.csv", rows, "time,import_kwh")
        addresses.append(member.follow(until="--check").strip())
        assert f"{24 * kw}.00 kWh of load" in member.follow(until="health")

    operator.follow(until="status")
    site.wait_for(lambda: status()["days"], "the first day")
    site.set_time(FIRST, 16)  # an hour after its end
    for member in members.values():
        state = f"{member.folder.name}/home-state"
        site.wait_for(lambda state=state: site.beat(state).get("state", {}).get("bill_date"), "the bill")

    assert str(FIRST) in operator.follow()
    assert (operator.folder / "street.backup").stat().st_size
    for kw, member in members.items():
        assert re.search(rf"ledger +{24 * kw * 0.25:.2f}\n.*match", member.follow())


def test_a_contributor_runs_a_file_of_tests():
    # This test may itself run under make, whose options and variables are not the reader's.
    fresh = {
        name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS", "ARGS"))
    }
    for words in steps_of("contributor/start.md"):
        done = subprocess.run(words, cwd=ROOT, env=fresh, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"\d+ passed", done.stdout)
