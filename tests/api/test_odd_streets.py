"""Communities with little or nothing to trade, through `run`, `compare` and the report."""

import pytest
from tests.api.streets import NEIGHBOURS, STREET, SUNNY, write_street

import wattmesh

FIXED_LOADS = {**NEIGHBOURS, "cedar": {"inflexible_kwh": 3}}
ALL_SUN = {name: {"inflexible_kwh": 1, "renewable_kwh": 3} for name in "abc"}

# Homes, tariff, all bills in bs1, bs2, bs3 and tem, and what the report's headline says.
CASES = {
    "one home": ({"sunny": SUNNY}, {}, [4, 3.6, 4, 3.6], "would lower this bill by 0.40"),
    "two homes": (
        {"sunny": SUNNY, "birch": NEIGHBOURS["birch"]},
        {},
        [13.6, 13.2, 12, 12],
        "would lower these bills by 1.20",
    ),
    "all prices zero": (STREET, {"energy_price": 0, "feed_in_price": 0}, [0] * 4, "would lower no bill"),
    "only fixed load": (FIXED_LOADS, {}, [28.8] * 4, "would lower no bill"),
    "no load at all": ({name: {} for name in "abc"}, {}, [0] * 4, "would lower no bill"),
    "only sellers": (ALL_SUN, {}, [0, -7.2, 0, -7.2], "would lower no bill"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_bills_and_the_headline(tmp_path, case):
    homes, tariff, bills, headline = CASES[case]
    folder = write_street(tmp_path, homes, **tariff)
    comparison = wattmesh.compare(folder)
    assert comparison.modes["total_bill"].tolist() == pytest.approx(bills, abs=0.005)
    assert comparison.modes["converged"].all()
    assert comparison.modes["gap"].abs().max() < 5e-4
    assert wattmesh.run(folder, chain="none").homes.equals(comparison["tem"].homes)
    page = comparison.write_report(tmp_path).read_text(encoding="utf-8")
    heading = page.partition("<h1>")[2].partition("</h1>")[0]
    assert headline in " ".join(heading.replace('<em class="gain">', "").split())
