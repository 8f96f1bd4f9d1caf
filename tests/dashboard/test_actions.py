"""A click does what it says, once; and so does each command that a page shows."""

import shutil
import subprocess

import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import check, downloaded, rows_of, settled
from tests.harness import ERUPTIONS, Service, environment


@pytest.fixture(scope="module")
def keyed(tmp_path_factory, service, parcel_model, eruptions):
    """A service with keys and no worker, which holds two imported models."""
    keys = {"api_keys": "open-sesame", "query_keys": "ask-only"}
    with Service(tmp_path_factory.mktemp("keyed"), workers=0, **keys) as running:
        for alias, model in (("typed", parcel_model), ("plain", eruptions)):
            file = service.http.get(f"/v1/models/{model}/file").content
            running.json("POST", f"/v1/models?alias={alias}", 201, content=file)
        yield running


def sign_in(page, service, key):
    page.goto(service.url)
    page.get_by_label("Key").fill(key)
    page.keyboard.press("Enter")


def parts_of(page, url):
    """Opens each part of a model in turn."""
    page.goto(url)
    expect(page.locator(".tabs")).to_be_visible()
    for tab in page.locator(".tabs a").all():
        tab.click()
        settled(page)
        yield tab.text_content()


def run_commands(page, folder, done, **settings):
    for command in page.locator("pre").all_text_contents():
        if command not in done:
            done.append(command)
            script = command.replace("curl", "curl -sS --fail-with-body", 1)
            how = {"cwd": folder, "env": environment(**settings), "capture_output": True}
            ran = subprocess.run(["bash", "-c", script], check=False, **how)
            assert ran.returncode == 0, (command, ran.stdout[:300])
            assert b"\0" not in ran.stdout  # curl would refuse to print it on a terminal


@pytest.mark.slow
def test_every_command_that_a_page_shows_runs(service, page, parcel_model, tmp_path):
    shutil.copy(ERUPTIONS, tmp_path / "table.csv")
    flow = service.fit(ERUPTIONS, method={"name": "flow", "steps": 20})
    classes = service.fit(ERUPTIONS, method="mixture", by="kind")
    info, done = service.json("GET", f"/v1/models/{flow}"), []
    for model in (parcel_model, classes, flow):
        for _ in parts_of(page, f"{service.url}/#/models/{model}"):
            run_commands(page, tmp_path, done)
    for route in (
        "",
        "datasets",
        f"datasets/{info['dataset_id']}",
        "jobs",
        f"jobs/{info['job_id']}",
        "models",
    ):
        page.goto("about:blank")
        page.goto(f"{service.url}/#/{route}")
        settled(page)
        run_commands(page, tmp_path, done)
    assert len(done) > 30
    for job in service.everything("jobs", status="queued"):
        service.http.post(f"/v1/jobs/{job['id']}/cancel")


@pytest.mark.slow
def test_a_query_key_is_offered_only_what_it_may_do(keyed, page, tmp_path):
    sign_in(page, keyed, "ask-only")
    expect(page.get_by_role("link", name="typed", exact=True)).to_be_visible()
    refused = []
    page.on("response", lambda response: response.ok or refused.append(response.url))
    assert page.locator("header nav a:visible").all_text_contents() == ["Models", "API", "Key"]
    assert page.locator("main button:visible").count() == 0
    for alias in ("plain", "typed"):
        for _ in parts_of(page, f"{keyed.url}/#/models/{alias}"):
            expect(page.get_by_text("Delete this")).to_have_count(0)
        run_commands(page, tmp_path, [], api_key="ask-only")
    page.get_by_role("link", name="Downloads").click()
    assert len(rows_of(downloaded(page, "Download a copy"))) == 300
    assert refused == []


def test_a_failed_cancel_stays_in_view(keyed, page):
    sign_in(page, keyed, "open-sesame")
    page.get_by_role("button", name="Geyser").click()
    page.get_by_role("button", name="Start").click()
    page.route("**/cancel", lambda route: route.abort(), times=1)
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("alert")).to_be_visible()
    for _ in range(2):
        page.wait_for_event("requestfinished")  # a poll
    page.get_by_role("button", name="Try again").click()
    expect(page.get_by_role("status")).to_contain_text("canceled")
    assert "$DENSIFLOW_API_KEY" in page.locator("pre").text_content()


def test_an_alias_moves_only_on_request_and_an_import_happens_once(keyed, page):
    sign_in(page, keyed, "open-sesame")
    page.get_by_role("button", name="Geyser").click()
    page.get_by_role("textbox", name="Alias").fill("plain")
    jobs, models = keyed.everything("jobs"), keyed.everything("models")
    page.once("dialog", lambda dialog: dialog.dismiss())
    with page.expect_event("dialog") as asked:
        page.get_by_role("button", name="Start").click()
    assert "plain" in asked.value.message
    expect(page.get_by_role("button", name="Start")).to_be_enabled()
    assert keyed.everything("jobs") == jobs

    page.get_by_role("link", name="Models").click()
    file = keyed.http.get("/v1/models/plain/file").content
    page.get_by_label("Model file").set_input_files({"name": "m", "mimeType": "", "buffer": file})
    page.get_by_role("textbox", name="Alias").fill("plain")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Import").evaluate(
        "button => { button.click(); button.click(); }"
    )
    expect(page.get_by_role("heading", level=1)).to_have_text("plain")
    assert len(keyed.everything("models")) == len(models) + 1


def test_back_finds_the_form_and_the_list_as_they_were(keyed, page):
    names = [f"table {k}" for k in range(27)]
    for name in names:
        keyed.json(
            "POST", f"/v1/datasets?name={name}", 201, content=b"a,b\n" + b"1,2\n3,5\n4,9\n" * 4
        )
    sign_in(page, keyed, "open-sesame")
    page.get_by_role("link", name="Datasets").click()
    page.get_by_role("button", name="Older").click()
    page.get_by_role("link", name="table 0").click()
    page.get_by_label("Type of a").select_option("category")
    page.get_by_role("checkbox", name="b").uncheck()
    page.go_back()
    page.get_by_role("link", name="table 0").click()
    expect(page.get_by_label("Type of a")).to_have_value("category")
    page.get_by_role("checkbox", name="a").uncheck()
    expect(page.get_by_role("status")).to_have_text("Tick at least one column.")
    page.errors.clear()  # the refusal before the key was given
    check(page)
