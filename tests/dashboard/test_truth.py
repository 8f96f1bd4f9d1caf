"""What a page shows is so."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import (
    FORMULA,
    as_file,
    check,
    downloaded,
    drawn,
    parcels,
    rows_of,
    settled,
)

FAST = {"name": "auto", "effort": "fast"}


def profiles(page, count):
    expect(page.locator("tbody tr")).to_have_count(count)
    return [row.locator("td").all_text_contents() for row in page.locator("tbody tr").all()]


def test_sensors_that_take_turns_and_lie_close_together(service, page):
    rng, turn = np.random.default_rng(0), np.arange(3000) % 10
    lat = 51.51 + 0.002 * turn + rng.normal(0, 1e-4, 3000)
    table = pd.DataFrame({"lat": lat, "lon": rng.normal(-122.4, 1e-4, 3000)})
    page.goto(f"{service.url}/#/models/{service.fit(as_file(table), kind='cluster', clusters=10)}")
    rows = profiles(page, 10)
    assert [row[1] for row in rows] == ["10%"] * 10
    medians = sorted(float(row[2]) for row in rows)
    assert medians == pytest.approx(51.51 + 0.002 * np.arange(10), abs=3e-5)
    settled(page)
    traces = drawn(page.get_by_role("img", name="Rows, each coloured"))["data"]
    assert len({trace["marker"]["color"] for trace in traces}) == 10
    assert all(110 < len(trace["x"]) < 190 for trace in traces)  # of 1,500, within four deviations
    assert re.match(r"Cluster 0<br>Row [\d,]+<br>lat: 51\.5\d{4}", traces[0]["hovertext"][0])


@pytest.mark.slow
def test_a_class_that_is_never_the_likeliest_and_weights(service, page):
    rng = np.random.default_rng(0)
    is_rare, x = np.arange(2000) % 100 < 21, rng.normal(size=2000)
    table = pd.DataFrame({"x": x, "kind": np.where(is_rare, "rare", "usual"), "w": 1 + 8 * (x > 0)})
    model = service.fit(as_file(table), method="mixture", by="kind", columns=["x"])
    page.goto(f"{service.url}/#/models/{model}")
    assert [row[:2] for row in profiles(page, 2)] == [["rare", "21%"], ["usual", "79%"]]

    table["kind"] = np.where(x > 0, "up", "down")
    model = service.fit(as_file(table), method="mixture", by="kind", weights="w")
    page.goto(f"{service.url}/#/models/{model}")
    share = table.w[x > 0].sum() / table.w.sum()
    expect(page.locator("tbody tr", has_text="up")).to_contain_text(f"{share:.0%}")
    page.get_by_role("link", name="Density", exact=True).click()
    settled(page)
    bars = drawn(page.get_by_role("img", name="Density of x"))["data"][0]
    edges = np.array(bars["x"]) + np.array(bars["width"]) / 2
    below = [table.w[x <= edge].sum() / table.w.sum() for edge in edges]
    assert np.cumsum(bars["customdata"]) == pytest.approx(below, abs=0.002)


@pytest.fixture(scope="module")
def claims():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2019-01-01") + pd.to_timedelta(rng.integers(900, size=400), "D")
    return as_file(
        pd.DataFrame(
            {
                "claim_amount_in_euros": rng.lognormal(6, 2.5, 400).round(2),
                "rainfall_that_day_mm": (rng.gamma(2, 4, 400) * (rng.random(400) < 0.3)).round(1),
                "policy_holder_age_yrs": np.r_[1e100, rng.normal(45, 10, 399).round(1)],
                "date_of_the_incident": days.strftime("%Y-%m-%d"),
            }
        )
    )


def assert_no_spike(plot):
    """Several bars reach a fifth of the plot's height."""
    found = drawn(plot)
    ceiling = found["layout"]["yaxis"]["range"][1]
    assert sum(height > ceiling / 5 for height in found["data"][0]["y"]) >= 4


def assert_apart(texts):
    boxes = [text.bounding_box() for text in texts.all()]
    assert len(boxes) > 1
    for a, b in itertools.combinations(boxes, 2):
        is_beside = a["x"] + a["width"] <= b["x"] or b["x"] + b["width"] <= a["x"]
        assert is_beside or a["y"] + a["height"] <= b["y"] or b["y"] + b["height"] <= a["y"]


def test_tails_zeros_and_a_wild_value_flatten_no_plot(service, page, claims):
    page.goto(f"{service.url}/#/models/{service.fit(claims, method='mixture')}")
    settled(page)
    for plot in page.locator(".plot.short").all():
        assert_no_spike(plot)

    page.goto(f"{service.url}/#/models/{service.fit(claims, types='auto', method=FAST)}/samples")
    expect(page.locator(".corner .xtitle")).to_have_count(2)
    settled(page)
    for plot in page.locator(".plot.small").all():
        assert_no_spike(plot)
        assert_apart(plot.locator(".xtick text"))
    assert_apart(page.locator(".corner").first.locator("text[class*=title], .xtick text"))
    page.get_by_role("link", name="Odd rows").click()
    expect(page.locator(".odd mark").first).to_have_text("1e+100")
    assert not re.search(
        r"[\d,]{25}|\de\+", str(page.locator(".which, .expected").all_inner_texts())
    )
    check(page)


