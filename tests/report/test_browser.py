"""The page as a reader meets it, in headless Chromium."""

import re
from dataclasses import replace

import pytest
from tests.api.streets import STREET, SUNNY, write_street
from tests.operations.support import invoke_json
from tests.report.support import DESKTOP, PHONE, calendar, opened, rows, runs_of, stretched, text

from wattmesh.report.analysis import findings_of
from wattmesh.report.files import write_page
from wattmesh.report.formatting import number
from wattmesh.scenario import generate, load_scenario

MARKUP = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(2)>',
    "</svg></title>{{ 7*7 }} {grid} $x^$ &amp;",
    "W" * 200,
    "בית 山田 🏠",
]

LAYOUT_FAULTS = """() => {
  document.querySelectorAll("details").forEach(details => details.open = true);
  const faults = [], root = document.documentElement;
  if (root.scrollWidth > root.clientWidth) faults.push("the page scrolls sideways");
  for (const box of document.querySelectorAll(".scroll"))
    if (box.scrollWidth > box.clientWidth) faults.push(`${box.ariaLabel} scrolls sideways`);
  for (const svg of document.querySelectorAll("svg")) {
    const card = svg.closest(".card").getBoundingClientRect();
    const labels = [...svg.querySelectorAll("text")].map(label => [label, label.getBoundingClientRect()]);
    if (!svg.ariaLabel) faults.push("a chart has no name");
    for (const part of svg.children) {
      const box = part.getBoundingClientRect();
      if (box.left < card.left || box.right > card.right || box.top < card.top || box.bottom > card.bottom)
        faults.push(`${svg.ariaLabel} leaves its card`);
    }
    for (const [label, a] of labels) {
      const pixels = parseFloat(getComputedStyle(label).fontSize) * svg.getScreenCTM().a;
      if (pixels < 10) faults.push(`${svg.ariaLabel} has tiny text`);
      for (const [other, b] of labels)
        if (label !== other && a.left < b.right && b.left < a.right && Math.abs(a.top - b.top) < 8)
          faults.push(`${svg.ariaLabel}: ${label.textContent} overlaps ${other.textContent}`);
    }
  }
  return faults;
}"""


def page_of(runs, folder, mode="tem"):
    write_page(findings_of(runs, mode), folder / "report.html")
    return folder / "report.html"


def check_layout(browser, path):
    with opened(browser, path) as page:
        for width in (PHONE, DESKTOP):
            page.set_viewport_size({"width": width, "height": 740})
            page.wait_for_function("width => innerWidth == width", arg=width)
            assert page.evaluate(LAYOUT_FAULTS) == []
        assert not re.search(r"\b(nan|inf|None\b(?! would))\b|\N{MINUS SIGN}0\.00\b", text(page, "main"))


@pytest.mark.parametrize(
    ("homes", "days", "most_kb"),
    [
        (1, calendar("2025-10-26", 1), 60),
        (5, calendar("2025-03-30", 1, 15), 100),
        (10, calendar("2025-10-22", 8, 15), 150),
        (3, calendar("2025-03-10", 31), 120),
        (3, calendar("2024-12-29", 366), 300),
        (1000, calendar("2025-07-14", 1), 350),
    ],
    ids=["one-home", "short-day", "week", "month", "year", "1000-homes"],
)
def test_any_size_is_small_and_fits_a_phone_and_a_desktop(browser, day, tmp_path, homes, days, most_kb):
    path = page_of(stretched(day, homes, days), tmp_path)
    assert path.stat().st_size < 1000 * most_kb
    check_layout(browser, path)


