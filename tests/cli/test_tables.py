"""The commands that take a file and print a table, and those that ask a typed model."""

import json
import subprocess
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest

import densiflow
from tests.harness import COMMAND, ERUPTIONS, environment
from tests.laws import visits

ROWS, TYPO = 200, 57
QUICKLY = ("--effort", "fast", "--seed", 1)
AS_TEXT = {"dtype": str, "keep_default_na": False}


@pytest.fixture(scope="module")
def parcels(tmp_path_factory):
    """A file with blanks and a typo, and the truth. `score` is also the name of an answer."""
    rng = np.random.default_rng(0)
    far, mass = rng.random(ROWS) < 0.5, rng.uniform(1, 9, ROWS).round(1)
    truth = pd.DataFrame(
        {
            "key": ["=1+1", 'two\nlines, "quoted"', *(f"K{i}" for i in range(2, ROWS))],
            "place": np.where(far, "01067", "10115"),
            "release": rng.choice(["1.1", "1.10"], ROWS),
            "band": rng.choice(["<=5", "a,b", "c"], ROWS),
            "mass": mass,
            "score": (3 * mass + 40 * far + rng.normal(size=ROWS)).round(2),
            "sent": (np.datetime64("2025-01-01") + rng.integers(200, size=ROWS)).astype(str),
        }
    )
    spoiled = truth.copy()
    spoiled.loc[TYPO, "score"] *= 10
    spoiled.loc[100:119, "score"], spoiled.loc[120:139, "place"] = np.nan, None
    spoiled.to_csv(file := tmp_path_factory.mktemp("parcels") / "parcels.csv", index=False)
    return file, truth


@pytest.fixture(scope="module")
def audit(command, parcels):
    """The run that fits the model which the other tests use."""
    model = parcels[0].with_name("model.safetensors")
    return command("outliers", parcels[0], *QUICKLY, "--save", model), model


@pytest.fixture(scope="module")
def served(command, service, audit):
    """Runs a command against a service that has that model as `parcels`."""
    command("import", audit[1], "--alias", "parcels", url=service.url)
    return lambda *words, **how: command(*words, url=service.url, **how)


def test_outliers_puts_the_typo_first(command, parcels, audit):
    (file, truth), (run, model) = parcels, audit
    found = run.table()
    assert list(found.loc[0, ["row", "key", "reason_column"]]) == [TYPO + 1, f"K{TYPO}", "score"]
    assert found.score.is_monotonic_decreasing
    by_row = found.sort_values("row")
    assert list(by_row.key) == ["'=1+1", *truth.key[1:]]
    unseen = densiflow.load(model).outliers(file, fitted=True)
    np.testing.assert_allclose(by_row.tail_probability, unseen)
    assert run.stderr.count("warning: Not modelled") == 1
    words = ("--model", model, "--fitted", "--top", 3, "--keep", "score,place")
    top = command("outliers", "-", *words, stdin=file.read_bytes()).table()
    assert list(top.columns[:3]) == ["row", "score_in_file", "place"]
    assert list(top.row) == list(found.row[:3])


def test_impute_fills_only_the_blanks(command, parcels, audit):
    file, truth = parcels
    filled = command("impute", file, "--model", audit[1]).table(
        dtype={"place": str, "release": str}
    )
    same = ["place", "release", "band", "mass", "sent"]
    pd.testing.assert_frame_equal(filled[same], truth[same])
    errors = (filled.score - truth.score).drop(TYPO).abs()
    assert errors.drop(range(100, 120)).max() == 0
    assert errors.loc[100:119].mean() < 4  # the column's own spread is 21


def test_predict_learns_from_the_rows_that_have_the_column(command, parcels, tmp_path):
    file, truth = parcels
    words = ("--column", "place", "--columns", "mass,score", "--save", tmp_path / "model")
    found = command("predict", file, *words, *QUICKLY).table(**AS_TEXT)
    assert list(found.columns) == ["row", "place", "label", "01067", "10115"]
    assert set(found.place[120:140]) == {""}
    assert list(found.label[120:140]) == list(truth.place[120:140])
    model = densiflow.load(tmp_path / "model")
    assert (model.rows, model.options["target"]) == (ROWS - 20, ["place"])


