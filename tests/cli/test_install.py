"""The package works when installed outside the checkout."""

import shutil
import site
import subprocess
import sys
import venv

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


def test_from_a_wheel_and_from_a_git_url(tmp_path):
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
    (packages,) = (tmp_path / "a").glob("lib/*/site-packages")
    for kernel in (ROOT / "engine").rglob("*.nb[ic]"):  # saves compiling the same source again
        target = packages / kernel.relative_to(ROOT / "engine")
        target.parent.mkdir(exist_ok=True)
        shutil.copy(kernel, target)

    answers = []
    for _ in range(2):
        with Service(tmp_path / "elsewhere", [tmp_path / "a" / "bin" / "densiflow"]) as service:
            assert str(tmp_path / "a") in service.children("api")[0].cmdline()[0]
            if not answers:
                service.fit(ERUPTIONS, alias="kept")
            points = service.ask("kept", "sample", count=20, seed=0)["points"]
            answers.append((points, service.ask("kept", "eval", points=points)))
            assert "Densiflow" in service.http.get("/").text
    assert answers[0] == answers[1]
