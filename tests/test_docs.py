"""The examples in the README and the manual run as written."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import ROOT, environment

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    """Blocks marked `bash` or `python` are run; those marked `sh` or `py` are not."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def assert_printed(shown, printed):
    """An ellipsis stands for any text. Decimals are rounded, and vary a little by processor."""
    decimal = r"(-?\d+\.\d+)"
    for line in shown.splitlines():
        texts, numbers = (parts := re.split(decimal, line))[::2], parts[1::2]
        pattern = decimal.join(map(re.escape, texts)).replace("…", ".*?")
        assert (found := re.search(f"^{pattern}$", printed, re.MULTILINE)), (line, printed[:2000])
        assert list(map(float, found.groups())) == pytest.approx(list(map(float, numbers)), 0.03)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "bash") or blocks(p, "python")], ids=lambda p: p.name
)
def test_examples(page, service, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    env = environment(url=service.url, PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    for language, command in (
        ("bash", ["bash", "-euo", "pipefail", "-c"]),
        ("python", [sys.executable, "-W", "error", "-c"]),
    ):
        script = "\n".join(blocks(page, language)).replace(
            "localhost:8000", service.url.removeprefix("http://")
        )
        done = subprocess.run(
            [*command, script], cwd=tmp_path, env=env, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        assert "urn:densiflow:problem" not in done.stdout
        for shown in re.findall(
            rf"```{language}\n[^`]*```\n[^`]*```text\n([^`]*)```", page.read_text()
        ):
            assert_printed(shown, done.stdout)


def test_the_readmes_findings(command):
    """Their probabilities vary with the fit, and so between processors."""
    shown = re.search(r"```text\n(row,order_id.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    printed = command("check", ROOT / "examples" / "orders.csv", "--threshold", 0.2).stdout
    assert shown[1].split()[0] == printed.split()[0]
    cells = [re.findall(r'^\d+,"[^"]*","\w+"', text, re.MULTILINE) for text in (shown[1], printed)]
    assert set(cells[0]) & set(cells[1])
    assert {cell.split(",")[0] for cell in cells[0] + cells[1]} <= {"137", "311", "452"}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_and_generated_tables(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), (path, anchor)
    filled = runpy.run_path(str(ROOT / "docs" / "generate.py"))["filled"]
    assert filled(page.read_text()) == page.read_text(), "run `make openapi`"
