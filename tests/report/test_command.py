"""`wattmesh report`, and the page that `--out` writes."""

import json

import pytest
from click.testing import CliRunner
from tests.api.streets import NEIGHBOURS, STREET, write_street
from tests.scenario.samples import stamps

from wattmesh.cli import cli


@pytest.fixture(autouse=True)
def _street(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_street(tmp_path / "street", STREET)


def wattmesh(line, status=0):
    done = CliRunner().invoke(cli, line.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def read(path):
    return path.read_text(encoding="utf-8")


def test_a_short_series_is_paid_on_a_chain_by_default(tmp_path):
    said = wattmesh("report street --workers 0").stdout
    assert "The bills fall by 1.20" in said
    assert "no saving to expect" in said
    assert "Transactions" in read(tmp_path / "report.html")


def test_a_long_series_is_run_off_the_chain_and_may_be_cut(tmp_path):
    write_street(tmp_path / "year", {"sunny": STREET["sunny"]}, stamps("2025-01-01", 365 * 24))
    done = wattmesh("report year --from 2025-02-01 --to 2025-03-02 --every 2 --out pages/feb.html --json")
    found = json.loads(done.stdout)
    assert (found["report"], found["days_run"]) == ("pages/feb.html", 15)
    assert found["homes"][0]["bill_saving"] == pytest.approx(15 * 0.4)
    assert (found["replay"]["from"], found["replay"]["to"]) == ("2025-02-01", "2025-03-02")
    assert "day 15 of 15" in done.stderr
    page = read(tmp_path / "pages/feb.html")
    assert "1 February to 1 March 2025" in page
    assert "These 15 days are an even sample of 29" in page
    assert "off the chain" in page


@pytest.mark.parametrize("command", ["run street --chain none", "compare street"])
def test_a_folder_of_results_gives_its_page_again(tmp_path, command):
    wattmesh(f"{command} --out results")
    wattmesh("report results --out again")
    assert read(tmp_path / "again/report.html") == read(tmp_path / "results/report.html")
    assert "For --from, give their scenario" in wattmesh("report results --from 2025-07-14", 2).stderr


def test_a_protocol_that_suits_only_the_mode_run_does_not_cost_the_report(tmp_path):
    write_street(tmp_path / "pair", NEIGHBOURS)
    wattmesh("run pair --mode bs2 --protocol pooled --chain none --out results")
    assert "in clear with the pairwise protocol" in read(tmp_path / "results/report.html")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("report nowhere", "nowhere"),
        ("report street --from 2026-01-01", "from 2025-07-14 to 2025-07-14"),
        ("report street --to 14.07.2025", "%Y-%m-%d"),
        ("report street --out street/series.csv", "Name a folder"),
    ],
)
def test_bad_input_exits_2_with_the_fix(line, hint):
    assert hint in wattmesh(line, 2).stderr


@pytest.mark.parametrize(
    ("stored", "hint"), [("{", "is damaged"), ("[]", "is damaged"), ('{"version": 2}', "Upgrade")]
)
def test_stored_findings_that_cannot_be_read_are_named(tmp_path, stored, hint):
    (tmp_path / "report.json").write_text(stored)
    assert hint in wattmesh("report .", 2).stderr


def test_only_our_own_page_is_replaced_unasked(tmp_path):
    (tmp_path / "report.html").write_text("my notes")
    assert "--out" in wattmesh("report street --chain none", 2).stderr
    assert read(tmp_path / "report.html") == "my notes"
    wattmesh("report street --chain none --out report.html")
    wattmesh("report street --chain none")