@pytest.mark.slow
def test_a_long_flow_is_drawn_before_any_integral_is_done(service, page):
    rows = np.random.default_rng(0).normal(size=(60, 3))
    model = service.fit(rows, method={"name": "flow", "steps": 2400, "points_per_map": 30})
    page.route("**/grid", lambda route: None)  # never answered
    page.goto(f"{service.url}/#/models/{model}")
    expect(page.locator(".plot")).to_have_count(8)
    expect(page.locator(".plot:empty, .stale")).to_have_count(0)
    expect(page.get_by_text("Working out the contours")).to_be_visible()
    page.unroute_all(behavior="ignoreErrors")


def test_downloads_are_of_the_table_that_was_chosen(service, page, parcel_model):
    later = service.json("POST", "/v1/datasets?name=later.csv", 201, content=as_file(parcels(40)))
    page.goto(f"{service.url}/#/models/{parcel_model}")
    page.get_by_role("combobox", name="Table").select_option(later["id"])
    page.get_by_role("link", name="Downloads").click()
    assert len(rows_of(downloaded(page, "Download the scores"))) == 40
    page.reload()
    offered = page.get_by_role("combobox", name="Table").locator("option")
    expect(offered.filter(has_text="later.csv")).to_have_count(1)
    page.get_by_role("link", name="Datasets").click()
    expect(page.get_by_role("link", name="Outlier scores of later.csv")).to_be_visible()


def test_what_if_never_shows_an_answer_to_other_conditions(service, page, parcel_model):
    page.goto(f"{service.url}/#/models/{parcel_model}/what-if")
    page.get_by_label("Column to set").select_option("items")
    page.get_by_role("button", name="Add a condition").click()
    page.get_by_label("Condition on items", exact=True).select_option("between")
    page.get_by_label("Value of items").fill("")
    page.get_by_label("Upper end of items").fill("2")
    median = page.locator(".chart", has_text="weight").locator("strong")
    expect(median).to_have_text(re.compile(r"^[12]\."))

    held = []
    page.route("**/sample", lambda route, _request: held.append(route), times=1)
    with page.expect_request("**/sample"):
        page.get_by_role("checkbox", name=FORMULA).check()
    expect(page.get_by_text("Working it out")).to_be_visible()
    assert page.locator(".chart").count() == 0
    held[0].abort()
    expect(page.get_by_role("alert")).to_be_visible()
    assert page.locator(".chart").count() == 0
    page.get_by_role("button", name="Try again").click()
    expect(median).to_be_visible()


def test_what_if_says_how_often_a_column_is_blank(service, page, parcel_model):
    page.goto(f"{service.url}/#/models/{parcel_model}/what-if")
    said = re.compile(r"Blank in (\d|1\d)% of these rows, and ([7-9]|1[0-3])% of all")
    expect(page.locator(".chart", has_text="weight")).to_contain_text(said)


def test_a_failed_tile_can_be_tried_again(service, page, eruptions):
    page.route("**/ecdf?column=duration*", lambda route: route.abort(), times=1)
    page.goto(f"{service.url}/#/models/{eruptions}")
    expect(page.get_by_role("img", name="Density of wait").locator(".bars")).to_be_attached()
    page.get_by_role("button", name="Try again").click()
    expect(page.get_by_role("img", name="Density of duration").locator(".bars")).to_be_attached()


def test_contours_are_the_regions_and_a_band_lies_about_the_curve(service, page):
    rows = np.random.default_rng(0).normal(size=(2000, 2))
    model = service.fit(rows, method={"name": "mixture", "components": 1}, replicates=20)
    page.goto(f"{service.url}/#/models/{model}")
    contours = page.get_by_role("img", name="Contours of the density")
    expect(contours.locator(".contourlevel path")).to_have_count(3)
    levels = [trace["contours"]["value"] for trace in drawn(contours)["data"][:3]]
    assert np.exp(levels) == pytest.approx(np.array([0.5, 0.1, 0.01]) / (2 * np.pi), rel=0.1)

    marginal = page.get_by_role("img", name="Density of x0")
    expect(marginal.locator(".js-fill")).to_have_count(1)
    _, curve, band = drawn(marginal)["data"]
    upper, lower = np.reshape(band["y"], (2, -1))
    assert 0.36 < lower.max() <= max(curve["y"]) <= upper.max() < 0.44
