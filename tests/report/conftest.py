import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

SCRIPT_LINE = 10_000  # later than any that a report's scripts begin in


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        assert not os.environ.get("CI"), ".ci/run installs Chromium"
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def tab(browser):
    """A file's tests share it, because Chromium takes over a second to open a window."""
    # Far from UTC, so that a date which the browser moved into its own time zone would show.
    with browser.new_context(offline=True, timezone_id="America/Denver") as context:
        yield context.new_page()


@pytest.fixture(scope="module")
def address_of_copy(tmp_path_factory):
    """Copies a report to one address, with empty lines that move its scripts to one place.

    Chromium then uses the Plotly that it compiled for the last report, which saves a second.
    """
    copy = tmp_path_factory.mktemp("visited") / "report.html"

    def address(report):
        before, tag, scripts = report.read_bytes().partition(b"<script>")
        copy.write_bytes(before + b"\n" * (SCRIPT_LINE - before.count(b"\n")) + tag + scripts)
        return copy.as_uri()

    return address


@pytest.fixture
def visit(tab, address_of_copy):
    """Opens a run's report, which must then fetch nothing, and log or alert nothing."""
    trouble, requests, addresses = [], [], []
    listeners = dict.fromkeys(("console", "pageerror", "dialog"), lambda what: trouble.append(what))
    listeners["request"] = lambda request: requests.append(request.url)
    for event, listener in listeners.items():
        tab.on(event, listener)

    def opened(folder, width=1200):
        tab.set_viewport_size({"width": width, "height": 900})
        addresses.append(address_of_copy(folder / "report.html"))
        tab.goto(addresses[-1])
        tab.wait_for_selector("[aria-busy=true]", state="detached")
        return tab

    yield opened
    tab.mouse.move(0, 0)
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert trouble == []
    assert [url for url in requests if not url.startswith("data:")] == addresses
