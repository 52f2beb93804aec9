"""Monthly statements, as a member meets them in headless Chromium and a bookkeeper in a table."""

import csv
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.operations import meters
from tests.operations.meters import FIRST, Street, totals, use
from tests.report.support import PHONE, opened, text

from wattmesh.aggregator.billing.month import month_accounts
from wattmesh.report.statements import CENT, Month, rounded_together, write_statements
from wattmesh_core.market.fixed import TOKEN

NAMES = ["<script>alert(1)</script> ../山田 " + "W" * 80, '=1+1;=HYPERLINK("x")', "007"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("statements")
    rows = [meters.offline(totals(use(4)), 10), totals(use(4, 1, solar_kw=2)), totals(use(4, 2))]
    street = Street(folder, rows, fee=0.02, standing_charge=0.1, vat=0.19).live_through(4)
    street.correct()
    for member, name in zip(street.members, NAMES, strict=True):
        member.name = name
    accounts = month_accounts(street.settled(), FIRST)
    month = Month(FIRST, date(2025, 7, 4), False, date(2025, 7, 5), street.pool)
    return street, folder / "out", write_statements(accounts, month, folder / "out")


@given(st.lists(st.integers(-100 * TOKEN, 100 * TOKEN) | st.integers(-9, 9).map(lambda n: n * CENT // 2)))
def test_rounded_lines_add_up_and_each_is_within_a_cent(amounts):
    lines = rounded_together(dict(enumerate(amounts)))
    assert abs(int(sum(lines.values()) * 100) * CENT - sum(amounts)) <= CENT // 2
    assert all(abs(int(lines[at] * 100) * CENT - amount) < CENT for at, amount in enumerate(amounts))


def test_the_table_has_each_members_bills_and_keeps_names_as_text(written):
    street, folder, _ = written
    with (folder / "statements.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [f"'{NAMES[0]}", "'=1+1;'=HYPERLINK(\"x\")", "'007"]
    for home, row in enumerate(rows):
        assert row["total"] == f"{sum(street.cost(home, day + 1) for day in range(4)):.2f}"
        assert row["balance"] == f"{street.standing()[home] / TOKEN:.2f}"
        assert (folder / row["page"]).parent == folder
    shared = [sum(float(row[f"shared_{way}_kwh"]) for row in rows) for way in ("in", "out")]
    assert shared[0] == pytest.approx(shared[1], abs=0.02)


def test_a_page_adds_up_and_marks_what_is_unfinished_or_estimated(written, browser):
    _, folder, rows = written
    for name, row in zip(NAMES, rows, strict=True):
        with opened(browser, folder / row["page"], PHONE) as page:
            assert text(page, "#name") == name
            assert "up to 2025-07-04" in text(page, "#unfinished")
            assert ("3 days rest" in text(page, "#estimates")) == (name == NAMES[0])
            assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
            for table in ("charges", "posted", "days"):
                cells = page.locator(f"#{table} td:last-child").all_inner_texts()
                *lines, total = (Decimal(cell.replace("\N{MINUS SIGN}", "-")) for cell in cells)
                assert sum(lines) == total == row["total"]
