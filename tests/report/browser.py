"""Opening a report in headless Chromium."""

import shutil
from contextlib import contextmanager

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        yield browser
        browser.close()


@contextmanager
def opened(browser, report):
    """The drawn page. It must have had no error, no dialog and no request but for itself."""
    page, faults = browser.new_page(viewport={"width": 1340, "height": 900}, offline=True), []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    own = (report.as_uri(), "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    try:
        page.goto(report.as_uri(), timeout=120_000)
        assert not faults
        page.wait_for_selector("body.drawn", timeout=120_000)
        yield page
        assert not faults
    finally:
        page.close()
