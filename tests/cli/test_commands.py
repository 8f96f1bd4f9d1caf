import io
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.cli.in_turn import each_in_turn
from tests.harness import COMMAND, ERUPTIONS, Service, environment, free_port, is_gone, until


@pytest.fixture
def run(service):
    def run(*words, code=0, stdin=None, **settings):
        env = environment(**{"url": service.url} | settings)
        done = subprocess.run(
            [*COMMAND, *map(str, words)],
            input=stdin,
            capture_output=True,
            text=True,
            env=env,
            check=False,
        )
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done.stderr if code else done.stdout

    return run


def test_fit_sample_eval_show_delete(run, service):
    model = json.loads(
        run(
            "fit",
            ERUPTIONS,
            "--alias",
            "cli",
            "--columns",
            "wait,duration",
            "--method",
            "kde",
            "--bounds",
            "wait=0:",
        )
    )
    assert (model["columns"], model["bounds"]) == (["wait", "duration"], {"wait": [0, None]})
    samples = run("sample", "cli", "--count", 5, "--seed", 1)
    expected = service.ask(
        "cli", "eval", points=pd.read_csv(io.StringIO(samples)).to_numpy().tolist()
    )
    assert_allclose(
        pd.read_csv(io.StringIO(run("eval", "cli", "-", stdin=samples))).density,
        expected["density"],
    )
    assert run("sample", "cli", "--count", 1, "--given", "duration=4").startswith("wait\n")
    assert (
        json.loads(run("show", "cli"))
        == model
        == json.loads(run("list", "models", "--limit", 1))[0]
    )
    run("delete", model["id"])
    assert "no model or alias 'cli'" in run("show", "cli", code=1)


def on_a_terminal(words, env):
    (outer, inner), shown = pty.openpty(), b""
    with subprocess.Popen(words, stdout=inner, stderr=inner, env=env) as command:
        os.close(inner)
        with open(outer, "rb", 0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                shown += chunk
    assert command.returncode == 0
    return shown


def test_a_terminal_gets_a_progress_bar_and_a_table(service):
    words = [
        "compare",
        ERUPTIONS,
        "--method",
        "histogram",
        "--method",
        '{"name": "mixture", "components": 2}',
    ]
    shown = on_a_terminal(
        [*COMMAND, *words], environment(url=service.url, TERM="xterm", COLUMNS=140)
    )
    assert b"100%" in shown
    assert (
        shown.rindex(b"held out log likelihood")
        < shown.rindex(b"mixture")
        < shown.rindex(b"histogram")
    )


def test_cancel_and_exit_codes(run):
    job = json.loads(
        run("fit", ERUPTIONS, "--method", '{"name": "flow", "steps": 100000}', "--no-wait")
    )
    assert json.loads(run("cancel", job["id"]))["status"] == "canceled"
    assert "does not exist" in run("fit", "absent.csv", code=2)
    assert "Start one with `densiflow serve`" in run(
        "list", "jobs", "--url", f"http://127.0.0.1:{free_port()}", code=3
    )


def test_help_imports_nothing_heavy():
    code = (
        "import sys, densiflow_cli.main; print({'numpy', 'httpx', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_serve_refuses_what_is_unsafe(service, tmp_path):
    (newer := tmp_path / "newer" / "store").mkdir(parents=True)
    (newer / "format.json").write_text('{"format": 99}')
    here, taken = ["--data-dir", tmp_path], ["--port", service.http.base_url.port]
    refusals = {
        "Another `densiflow serve`": (["serve", "--data-dir", service.data_dir, *taken], {}),
        # On a port that is taken, so that it could not listen even if it tried.
        "--allow-unauthenticated": (["serve", *here, "--host", "0.0.0.0", *taken], {}),
        "Cannot listen": (["serve", *here, *taken], {}),
        "DENSIFLOW_MAX_POINTS": (["serve", *here, *taken], {"DENSIFLOW_MAX_POINTS": "many"}),
        "--redis-url": (["worker", *here], {}),
        "Upgrade": (["serve", "--data-dir", newer.parent, "--port", 0], {}),
    }
    runs = each_in_turn(sys.executable, refusals.values(), tmp_path)
    for reason, (code, _, said) in zip(refusals, runs, strict=True):
        assert (code, reason in said) == (1, True), said


def test_logs_are_for_people_on_a_terminal():
    code = """
import logging
from densiflow_store import logs
logs.configure("info")
logs.emit("info", "request", request_id="7", method="GET", path="/a\\n\\x1b[2J", status=404, ms=2.2)
logging.getLogger("densiflow").error("failed", exc_info=ValueError("why"), extra={"job_id": "j"})
"""
    lines = on_a_terminal([sys.executable, "-c", code], environment()).decode().splitlines()
    assert [line.split(" ", 1)[1] for line in lines] == [
        r"info    GET /a\n\x1b[2J 404 in 2 ms  request_id=7",
        "error   failed  job_id=j",
        "   ValueError: why",
    ]
    piped = subprocess.check_output([sys.executable, "-c", code], stderr=subprocess.STDOUT)
    assert [json.loads(line)["message"] for line in piped.splitlines()] == ["request", "failed"]


def test_only_its_owner_can_reach_the_embedded_queue(service):
    assert (service.data_dir / "queue").stat().st_mode & 0o077 == 0
    assert service.children("queue")[0].net_connections("inet") == []


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGKILL] if sys.platform == "linux" else [signal.SIGINT]
)
@pytest.mark.slow
def test_no_orphans(tmp_path, number):
    service = Service(tmp_path).start()
    family = service.family()
    service.stop(number)
    assert until(lambda: all(map(is_gone, family)), 20)
