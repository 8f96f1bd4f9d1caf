"""The kernels' cache on disk, and the number of threads under a container's quota."""

import importlib
import math
import resource
import subprocess
import sys

import pytest

from densiflow._numerics import kernel_cache, threads
from tests.harness import environment

pytestmark = pytest.mark.usefixtures("two_threads")

SOURCES = {
    "__init__": "",
    "constants": "OFFSET = 1",
    "far": "@inline\ndef scale(x): return 2 * x",
    "near": "from sums import far\n@inline\ndef twice(x): return far.scale(x)",
    "unrelated": "@inline\ndef other(x): return x",
    "top": (
        "from sums.constants import OFFSET\nfrom sums.near import twice\n"
        "from sums.unrelated import other\n@kernel\ndef total(x): return twice(x) + OFFSET"
    ),
}


class Package:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, source in SOURCES.items():
            self.write(name, source)

    def write(self, name, source):
        header = "from densiflow._numerics.compile import inline, kernel\n"
        (self.folder / f"{name}.py").write_text(header + source)

    def load(self):
        """As a new process would."""
        for name in [name for name in sys.modules if name.partition(".")[0] == "sums"]:
            del sys.modules[name]
        kernel_cache._file_digest.cache_clear()
        return importlib.import_module("sums.top").total

    def run(self):
        """The answer for 10, and whether it came from the cache."""
        total = self.load()
        return total(10), bool(total.stats.cache_hits)


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    return Package(tmp_path / "sums")


def test_a_kernel_is_compiled_again_only_when_what_it_holds_changes(package):
    assert [package.run(), package.run()] == [(21, False), (21, True)]
    package.write("unrelated", "@inline\ndef other(x): return -x")
    assert package.run() == (21, True)
    package.write("far", "@inline\ndef scale(x): return 3 * x")
    assert package.run() == (31, False)
    package.write("constants", "OFFSET = 2")
    assert package.run() == (32, False)


def test_a_process_from_before_an_upgrade_leaves_no_old_code(package):
    old = package.load()
    package.write("far", "@inline\ndef scale(x): return 3 * x")
    assert (old(10), package.run()) == (21, (31, False))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_is_replaced(package, suffix):
    package.run()
    (file,) = package.folder.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [package.run(), package.run()] == [(21, False), (21, True)]


def test_a_cache_that_fills_the_disk_is_neither_fatal_nor_stale(package):
    package.run()
    package.write("far", "@inline\ndef scale(x): return 3 * x")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))  # room for the index alone
    try:
        cramped = package.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [cramped, package.run()] == [(31, False), (31, False)]


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/pod/app", {"pod/cpu.max": "50000 100000", "pod/app/cpu.max": "max 100000"}, 0.5),
        (
            "3:cpuset:/\n2:cpu,cpuacct:/docker/1f",
            {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            3,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_threads_follow_a_control_groups_quota(tmp_path, monkeypatch, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    quota = threads.cpu_quota(tmp_path)
    monkeypatch.delenv("DENSIFLOW_THREADS", raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert (quota, threads.thread_count()) == (cores, math.ceil(min(cores, 64)))


def test_a_compiling_helper_starts_only_if_needed_and_does_not_linger(tmp_path):
    program = """
import psutil
from densiflow.hosting import compiling_ahead, warm_laws
from densiflow._numerics.compile import kernel

with compiling_ahead(warm_laws):
    print(len(psutil.Process().children()))
    kernel(lambda x: x + 1)(1)
    print(len(psutil.Process().children()))
print(len(psutil.Process().children()))
"""
    (file := tmp_path / "program.py").write_text(program)
    run = subprocess.run(
        [sys.executable, file], env=environment(threads=2), capture_output=True, check=True
    )
    assert run.stdout.split() == [b"0", b"1", b"0"]
