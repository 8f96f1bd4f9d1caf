"""A change in live traffic, and in a later table, is seen and named."""

import re

from playwright.sync_api import expect

from tests.dashboard.pages import as_file, check
from tests.laws import ledger


def test_live_traffic_and_a_later_table(service, page, ledger_job):
    model, rows = ledger_job["model_id"], ledger(600, 1).astype({"billed": str, "paid": str})
    rows.loc[300::2, "price"] *= 100
    later = service.upload(as_file(rows.round({"price": 2})))

    def send(some):
        service.json("POST", f"/v1/models/{model}/outliers", content=as_file(some))

    page.goto(f"{service.url}/#/models/{model}/drift")
    live = page.locator(".card", has_text="Live traffic")
    live.get_by_role("button", name="Watch").click()
    expect(live).to_contain_text("windows of an hour")
    service.json("PUT", f"/v1/models/{model}/monitor", json={"every": 1})
    send(rows[:300])
    expect(live.locator(".outcome")).to_contain_text("No drift in 300 rows")
    send(rows[300:].round({"price": 2}))
    expect(live.locator(".causes h3").first).to_have_text("price")
    expect(live.locator(".plot .point")).to_have_count(2)
    live.get_by_role("button", name="Stop watching").click()
    expect(live).to_contain_text("not being counted")

    table = page.locator(".card", has_text="A later table")
    table.get_by_label("Table").select_option(later)
    expect(table.locator(".causes li").first).to_contain_text(re.compile(r"price.*about \d+ times"))
    table.get_by_label("Windows").select_option("By returned")
    expect(table.locator(".plot .point")).to_have_count(2)
    check(page)
