"""Invented tables, and what the tests do on a page."""

import csv
import io

import numpy as np
import pandas as pd
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

TAG = "<b>bold</b><img src=x onerror=alert(1)>"
FORMULA = '=HYPERLINK("x")'


def parcels(rows):
    """A parcel weighs about its `items`, and twice that if its label is the formula."""
    rng = np.random.default_rng(0)
    items, heavy = 1 + rng.poisson(3, rows), rng.random(rows) < 0.5
    table = pd.DataFrame(
        {
            "parcel": [f"{TAG}{k}" for k in range(rows)],
            TAG: np.where(heavy, FORMULA, TAG),
            "depot": rng.choice([10, 20, 30], rows),
            "items": items,
            "weight": (items * (1 + heavy) * rng.lognormal(0, 0.05, rows)).round(2),
        }
    )
    table.loc[::10, "weight"] = np.nan
    return table


def with_typo(table, row):
    """Also returns the weight as it should be."""
    weight = table.loc[row, "weight"]
    table.loc[row, "weight"] = round(weight * 10, 1)
    return table.to_csv(index=False, float_format="%.2f"), weight


def drop(page, name, text):
    transfer = page.evaluate_handle(
        """([name, text]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], name));
            return transfer;
        }""",
        [name, text],
    )
    page.get_by_text("Drop a table here").dispatch_event("drop", {"dataTransfer": transfer})


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return download.value.path()


def rows_of(path):
    return list(csv.DictReader(io.StringIO(path.read_text())))


def check(page):
    """Once it is drawn, the page fits a phone, shows no user's markup, and passes axe."""
    settled(page)
    assert "`" not in page.locator("main").inner_text()
    assert page.locator("main b, main img, .plot a, .error").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    if not page.evaluate("'axe' in window"):
        page.evaluate(Axe().axe_script)
    # Of the rules, only those about colour can depend on the theme.
    for theme, rules in (("light", None), ("dark", ["color-contrast", "link-in-text-block"])):
        faults = page.evaluate(
            """async ([theme, runOnly]) => {
                document.documentElement.dataset.theme = theme;
                const options = { resultTypes: ["violations"], ...(runOnly && { runOnly }) };
                // A plot is one labelled image, whose thousands of dots would take seconds.
                const { violations } = await axe.run({ exclude: [".plot > *"] }, options);
                return violations.map(({ id, nodes }) => [id, nodes[0].html]);
            }""",
            [theme, rules],
        )
        assert faults == [], (page.url, theme)
    assert page.errors == []


def choose(page, service, name, content):
    """On the start page."""
    page.goto(service.url)
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    page.set_input_files("input[type=file]", file)


def as_file(table):
    return table.to_csv(index=False).encode()


def settled(page):
    expect(page.locator("h1")).to_be_visible()
    expect(page.locator(".loading:visible, .plot:empty:visible, .stale")).to_have_count(0)


def drawn(plot):
    """A plot's traces and layout."""
    return plot.evaluate("({ data, layout }) => ({ data, layout })")