def test_a_run_on_a_chain_opens_with_the_savings_and_has_every_figure(browser, devnet, tmp_path):
    demo = ("demo", "--homes", 5, "--days", 1, "--workers", 0)
    result = invoke_json(*demo, "--rpc", devnet.rpc[0], "--out", tmp_path)
    with opened(browser, tmp_path / "report.html") as page:
        saved = sum(home["bill_saving"] for home in result["homes"])
        bills, first = result["replay"]["bills"], result["replay"]["homes"][0]
        assert f"would save {bills['alone'] - bills['live']:.2f} EUR in 1 day" in text(page, "h1")
        assert rows(page, ".replayed")[0][1:5] == [
            number(first[way], 2) for way in ("alone", "shared", "smart", "live")
        ]
        assert "measured at once" in text(page, "header")
        assert "Synthetic data" in text(page, "header")
        assert f"came true, trading would lower these bills by {saved:.2f} EUR in 1 day" in text(
            page, "#study"
        )
        assert "against each home on its own" in text(page, "#study")
        assert page.locator(".tiles").first.bounding_box()["y"] < 500
        best = max(result["homes"], key=lambda home: home["bill_saving"])
        name, money, _ = rows(page, ".savings")[0]
        assert (name.split()[0], money) == (best["id"], f"{best['bill_saving']:.2f}")
        assert rows(page, "#costs")[3][2] == f"{result['total_cost']:.2f}"
        charted = {title.partition(":")[0] for title in page.locator("figure:has(svg) h3").all_inner_texts()}
        assert charted >= {"Reaching agreement", "Bought from the grid", "Solar power", "Electric cars"}
        assert charted >= {"Feed-in", "Demand response", "Traded between homes", "The clearing price"}
        assert f"Transactions {result['chain']['transactions']}" in text(page, "#chain")
        assert page.pdf().startswith(b"%PDF")
    check_layout(browser, tmp_path / "report.html")


def test_the_figures_of_a_street_worked_out_by_hand(browser, tmp_path):
    runs = runs_of(load_scenario(write_street(tmp_path, STREET)))
    with opened(browser, page_of(runs, tmp_path)) as page:
        assert rows(page, ".savings")[0] == ["sunny 3.60 → 2.40", "1.20", "0.00"]
        assert rows(page, "#bills")[0] == ["sunny", "4.00", "3.60", "2.40", "2.40"]
        assert [row[2] for row in rows(page, "#costs")] == ["18.40", "18.00", "16.80", "16.80"]
        assert text(page, "#peak").count("4.0 kW") == 4
        words = text(page, "main")
    assert "Homes that pay less 1 of 3" in words
    assert "84.0 kWh is bought, against 92.0 kWh without trades." in words
    assert "It averages 0.200 for each kWh traded." in words
    assert "The biggest seller: sunny" in words
    assert "off the chain" in words
    assert "no saving to expect" in words
    assert "Synthetic" not in words


def test_names_that_look_like_markup_stay_text(browser, tmp_path):
    late = {"ev": {"capacity_kwh": 90, "charge_kw": 1}}
    homes = dict(zip(MARKUP, [SUNNY, {"inflexible_kwh": 5}, late, late, {"inflexible_kwh": 1}], strict=True))
    folder = write_street(tmp_path, homes, top={"name": MARKUP[2], "currency": "<i id=c>"})
    path = page_of(runs_of(load_scenario(folder)), tmp_path)
    with opened(browser, path) as page:
        assert page.locator("script, img, #c").count() == 0
        assert page.title().startswith(MARKUP[2])
        assert "<i id=c>" in text(page, "h1")
        assert sorted(page.locator(".savings tbody bdi").all_text_contents()) == sorted(MARKUP)
        assert f"{MARKUP[2]}: the car leaves" in text(page, "#warnings")
        assert f"The biggest seller: {MARKUP[0]}" in text(page, "#trades")
    check_layout(browser, path)


def test_days_without_agreement_are_named_at_the_top(browser, tmp_path):
    path = page_of(runs_of(generate(3, 2), max_rounds=1), tmp_path)
    with opened(browser, path) as page:
        assert "would lower no bill" in text(page, "h1")
        assert "On 2 days the homes found no agreement" in text(page, "header")
        assert "agreed on 0 of 2 days" in text(page, "#convergence")
        assert "Likewise on 1 other day" in text(page, "#warnings")
    check_layout(browser, path)


def test_a_home_that_loses_is_shown_to_lose(browser, tmp_path):
    # It gives away 3 of the 4 kWh an hour that it used to feed in at 0.05.
    homes = STREET | {"sunny": {"inflexible_kwh": 1, "renewable_kwh": 5}}
    runs = runs_of(load_scenario(write_street(tmp_path, homes, peer_price=0)))
    with opened(browser, page_of(runs, tmp_path)) as page:
        assert rows(page, ".savings")[-1][1] == "\N{MINUS SIGN}3.60"
        assert "1 home would pay more" in text(page, "header")


def test_bills_in_a_currency_of_large_numbers_fit(browser, tmp_path):
    runs = runs_of(load_scenario(write_street(tmp_path, STREET, energy_price=20_000, feed_in_price=5000)))
    check_layout(
        browser, page_of({mode: replace(run, currency="IDR") for mode, run in runs.items()}, tmp_path)
    )
