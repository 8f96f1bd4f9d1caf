"""The groups that a fit found are shown, and can be corrected."""

from playwright.sync_api import expect

from tests.dashboard.pages import as_file, check
from tests.laws import visits


def test_groups_are_found_corrected_and_plotted(service, page):
    dataset = service.upload(as_file(visits(40, 0)))
    page.goto(f"{service.url}/#/datasets/{dataset}")
    page.get_by_text("More options").click()
    page.get_by_label("Effort").select_option("Fast")
    page.get_by_role("button", name="Start").click()
    expect(page.get_by_label("Verdict")).to_contain_text("Rows belong together by patient_id")

    page.get_by_role("link", name="Groups").click()
    expect(page.get_by_role("row", name="patient_id")).to_contain_text("height")
    page.get_by_label("In the order of").select_option("seen")
    with page.expect_navigation():
        page.get_by_role("button", name="Fit again with these groups").click()
    page.wait_for_url("**/models/*")
    page.get_by_role("link", name="Groups").click()
    series = page.locator(".card", has_text="Real and copied series")
    series.get_by_label("Column").select_option("pressure")
    for side in ("Data", "Samples"):
        expect(series.get_by_label(f"pressure by seen: {side}").locator(".trace")).to_have_count(15)
    check(page)
