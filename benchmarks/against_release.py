"""Typed fits and answers, as ratios to those of an earlier commit in the same run.

python -m benchmarks.against_release [fits] [row] [rate] [bulk] [start] [wide] [FILE ...]

`fits` takes the files, or else the held-out tables. `row` and `bulk` take the first file, or else
a table of credit applications. `row` and `rate` need the `wrk` load generator.
"""

import argparse
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import densiflow
from benchmarks import whole_tables
from benchmarks.service import load
from benchmarks.timing import timed
from tests.harness import COMMAND, ERUPTIONS, ROOT, Service, environment

PACKAGES = "engine", "cli", "client", "store", "worker", "service"
ORDERS = ROOT / "examples" / "orders.csv"

# Each is run by both versions, so it uses only what both have.
FIT = """
densiflow.fit(sys.argv[1], types=json.loads(sys.argv[3]), seed=1).save(sys.argv[2])
print(0)
"""
BULK = """
model = densiflow.load(sys.argv[1])
rows = model.sample_frame(100_000, 0)
calls = lambda: model.log_density(rows), lambda: model.sample_frame(100_000, 0)
print([min(timeit.repeat(call, number=1, repeat=2)) for call in calls])
"""
WIDE = """
rng = numpy.random.default_rng(0)
rows = rng.normal(size=(2000, 20)) @ rng.normal(size=(20, 1000)) + rng.normal(size=(2000, 1000))
table = {f"x{j}": x.round(2) if j % 3 else numpy.array(list("abc"))[numpy.digitize(x, [-2, 2])]
         for j, x in enumerate(rows.T)}
densiflow.fit(table, types="auto", seed=1).save(sys.argv[1])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


class Version:
    def __init__(self, checkout):
        self.paths = os.pathsep.join(str(checkout / package) for package in PACKAGES)

    def run(self, *words, **settings):
        """What it prints, and its CPU seconds."""
        start = resource.getrusage(resource.RUSAGE_CHILDREN)
        env = environment(PYTHONPATH=self.paths, **settings)
        done = subprocess.run(list(map(str, words)), env=env, capture_output=True, check=True)
        end = resource.getrusage(resource.RUSAGE_CHILDREN)
        return done.stdout, end.ru_utime + end.ru_stime - start.ru_utime - start.ru_stime

    def python(self, program, *arguments):
        imports = "import json, resource, sys, timeit, numpy, densiflow\n"
        return json.loads(self.run(sys.executable, "-c", imports + program, *arguments)[0])


def checked_out(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def saved(name, folder):
    whole_tables.load(name)[0].to_csv(file := folder / f"{name}.csv", index=False)
    return file


def model_files(new, old, folder):
    return {new: folder / "new.safetensors", old: folder / "old.safetensors"}


def held_out_gain(models, file, folder):
    """In nats a column. Only columns to which the two `models` give one type can be compared, so
    each version fits those again, on four rows in five."""
    types, earlier = (densiflow.load(model).types for model in models.values())
    alike = {
        name: about["type"]
        for name, about in types.items()
        if about["type"] == earlier.get(name, about)["type"] != "id"  # it may have had another name
    }
    rows = pa.table(densiflow.read_table(file).to_dict()).select(list(alike))
    order = np.random.default_rng(0).permutation(len(rows))
    fitted, unseen = (rows.take(part) for part in np.split(order, [len(rows) * 4 // 5]))
    pq.write_table(fitted, part := folder / "fitted.parquet")
    for version, model in models.items():
        version.python(FIT, part, model, json.dumps(alike))
    now, before = map(densiflow.load, models.values())
    is_possible = np.isfinite(now.log_density(unseen) + before.log_density(unseen))
    return now.score(unseen.filter(is_possible), against=before).difference / len(alike)


def fits(new, old, files, folder):
    models = model_files(new, old, folder)

    def fitted(version, file):
        words = "synthesize", file, "--seed", 1, "--save", models[version]
        return version.run(*COMMAND, *words)[1], models[version].stat().st_size / 1e6

    found = {}
    for file in files or [saved(name, folder) for name in whole_tables.HELD_OUT]:
        for version in (new, old) if not found else ():  # compiles
            version.run(*COMMAND, "synthesize", ORDERS)
        (seconds, size), (earlier_seconds, earlier_size) = fitted(new, file), fitted(old, file)
        found[file.name] = {
            "CPU seconds": seconds,
            "time ratio": seconds / earlier_seconds,
            "MB": size,
            "size ratio": size / earlier_size,
            "nats a column gained": held_out_gain(models, file, folder),
        }
    table = pd.DataFrame(found)
    print(table.assign(mean=table.mean(axis=1)).T.round(3).to_string())


def row(new, old, files, folder):
    """The latency, over that of one point of a two-column mixture."""
    file = files[0] if files else saved("credit", folder)
    cells = {name: column[0] for name, column in densiflow.read_table(file).to_dict().items()}
    point = {name: np.asarray(cell).item() for name, cell in cells.items()}
    questions = {"eval": {}, "predict": {"column": list(point)[-1]}, "outliers": {"explain": True}}
    for name, version in {"now": new, "before": old}.items():
        with Service(folder / name, PYTHONPATH=version.paths) as service:
            mixture, typed = (
                service.fit(ERUPTIONS, method="mixture"),
                service.fit(file, types="auto"),
            )
            bodies = {(mixture, "eval"): {"points": [[2.0, 55.0]]}}
            bodies |= {(typed, q): {"points": [point], **more} for q, more in questions.items()}
            rounds = [
                [
                    1 / load(f"{service.url}/v1/models/{model}/{q}", folder, 1, 1, json.dumps(b))[0]
                    for (model, q), b in bodies.items()
                ]
                for _ in range(7)
            ]
        plain, *others = np.median(rounds, axis=0)
        ratios = [
            f"{q} {seconds / plain:.2f}" for q, seconds in zip(questions, others, strict=True)
        ]
        print(f"one row {name}, over the point's {1000 * plain:.2f} ms:", ", ".join(ratios))


def rate(new, old, _files, folder):
    """Of one-point `eval`, in short turns."""
    with (
        Service(folder / "new", PYTHONPATH=new.paths) as now,
        Service(folder / "old", PYTHONPATH=old.paths) as before,
    ):
        for method in ("auto", "mixture"):
            urls = [
                f"{service.url}/v1/models/{service.fit(ERUPTIONS, method=method, seed=1)}/eval"
                for service in (now, before)
            ]
            rates = np.array([[load(url, folder, seconds=1)[0] for url in urls] for _ in range(25)])
            ratio = np.median(rates[:, 0] / rates[:, 1])
            print(f"{method}: {np.median(rates[:, 0]):,.0f} a second, {ratio:.2f} of the rate")


def print_ratios(names, measure, new, old, turns):
    """They take turns, since a shared machine's speed drifts."""
    times = np.array([[measure(new), measure(old)] for _ in range(turns)])
    medians = np.median(times[:, 0], axis=0), np.median(times[:, 0] / times[:, 1], axis=0)
    for name, seconds, ratio in zip(names, *medians, strict=True):
        print(f"{name}: {seconds:.2f} s, {ratio:.2f} of the time")


