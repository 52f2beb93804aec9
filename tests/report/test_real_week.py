"""The commands of docs/researcher/real-week.md give its figures."""

import json
import re
from pathlib import Path

import pytest
from tests.market.support import wattmesh

PAGE = (Path(__file__).resolve().parents[2] / "docs/researcher/real-week.md").read_text(encoding="utf-8")
IMPORT, COMPARE = re.findall(r"^wattmesh (.*)$", PAGE, re.MULTILINE)


def table(first_cell):
    lines = [line for line in PAGE.splitlines() if line.startswith(f"| `{first_cell}")]
    return [[cell.strip(" `%") for cell in line.split("|")[1:-1]] for line in lines]


def compared(shared, folder, added=""):
    """The four modes' results, and the savings of the last three in per cent."""
    (folder / "citylearn-2022").symlink_to(shared / "data/citylearn-2022")
    for command in (f"{IMPORT} {added}", COMPARE):
        done = wattmesh(*command.split(), cwd=folder)
        assert done.returncode == 0, done.stderr
    modes = json.loads((folder / "results/comparison.json").read_text())
    first, *others = (mode["total_cost"] for mode in modes.values())
    return modes, [100 * (1 - cost / first) for cost in others]


def test_the_four_modes(shared, tmp_path):
    modes, savings = compared(shared, tmp_path)
    rows = table("bs") + table("tem")
    # The last digit may move with the round in which the market stops.
    for row, mode in zip(rows, modes.values(), strict=True):
        assert [mode["total_bill"], mode["total_cost"]] == pytest.approx([*map(float, row[1:3])], abs=0.03)
        assert abs(mode["gap"]) < 1e-4
    assert savings == pytest.approx([float(row[3]) for row in rows[1:]], abs=0.06)
    saved = [home["bill_saving"] for home in modes["tem"]["homes"]]
    stated = re.search(r"from ([\d.]+) to ([\d.]+) USD\. The community", PAGE).groups()
    assert [min(saved), max(saved)] == pytest.approx([*map(float, stated)], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("row", range(3))
def test_other_prices(shared, tmp_path, row):
    added, _, *stated = table("--")[row]
    assert compared(shared, tmp_path, added)[1] == pytest.approx([*map(float, stated)], abs=0.06)
