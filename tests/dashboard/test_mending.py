"""A table's owner goes through its wrong cells and its rules."""

from playwright.sync_api import expect

from tests.dashboard.pages import check, downloaded
from tests.laws import ledger_text, spoiled_ledger


def test_accepted_cells_are_mended_and_dismissed_ones_stay(service, page, ledger_job):
    page.goto(f"{service.url}/#/models/{ledger_job['model_id']}")
    expect(page.get_by_role("heading", name="2 cells to check")).to_be_visible()
    total = page.locator(".findings li", has_text="Row 11")
    expect(total).to_contain_text("gross = net + tax")
    page.locator(".findings li", has_text="Row 21").get_by_role("button", name="Dismiss").click()
    page.get_by_role("button", name="Accept the 1 sure one").click()
    check(page)

    page.reload()
    expect(total.get_by_role("button", name="Accept")).to_have_attribute("aria-pressed", "true")
    expected = spoiled_ledger().splitlines()
    expected[11] = ledger_text().splitlines()[11]
    assert downloaded(page, "Download the mended file").read_text().splitlines() == expected

    total.get_by_role("textbox").fill("12.34")
    total.get_by_role("textbox").press("Enter")
    assert ",12.34," in downloaded(page, "Download the mended file").read_text().splitlines()[11]


def test_a_clean_table_looks_clean(service, page, ledger_job):
    clean = service.upload(ledger_text().encode())
    page.goto(f"{service.url}/#/models/{ledger_job['model_id']}")
    page.get_by_role("combobox", name="Table").select_option(clean)
    expect(page.get_by_role("heading", name="Nothing looks wrong")).to_be_visible()


def test_rules_are_dropped_and_added_for_a_new_fit(service, page, ledger_job):
    page.goto(f"{service.url}/#/models/{ledger_job['model_id']}/rules")
    expect(page.locator("tr", has_text="gross = net + tax").locator(".number")).to_have_text("1")
    check(page)
    page.get_by_role("checkbox", name="billed <= paid").uncheck()
    page.get_by_label("More rules").fill("quantity >")
    page.get_by_role("button", name="Fit again").click()
    expect(page.get_by_role("alert")).to_contain_text("cannot be read")
    page.get_by_label("More rules").fill("quantity >= 1")
    page.get_by_role("button", name="Fit again").click()

    expect(page.get_by_role("heading", name="cells to check")).to_be_visible()
    model = service.json("GET", "/v1/models/" + page.url.split("/")[-1])
    declared = {rule["expression"]: rule["declared"] for rule in model["rules"]}
    assert declared["quantity >= 1"]
    assert declared["discount <= 0.5"]
    assert "billed <= paid" not in declared
    page.get_by_role("link", name="Rules").click()
    expect(page.get_by_role("checkbox", name="billed <= paid")).not_to_be_checked()