def test_predict_holds_each_row_out_and_names_a_giveaway(command, service, tmp_path):
    """Each of many labels has one row or two, which a model can learn by heart."""
    rng = np.random.default_rng(0)
    paid = rng.choice(["yes", "no"], 400).astype(object)
    table = pd.DataFrame({"x": rng.normal(size=400), "paid": paid, "town": rng.choice(150, 400)})
    table["receipt"] = np.where(paid == "yes", rng.uniform(size=400), np.nan)
    table.loc[::10, "paid"] = None
    table.to_csv(file := tmp_path / "bills.csv", index=False)
    words = ("predict", file, "--column", "paid", *QUICKLY, "--types", "town=category")
    assert "'receipt' alone gives away 'paid'" in command(*words).stderr

    words = (*words, "--columns", "x,town", "--save", tmp_path / "model")
    run = command(*words)
    found = run.table().dropna()
    assert "gives away" not in run.stderr
    assert f"right {np.mean(found.paid == found.label):.1%} of the time" in run.stderr
    assert np.mean(found.paid == found.label) < 0.58  # a coin, and three standard errors
    assert command(*words, "--url", service.url).stdout == run.stdout
    again = command("predict", file, "--column", "paid", "--model", tmp_path / "model", "--fitted")
    assert again.stdout == run.stdout


def test_synthesize_makes_new_rows_of_the_same_kind(command, parcels, audit):
    file, truth = parcels
    copy = command("synthesize", file, "--model", audit[1], "--seed", 2, "--no-blanks")
    rows = copy.table(dtype={"place": str, "release": str})
    assert (list(rows.columns), len(rows)) == (list(truth.columns), ROWS)
    assert all(set(rows[name]) == set(truth[name]) for name in ("place", "release", "band"))
    assert rows.merge(truth, on=["mass", "score", "sent"]).empty
    assert np.median(abs(rows.score - 3 * rows.mass - 40 * (rows.place == "01067"))) < 4


@pytest.mark.parametrize(
    ("given", "holds"),
    [
        ("release=1.10,1.10", lambda rows: set(rows.release) == {"1.10"}),
        ("band=<=5,c", lambda rows: set(rows.band) == {"<=5", "c"}),
        ('band=["a,b", "c"]', lambda rows: set(rows.band) == {"a,b", "c"}),
        ("band=a,b", lambda rows: "band" not in rows),
        ("place=01067", lambda rows: rows.score.astype(float).median() > 40),
        ("mass=8.5", lambda rows: "mass" not in rows),
        ("mass=2..3", lambda rows: rows.mass.astype(float).between(2, 3).all()),
        ("mass=7:", lambda rows: (rows.mass.astype(float) >= 7).all()),
        ("sent=..2025-02-01", lambda rows: (rows.sent <= "2025-02-01").all()),
    ],
)
def test_given_is_read_by_the_columns_type(served, given, holds):
    words = ("--count", 40, "--seed", 0, "--no-blanks", "--given", given)
    assert holds(served("sample", "parcels", *words).table(**AS_TEXT))


def test_a_label_that_is_a_number_keeps_its_spelling(served, audit):
    model = densiflow.load(audit[1])
    for label in ("1.1", "1.10"):
        words = ("--column", "score", "--probabilities", "0.2,0.8", "--given", f"release={label}")
        expected = model.quantile("score", [0.2, 0.8], given={"release": label})
        found = served("quantile", "parcels", *words).table()
        np.testing.assert_allclose(found.value, expected.values)
        np.testing.assert_allclose(found.standard_error, expected.standard_error)


@pytest.mark.parametrize(
    "words",
    [
        ("outliers", "--fitted"),
        ("impute", "--draw", "--seed", 1),
        ("predict", "--column", "score", "--quantiles", "0.1,0.9"),
        ("synthesize", "--seed", 1, "--count", 9, "--given", "place=01067"),
    ],
    ids=lambda words: words[0],
)
def test_a_service_gives_the_same_bytes(command, served, parcels, audit, words):
    here = command(*words, parcels[0], "--model", audit[1])
    assert served(*words, parcels[0], "--model", "parcels").stdout == here.stdout