def bulk(new, old, files, folder):
    file = files[0] if files else saved("credit", folder)
    models = model_files(new, old, folder)
    for version, model in models.items():
        version.python(FIT, file, model, json.dumps("auto"))
    names = "100,000 densities", "100,000 samples"
    print_ratios(names, lambda version: version.python(BULK, models[version]), new, old, 7)


def start(new, old, _files, folder):
    def seconds(version):
        words, cache = (*COMMAND, "outliers", ORDERS), tempfile.mkdtemp(dir=folder)
        first, *later = [timed(version.run, *words, NUMBA_CACHE_DIR=cache)[1] for _ in range(4)]
        return first - min(later), min(later)

    print_ratios(("compiling for the example orders", "their outliers"), seconds, new, old, 3)


def wide(new, _old, _files, folder):
    kilobytes, seconds = timed(new.python, WIDE, model := folder / "wide")
    size = model.stat().st_size / 1e6
    print(f"2,000 x 1,000: {seconds:.0f} s, {kilobytes / 1e6:.2f} GB, a model of {size:.0f} MB")


MEASURES = {measure.__name__: measure for measure in (fits, row, rate, bulk, start, wide)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", metavar="MEASURE|FILE")
    parser.add_argument("--commit", default="dc1e679")
    args = parser.parse_args()
    warnings.simplefilter("ignore", densiflow.DensiflowWarning)
    paths = [Path(word) for word in args.words if word not in MEASURES]
    with tempfile.TemporaryDirectory() as scratch:
        earlier = Version(checked_out(args.commit, Path(scratch, "earlier")))
        for measure in [word for word in args.words if word in MEASURES] or MEASURES:
            MEASURES[measure](Version(ROOT), earlier, paths, Path(scratch))
