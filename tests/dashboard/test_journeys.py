"""From a file to its answers, on a phone."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import FORMULA, TAG, check, downloaded, drop, parcels, rows_of, with_typo
from tests.harness import ERUPTIONS, ROOT

TYPO_ROW = 41


def submit_a_short_seeded_flow(route):
    """The form has no seed, and a flow's length, which each plot pays for, depends on it."""
    job = route.request.post_data_json
    assert job["method"] == "flow"
    route.continue_(post_data=job | {"seed": 1, "method": {"name": "flow", "steps": 200}})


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
    page.route("**/v1/jobs", submit_a_short_seeded_flow, times=1)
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


def test_from_a_dropped_file_to_its_typo_and_a_copy(service, page):
    table = parcels(300)
    text, weight = with_typo(table, TYPO_ROW)
    page.goto(service.url)
    check(page)
    drop(page, "parcels.csv", text)
    expect(page.locator("tbody tr").first.locator("td").first).to_have_text(f"{TAG}0")
    expect(page.get_by_label("Type of parcel")).to_have_value("id")
    page.get_by_label("Type of depot").select_option("category")
    page.get_by_text("More options").click()
    page.get_by_label("Effort").select_option("fast")
    check(page)
    page.get_by_role("button", name="Start").click()

    expect(page.get_by_role("region", name="Verdict")).to_contain_text("Good")
    expect(page.locator(".findings li").first).to_contain_text(f"Row {TYPO_ROW + 1}")
    check(page)
    page.get_by_role("link", name="Odd rows").click()
    first = page.locator(".odd li").first
    expect(first).to_contain_text(f"Row {TYPO_ROW + 1}")
    expect(first.locator(".suspect", has_text="weight")).to_contain_text(f"{weight * 10:.2f}")
    reason = first.locator(".why p", has_text="weight").text_content()
    low, high = map(float, re.search(r"expected (\S+) to (\S+)", reason).groups())
    assert low < weight < high < 2 * weight
    check(page)

    page.get_by_role("link", name="Data and samples").click()
    expect(page.locator(".chart", has_text="depot").locator(".label")).to_have_count(3)
    page.get_by_role("checkbox", name=TAG).check()
    expect(page.locator(".corner .xtitle").first).to_contain_text("<b>bold")
    check(page)
    page.get_by_role("link", name="Report").click()
    check(page)

    page.get_by_role("link", name="Downloads").click()
    page.get_by_label("Rows", exact=True).fill("50")
    copy = rows_of(downloaded(page, "Download a copy"))
    assert (len(copy), list(copy[0])) == (50, list(table.columns))
    assert {row[TAG] for row in copy} == {TAG, f"'{FORMULA}"}
    filled = rows_of(downloaded(page, "Download the filled table"))
    expected = table["items"][0] * (1 + (table[TAG][0] == FORMULA))
    assert float(filled[0]["weight"]) == pytest.approx(expected, rel=0.2)
    scores = rows_of(downloaded(page, "Download the scores"))
    assert max(scores, key=lambda row: float(row["score"]))["parcel"] == f"{TAG}{TYPO_ROW}"
    check(page)

    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("tbody tr", has_text="Outlier scores").first).to_contain_text("parcels.csv")
    check(page)
    page.get_by_role("link", name="Outlier scores").first.click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Outlier scores")
    check(page)
    page.get_by_role("link", name="Open the answers").click()
    expect(page.get_by_label("Type of tail_probability")).to_be_attached()


def test_what_if_and_a_swipe_over_a_plot(service, page, parcel_model):
    page.goto(f"{service.url}/#/models/{parcel_model}/what-if")
    page.get_by_label("Column to set").select_option("items")
    page.get_by_role("button", name="Add a condition").click()
    page.get_by_label("Value of items").fill("4")
    page.get_by_role("checkbox", name=FORMULA).check()
    page.get_by_role("checkbox", name=TAG).uncheck()
    weight = page.locator(".chart", has_text="weight")
    expect(weight.locator("strong")).to_have_text(re.compile(r"^(7\.[5-9]|8\.[0-4])"))
    check(page)

    weight.locator(".plot").scroll_into_view_if_needed()
    box, before = weight.locator(".plot").bounding_box(), page.evaluate("scrollY")
    x, y = box["x"] + box["width"] / 2, box["y"] + 20
    touch = page.context.new_cdp_session(page)
    for kind, down in (("Start", 0), ("Move", 30), ("Move", 60), ("Move", 90)):
        points = [{"x": x, "y": y + down}]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    page.wait_for_function("before => scrollY < before - 40", arg=before)


def test_an_imported_model_scores_a_large_table_by_a_job(service, page, parcel_model):
    text, _ = with_typo(parcels(13_000), 12_345)
    dataset = service.upload(text.encode())
    page.goto(f"{service.url}/#/models/{parcel_model}/downloads")
    file = downloaded(page, "Download the model")
    page.get_by_role("link", name="Models").click()
    page.get_by_label("Model file").set_input_files(file)
    page.get_by_role("textbox", name="Alias").fill("brought-in")
    check(page)
    page.get_by_role("button", name="Import").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("brought-in")
    expect(page.get_by_role("combobox", name="Table")).to_have_value(dataset)
    page.get_by_role("button", name="Check all 13,000 rows").click()
    expect(page.locator(".findings li").first).to_contain_text(re.compile(r"Row 12,346.*weight is"))
    page.get_by_role("link", name="Odd rows").click()
    page.get_by_role("button", name="Score all 13,000 rows").click()
    expect(page.locator(".odd li").first).to_contain_text(re.compile(r"Row 12,346.*weight is"))
    page.get_by_role("link", name="Models").click()
    expect(page.get_by_role("row", name="brought-in imported")).to_be_visible()


@pytest.mark.slow
def test_clusters_grouped_warnings_the_keyboard_and_the_theme(service, page):
    model = service.fit(ERUPTIONS, kind="cluster", clusters=2)
    page.emulate_media(color_scheme="dark")
    page.goto(f"{service.url}/#/models/{model}")
    shares = page.locator("tbody td:nth-child(2)")
    expect(shares).to_have_count(2)
    long = (pd.read_csv(ERUPTIONS)["kind"] == "long").mean()
    largest = max(int(share[:-1]) for share in shares.all_text_contents())
    assert largest == pytest.approx(100 * long, abs=2)
    expect(page.get_by_text("is not numeric")).to_be_hidden()

    for key in ("Tab", "Enter", "Tab"):  # skips the header, and reaches the dataset's link
        page.keyboard.press(key)
    expect(page.locator(":focus")).to_have_attribute("href", re.compile("#/datasets/"))
    page.locator("summary", has_text="2 notes").press("Enter")
    expect(page.get_by_text("is not numeric")).to_be_visible()

    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    page.get_by_role("button", name="Dark theme").press("Enter")
    page.reload()
    expect(page.locator("html")).to_have_css("color-scheme", "light")
    expect(shares).to_have_count(2)
    check(page)
    page.get_by_role("link", name="Density", exact=True).click()
    check(page)


def test_the_bundled_orders_are_the_examples(service):
    served = service.http.get("/dashboard/orders.csv").content
    assert served == (ROOT / "examples" / "orders.csv").read_bytes()
