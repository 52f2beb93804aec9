"""Every command, option and path that the docs name exists."""

import re
import subprocess

import pytest
from tests.docs.checks import faults_of
from tests.docs.pages import PAGES, ROOT

from wattmesh.cli.commands import replay


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_names_only_what_exists(page):
    assert list(faults_of(page.read_text(encoding="utf-8"))) == []


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("```sh\nwattmesh.devnet.network\n```", "no program"),
        ("```sh\nwattmesh devnet network\n```", "no command network"),
        ("```sh\nwattmesh run street --mode all\n```", "'all' is not one of"),
        ("```sh\nwattmesh run street --out\n```", "requires an argument"),
        ("```sh\nwattmesh aggregator found\n```", "config is missing"),
        ("```sh\nwattmesh key a.key b.key\n```", "b.key is too much"),
        ("```sh\ndocker compose exec home-1 wattmesh bill\n```", "no command bill"),
        ("```sh\nmake setup && .venv/bin/wattmesh demo --weeks 2\n```", "no option --weeks"),
        ("```sh\nwattmesh-node repair --datadir data\n```", "no repair"),
        ("| To | Run |\n|---|---|\n| Try | `wattmesh status [--yaml]` |", "no option --yaml"),
        ("After `aggregator update`", "no command update"),
        ("Give `--colour`", "no command has --colour"),
        ("Run `make site`", "no site"),
        ("Run `make deploy HOSTS=hosts.yaml`", "no HOSTS"),
        ("Run `python -m wattmesh.server`", "no module"),
        ("Run `pytest tests/gone`", "no file"),
        ("See `aggregator/gone.py`", "no such file"),
    ],
)
def test_a_wrong_name_is_found(text, fault):
    (found,) = faults_of(text)
    assert fault in found


def test_renaming_an_option_fails_the_page_that_uses_it(monkeypatch):
    (option,) = (parameter for parameter in replay.command.params if parameter.opts == ["--out"])
    monkeypatch.setattr(option, "opts", ["--into"])
    found = faults_of((ROOT / "docs/researcher/start.md").read_text(encoding="utf-8"))
    assert list(found) == ["wattmesh replay mine --out results: no option --out"]


def test_the_pages_that_the_source_points_to_exist():
    search = ["git", "grep", "--only-matching", "-hE", r"docs/[a-z/-]+\.md", "--", ":!tests"]
    named = subprocess.run(search, cwd=ROOT, capture_output=True, text=True, check=True).stdout.split()
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_readme_leads_to_every_page():
    linked = {ROOT / page for page in re.findall(r"\((docs/\S+?\.md)", PAGES[0].read_text(encoding="utf-8"))}
    assert set(PAGES[1:]) - linked == {ROOT / "docs/index.md"}
