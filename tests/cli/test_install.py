"""The package works when installed outside the checkout."""

import shutil
import site
import subprocess
import sys
import venv

import pytest

from tests.cli.in_turn import each_in_turn
from tests.harness import ERUPTIONS, ROOT, Service


def install(source, folder):
    """A new environment, which borrows the dependencies of this one but not its Densiflow."""
    venv.create(folder)
    (packages,) = folder.glob("lib/*/site-packages")
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin" / "python"]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", "--no-compile", source], check=True)
    (packages / "dependencies.pth").write_text(site.getsitepackages()[0])
    return {
        p.relative_to(packages): p.read_bytes()
        for p in packages.glob("densiflow*/**/*.*")
        if "dist-info" not in str(p)
    }


@pytest.mark.slow
def test_from_a_wheel_and_from_a_git_url(command, tmp_path):
    copy = tmp_path / "repository"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "densiflow-data")
    )
    for words in (
        ["init", "-q"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=", "commit", "-qm", "Copy"],
    ):
        subprocess.run(["git", *words], cwd=copy, check=True)
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", tmp_path, copy],
        check=True,
    )
    assert install(next(tmp_path.glob("*.whl")), tmp_path / "a") == install(
        f"git+{copy.as_uri()}", tmp_path / "b"
    )
    shutil.rmtree(copy)

    lines = (ROOT / "examples" / "orders.csv").read_bytes().splitlines(True)
    (orders := tmp_path / "orders.csv").write_bytes(b"".join(lines[:81]))
    flags = [orders, "--columns", "order_id,region,weight_kg,shipping", "--effort=fast", "--seed=1"]
    jobs = [["outliers"], ["impute"], ["predict", "--column=region"], ["synthesize"]]
    in_the_checkout = [command(*words, *flags).stdout for words in jobs]
    (packages,) = (tmp_path / "a").glob("lib/*/site-packages")
    for kernel in (ROOT / "engine").rglob("*.nb[ic]"):  # saves compiling the same source again
        target = packages / kernel.relative_to(ROOT / "engine")
        target.parent.mkdir(exist_ok=True)
        shutil.copy(kernel, target)

    programs = tmp_path / "a" / "bin"
    commands = [([*words, *flags], {}) for words in jobs]
    runs = each_in_turn(programs / "python", commands, tmp_path, PYTHONPATH="")
    for (code, printed, said), expected in zip(runs, in_the_checkout, strict=True):
        assert (code, printed, printed.count("\n")) == (0, expected, len(lines[:81])), said
        assert "Compiling" not in said

    answers = []
    for workers in (1, 0):  # once the model is fitted, no worker is needed
        settings = {"workers": workers, "PYTHONPATH": ""}
        with Service(tmp_path / "elsewhere", [programs / "densiflow"], **settings) as service:
            assert str(tmp_path / "a") in service.children("api")[0].cmdline()[0]
            if not answers:
                service.fit(ERUPTIONS, alias="kept")
            points = service.ask("kept", "sample", count=20, seed=0)["points"]
            answers.append((points, service.ask("kept", "eval", points=points)))
            assert "Densiflow" in service.http.get("/").text
    assert answers[0] == answers[1]