def test_with_a_url_the_service_fits(command, service, parcels, audit):
    there = command("outliers", parcels[0], *QUICKLY, "--url", service.url)
    assert "The model is stored as mdl_" in there.stderr
    assert there.stdout == audit[0].stdout


def test_fit_takes_types_missing_and_target(served, parcels):
    types = ("--types", "mass=angle:10,release=id", "--types", "auto")
    words = (*types, "--missing", "drop", "--target", "score", "--no-wait")
    job = json.loads(served("fit", parcels[0], *words).stdout)
    served("cancel", job["id"])
    asked = job["request"]
    assert (asked["types"]["mass"]["period"], asked["types"]["release"]) == (10, "id")
    assert (asked["missing"], asked["method"]["target"]) == ("drop", ["score"])


def test_apply_and_export(served, parcels, audit, tmp_path):
    words = ("--column", "score", "--keep", "mass", "--output", tmp_path / "answers.parquet")
    stored = served("apply", "parcels", "predict", parcels[0], *words).stderr.split()[-1][:-1]
    expected = densiflow.load(audit[1]).predict("score", parcels[0]).mean
    for answers in (
        pd.read_parquet(tmp_path / "answers.parquet"),
        served("export", stored).table(),
    ):
        np.testing.assert_allclose(answers[["mass", "mean"]], np.c_[parcels[1].mass, expected])
    served("export", "parcels", tmp_path / "model")
    assert (tmp_path / "model").read_bytes() == served("export", "parcels").stdout_bytes
    assert (tmp_path / "model").read_bytes() == audit[1].read_bytes()


def test_cluster_then_classify(served):
    model = json.loads(served("cluster", ERUPTIONS, "--clusters", 2).stdout)
    found = served("classify", model["id"], ERUPTIONS, "--keep", "kind").table()
    assert pd.crosstab(found.kind, found.label).max(axis=1).sum() > 0.97 * len(found)


@pytest.mark.parametrize(
    ("words", "code", "reason"),
    [
        (("predict", "--column", "depth"), 1, "no column 'depth' to learn to predict"),
        (("outliers", "--types", "mass=colour"), 1, "The type of 'mass' is 'colour'"),
        (("outliers", "--read", "colour=red"), 1, "--read colour: there is no such option"),
        (("impute", "--model", ERUPTIONS), 1, "model file"),
        (("impute", "--model", "absent.safetensors"), 2, "does not exist"),
        (("impute", "--model", "any", "--types", "auto"), 2, "--types is for fitting"),
        (("impute", "--save", "absent/model"), 2, "no folder 'absent'"),
        (("predict", "--column", "mass", "--quantiles", "half"), 2, "must be numbers"),
    ],
)
def test_mistakes_are_named(command, parcels, words, code, reason):
    run = command(*words, parcels[0], code=code)
    assert (reason in run.stderr, run.stdout) == (True, ""), run.stderr


def test_version(command):
    assert command("--version").stdout == f"densiflow {version('densiflow')}\n"


def test_the_first_run_says_that_it_is_compiling(parcels, tmp_path):
    words, env = [*COMMAND, "impute", parcels[0]], environment(NUMBA_CACHE_DIR=tmp_path)
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=env) as run:
        said = any(line.startswith(b"Compiling") for line in run.stderr)
        run.kill()
    assert said


def test_groups_are_found_unless_there_are_to_be_none(command, tmp_path):
    visits(60, 0).to_csv(file := tmp_path / "visits.csv", index=False)
    done = command("synthesize", file, "--order", "seen", *QUICKLY)
    assert "grouped by 'patient_id'" in done.stderr
    assert done.table().groupby("patient_id")["seen"].is_monotonic_increasing.all()
    assert done.table()["patient_id"].nunique() < 80
    assert command("synthesize", file, "--groups", "none", *QUICKLY).table()["patient_id"].is_unique
