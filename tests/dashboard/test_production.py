"""Finding a model, and rolling an alias back."""

from playwright.sync_api import expect

from tests.dashboard.pages import TAG, check


def test_search_and_roll_back(service, page, eruptions):
    file = service.http.get(f"/v1/models/{eruptions}/file").content
    old, new = (
        service.json("POST", "/v1/models", 201, content=file, params={"alias": "live", "tag": tag})
        for tag in ("day:monday", f"day:{TAG}")
    )
    page.goto(f"{service.url}/#/models")
    page.get_by_label("Search").fill("day:monday")
    models = page.locator(".card", has=page.get_by_label("Search")).locator("tbody tr")
    expect(models).to_have_count(1)
    expect(models).to_contain_text("day:monday")
    page.get_by_label("Search").fill("live")
    page.reload()
    expect(models).to_have_count(1)
    expect(models).to_contain_text(TAG)
    check(page)

    page.get_by_role("link", name="History of live").click()
    expect(page.locator("tbody tr")).to_contain_text([new["id"], old["id"]])
    page.get_by_role("button", name="Protect it").click()
    expect(page.get_by_text("It is protected")).to_be_visible()
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Roll back").click()
    expect(page.locator("tbody tr")).to_contain_text([old["id"], new["id"], old["id"]])
    check(page)
    assert service.json("GET", "/v1/models/live")["id"] == old["id"]
