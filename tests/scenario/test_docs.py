"""docs/researcher/scenario.md says what the code does."""

import re

from tests.scenario.reference import PAGE, current_page
from tests.scenario.samples import load, series


def test_the_tables_are_current():
    assert PAGE.read_text(encoding="utf-8") == current_page(), "run: python tests/scenario/reference.py"


def test_the_example_loads(tmp_path):
    example = re.search(r"```yaml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    scenario = load(tmp_path, example, series(homes=["ash", "birch", "cedar"], dr_baseline_kwh=1))
    assert [home.battery and home.battery.capacity_kwh for home in scenario.homes] == [10, 6, None]
    assert scenario.warnings == ()
