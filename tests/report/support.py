"""Runs to report on, and a browser tab that watches what a page does."""

from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.report.study import four_modes
from wattmesh.simulation.options import Options
from wattmesh.simulation.workers import Workers
from wattmesh_core.calendar import slots_of

PHONE, DESKTOP = 360, 1280


def runs_of(scenario, **options):
    return four_modes(scenario, Options(chain="none", **options), Workers(0), {})


def calendar(first, days, minutes=60):
    start, zone = date.fromisoformat(first), ZoneInfo("Europe/Berlin")
    return [slots_of(start + timedelta(n), zone, minutes) for n in range(days)]


def stretched(runs, homes, days):
    """A one-day run repeated over more homes and days, since solving them would take minutes."""

    def resized(record, slots):
        vectors = {name: value for name, value in vars(record).items() if isinstance(value, np.ndarray)}
        at = np.arange(len(slots)) * 24 // len(slots)
        changes = {name: vector[at] for name, vector in vectors.items()}
        if hasattr(record, "flows"):
            changes["flows"] = {name: vector[at] for name, vector in record.flows.items()}
        return replace(record, **changes)

    def day_of(day, slots):
        plans = [resized(plan, slots) for plan in day.plans.values()]
        plans = {f"home {n}": plans[n % len(plans)] for n in range(homes)}
        return replace(resized(day, slots), slots=slots, tariff=resized(day.tariff, slots), plans=plans)

    return {
        mode: replace(
            run,
            days=tuple(day_of(run.days[0], slots) for slots in days),
            homes=tuple(replace(run.homes[n % len(run.homes)], id=f"home {n}") for n in range(homes)),
        )
        for mode, run in runs.items()
    }


@contextmanager
def opened(browser, path, width=PHONE):
    """Fails if the page asks for anything, logs anything or opens a dialog.

    Its own content security policy is off, so that it cannot hide a fault in the escaping.
    """
    events = []
    with browser.new_context(viewport={"width": width, "height": 740}, offline=True, bypass_csp=True) as tab:
        page = tab.new_page()
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(error.message))
        page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri(), timeout=120_000)
        yield page
    assert events == [path.as_uri()]


def text(page, selector):
    return " ".join(page.locator(selector).first.inner_text().split())


def rows(page, selector):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()).filter(Boolean))"
    return page.locator(f"{selector} tbody tr").evaluate_all(cells)
