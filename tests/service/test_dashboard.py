"""The dashboard, in headless Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.harness import ERUPTIONS, Service

TAG = "<b>bold</b><img src=x onerror=alert(1)>"
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)(
            "Chromium is not on PATH"
        )
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 390, "height": 800}) as context:
        page = context.new_page()
        page.errors = []
        page.on(
            "console", lambda message: message.type == "error" and page.errors.append(message.text)
        )
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        yield page


def test_from_a_csv_to_a_drawn_density(service, page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(service.url)
    content = ERUPTIONS.read_text().replace("duration", TAG).encode()
    page.set_input_files(
        "input[type=file]", {"name": f"{TAG}.csv", "mimeType": "text/csv", "buffer": content}
    )
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{TAG}.csv")
    page.get_by_label("Task").select_option("flow")
    page.get_by_label("Lower bound of wait").fill("0")
    page.keyboard.press("Enter")

    contours = page.get_by_role("img", name="Contours of the density")
    expect(contours.locator(".contourlevel path").first).to_be_attached()
    expect(contours.locator(".xtitle")).to_have_text(TAG)
    before = page.get_by_text("Median").text_content()
    page.get_by_label(f"Value of {TAG}").press("Home")
    expect(page.get_by_text("Median")).not_to_have_text(before)
    page.get_by_label("Maps applied").press("Home")
    expect(page.locator("output").first).to_contain_text("0 of")
    assert page.locator("main b, main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.errors == []
    assert all(url.startswith((service.url, "data:", "blob:")) for url in requests)


def test_with_a_key_a_job_is_started_and_canceled(page, tmp_path):
    with Service(tmp_path, workers=0, api_keys="open-sesame") as service:
        page.goto(service.url)
        page.get_by_label("Key").fill("open-sesame")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Geyser").click()
        page.get_by_role("button", name="Start").click()
        page.get_by_role("button", name="Cancel").click()
        expect(page.get_by_role("status")).to_contain_text("canceled")
        assert "$DENSIFLOW_API_KEY" in page.locator("pre").text_content()
        assert service.everything("jobs")[0]["status"] == "canceled"
