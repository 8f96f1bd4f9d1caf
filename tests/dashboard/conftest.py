"""Headless Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.pages import parcels

# Chromium would draw its own address bar as a page in each window, at a second of CPU a test.
_UNSEEN = (
    "WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,InitialWebUI,WebUIReloadButton"
)
FLAGS = [
    "--disable-background-networking",
    "--disable-gpu",
    "--disable-software-rasterizer",
    f"--disable-features={_UNSEEN},PreloadTopChromeWebUI,SpareRendererForSitePerProcess",
]

expect.set_options(timeout=90_000)


@pytest.fixture(scope="package")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)(
            "Chromium is not on PATH"
        )
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="package")
def context(browser):
    """Shared, so that the plotting library is fetched and compiled once."""
    with browser.new_context(viewport={"width": 390, "height": 800}, has_touch=True) as context:
        yield context


@pytest.fixture
def page(context):
    with context.new_page() as page:
        page.errors = []
        page.on(
            "console", lambda message: message.type == "error" and page.errors.append(message.text)
        )
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        yield page
        page.evaluate("location.protocol === 'http:' && localStorage.clear()")


@pytest.fixture(scope="session")
def parcel_model(service):
    content = parcels(300).to_csv(index=False).encode()
    return service.fit(content, types="auto", method={"name": "auto", "effort": "fast"})
