"""A large file, which Arrow reads, gives just what a small one does."""

import pytest
from tests.scenario.samples import content, load, refusal, series, with_line

from wattmesh_core.reading import columns

CLEAN = series(renewable_kwh=lambda home, slot: "" if home == "a" else slot / 7)
ROW = CLEAN.split("\n")[5]


@pytest.fixture
def outcomes(tmp_path, monkeypatch):
    """A series read as a small file and as a large one, and whether Arrow took it."""

    def both(text, read):
        careful, taken, in_bulk = read(tmp_path, csv=text), [], columns._in_bulk
        monkeypatch.setattr(columns, "BULK_BYTES", 0)
        monkeypatch.setattr(columns, "_in_bulk", lambda *given: taken.append(in_bulk(*given)) or taken[0])
        return careful, read(tmp_path, csv=text), any(taken)

    return both


@pytest.mark.parametrize(
    ("text", "is_regular"),
    [
        (CLEAN, True),
        ("\ufeffA title\r\n\r\n" + CLEAN.replace("\n", "\r\n"), True),
        (CLEAN.replace(",", ";").replace(".", ","), True),
        (CLEAN.replace(",a,", ',"a",'), True),
        (CLEAN.replace(",a,", ', "a",'), False),
        (CLEAN.encode("utf-16"), False),
        (CLEAN + "Total,,1,2\n", False),
        (CLEAN + f"# {ROW}9\n", False),
        (with_line(CLEAN, 6, f"\n{ROW}"), False),
    ],
    ids=range(9),
)
def test_the_same_scenario(outcomes, text, is_regular):
    careful, quick, by_arrow = outcomes(text, load)
    assert (content(quick), quick.warnings, by_arrow) == (content(careful), careful.warnings, is_regular)


@pytest.mark.parametrize("cell", ["nan", "inf", "-1", "x", "1,2,3"])
def test_the_same_fault_on_the_same_line(outcomes, cell):
    careful, quick, _ = outcomes("\nTitle\n" + with_line(CLEAN, 6, ROW.replace("0.04", cell)), refusal)
    assert quick == careful
    assert careful.startswith("series.csv:8: ")
