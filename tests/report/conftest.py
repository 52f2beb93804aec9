import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from tests.report.support import runs_of

from wattmesh.scenario import generate

# Without these, Chromium calls its maker's servers as it starts.
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


# Playwright keeps an event loop running, which must not outlast the module.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        report = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        report("chromium is not on PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", *QUIET])


@pytest.fixture(scope="session")
def day():
    """The four modes of a day for five varied homes."""
    return runs_of(generate(5, 1))
