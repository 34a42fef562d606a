"""Chromium, and pages in it that must neither complain nor fetch."""

import os
import shutil

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
# The browser is to look for no host on its own account either.
_FLAGS = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session, since Playwright's event loop would stand in the way of others."""
    program = next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        refuse = pytest.fail if os.environ.get("SPHEREHU_REQUIRE_BROWSER") else pytest.skip
        refuse("Chromium is not on PATH; on Debian, `apt-get install chromium`")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # Chromium's sandbox does not start for root.
        launched = playwright.chromium.launch(
            executable_path=program, args=_FLAGS, chromium_sandbox=os.geteuid() != 0
        )
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails if the page logs, raises, opens a dialog or asks for a file."""
    context, events = browser.new_context(offline=True), []

    def open_page(path, width=1280):
        page, address = context.new_page(), path.as_uri()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(error.stack))
        page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or events.append(request.url))
        page.goto(address)
        return page

    yield open_page
    for page in context.pages:
        page.evaluate("0")  # lets its last events arrive
    context.close()
    assert not events
