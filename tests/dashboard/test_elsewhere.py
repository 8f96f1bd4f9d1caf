"""The dashboard on a deployment of several parts, and in another browser."""

import os
import shutil

import pytest
from playwright.sync_api import expect

from tests.dashboard.firefox import running_firefox
from tests.dashboard.pages import choose, downloaded, parcels, rows_of, with_typo
from tests.harness import Redis, Service, Supervisor, bucket

TABLE = with_typo(parcels(100), 41)[0].encode()


@pytest.mark.slow
def test_on_s3_with_an_outside_queue_and_a_separate_worker(page, tmp_path):
    with Redis() as queue, bucket() as store:
        settings = store | {"redis_url": queue.url}
        with (
            Supervisor(tmp_path / "worker", **settings),
            Service(tmp_path / "api", workers=0, **settings) as service,
        ):
            choose(page, service, "parcels.csv", TABLE)
            page.get_by_text("More options").click()
            page.get_by_label("Effort").select_option("fast")
            page.get_by_role("button", name="Start").click()
            expect(page.locator(".findings li").first).to_contain_text("Row 42")
            page.get_by_role("link", name="Downloads").click()
            assert all(
                row["weight"] for row in rows_of(downloaded(page, "Download the filled table"))
            )
    assert page.errors == []


@pytest.mark.slow
def test_in_firefox(service, tmp_path):
    if (program := shutil.which("firefox-esr") or shutil.which("firefox")) is None:
        (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)(
            "Firefox is not on PATH"
        )
    (file := tmp_path / "parcels.csv").write_bytes(TABLE)
    with running_firefox(program, tmp_path) as firefox:
        firefox.send("Navigate", url=service.url)
        firefox.on("input[type=file]", "ElementSendKeys", text=str(file))
        for control in ("form details summary", "option[value=fast]", "button.primary"):
            firefox.on(control, "ElementClick")
        assert "Row 42" in firefox.on(".findings li", "GetElementText")
        firefox.on(".tabs [href$=samples]", "ElementClick")
        assert firefox.on(".corner .point", "GetElementTagName") == "path"
        firefox.on(".tabs [href$=what-if]", "ElementClick")
        assert "90%" in firefox.on(".chart .interval", "GetElementText")
