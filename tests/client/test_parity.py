"""A model in the service and the same model in the library take the same calls, and give the same
types and values."""

import dataclasses
import datetime
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import densiflow
import densiflow_client
from densiflow_client import ApiError, Client
from densiflow_client._listed import Listed

ROWS = 150


def numbers():
    rng = np.random.default_rng(0)
    kind = rng.integers(2, size=ROWS)
    size = rng.gamma(3 + 4 * kind)
    columns = {
        "size": size,
        "mass": size + rng.normal(size=ROWS),
        "kind": np.array(["a", "b"])[kind],
    }
    return pd.DataFrame(columns, index=rng.permutation(ROWS))


def mixed():
    rng, frame = np.random.default_rng(1), numbers()
    frame = frame.assign(
        key=[f"K{i}" for i in range(ROWS)],
        place=rng.choice(["01067", "10115"], ROWS),
        country=pd.Categorical(rng.choice(["NA", "ZA"], ROWS)),
        paid=rng.random(ROWS) < 0.5,
        count=rng.poisson(4, ROWS),
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(300, size=ROWS), "D"),
    )
    for name in ("mass", "place", "country", "day"):
        frame[name] = frame[name].mask(rng.random(ROWS) < 0.1)
    return frame


def spoiled(frame):
    frame = frame.copy()
    frame.iloc[3, 0], frame.iloc[5, 2] = 100 * frame.iloc[3, 0], f"{frame.iloc[5, 2].upper()} "
    return frame


FITS = {
    "untyped": (
        numbers,
        {"method": {"name": "mixture", "components": 2}, "by": "kind", "replicates": 20},
    ),
    "typed": (
        mixed,
        {"method": {"name": "auto", "effort": "fast"}, "types": "auto", "by": "kind"},
    ),
}


@pytest.fixture(scope="module")
def fits(service):
    with Client(service.url) as client:
        found = {}
        for name, (table, fields) in FITS.items():
            remote = client.fit(table(), bounds={"size": [0, np.inf]}, **fields)
            found[name] = table(), remote, densiflow.load(remote.to_bytes())
        yield found


def assert_same(remote, local, where="the answer"):
    if dataclasses.is_dataclass(local):
        assert type(remote) is getattr(densiflow_client, type(local).__name__), where
        fields = vars(remote).copy()
        if "warnings" in fields:  # the library gives those of reading a file as Python warnings
            fields["warnings"] = Listed(n for n in remote.warnings if n.code != "blanked-label")
        assert_same(fields, vars(local), where)
    elif isinstance(local, pd.DataFrame):
        pd.testing.assert_frame_equal(remote, local, check_exact=True)
    elif isinstance(local, np.ndarray):
        assert (type(remote), remote.dtype, remote.shape) == (np.ndarray, local.dtype, local.shape)
        if local.dtype == object:
            assert_same(remote.tolist(), local.tolist(), where)
        else:
            assert_array_equal(remote, local, where)
    elif isinstance(local, dict):
        assert (type(remote), remote.keys()) == (dict, local.keys()), where
        for key in local:
            assert_same(remote[key], local[key], f"{where}, {key}")
    elif isinstance(local, list | tuple):
        assert remote == type(local)(remote), where  # so a plain list cannot pass for a tuple
        assert len(remote) == len(local), where
        for i, pair in enumerate(zip(remote, local, strict=True)):
            assert_same(*pair, f"{where}, {i}")
    else:
        local = local.item() if isinstance(local, np.generic) else local
        assert (type(remote), remote) == (type(local), local), where


def gapped(model, frame):
    """Some rows, of which one is wholly blank and one lies outside the bounds."""
    some = frame[list(model.columns)].head(20).copy()
    some.iloc[0, :2], some.iloc[1, 0], some.iloc[2, 0] = np.nan, np.nan, -1
    return some


def listed(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


FORMS = {
    "frame": lambda frame: frame[frame.columns[::-1]],
    "array": lambda frame: frame.to_numpy(),
    "rows": listed,
    "records": lambda frame: frame.to_dict("records"),
    "columns": lambda frame: frame.to_dict("list"),
    "file": lambda frame: frame.assign(spare="x").to_csv(index=False).encode(),
}
ABOUT_ROWS = {
    "log_density": lambda m, p: m.log_density(p),
    "score": lambda m, p: [m.score(p), m.score(p, against=m)],
    "outliers": lambda m, p: [m.outliers(p, explain=how) for how in (None, False, True)],
    "predict": lambda m, p: m.predict("size", p, quantiles=np.array([0.1, 0.9])),
    "labels": lambda m, p: [m.predict("kind", p), m.classify(p)],
    "impute": lambda m, p: [m.impute(p), m.impute(p, draw=True, seed=3)],
}
RANGE = {"mass": (4, np.inf), "kind": ["a", "b"]}
CALLS = {
    "fitted": lambda m, f: m.outliers(f, explain=True, fitted=True),
    "score": lambda m, f: m.score(f),
    "absent column": lambda m, f: m.predict("mass", f.drop(columns="mass"), quantiles=[]),
    "marginal": lambda m, f: m.log_density([1, 5.0], columns="size", given={"kind": "a"}),
    "series": lambda m, f: m.log_density(f["size"], columns=["size"]),
    "no rows": lambda m, f: [m.log_density([]), m.outliers([]), m.classify([])],
    "sample": lambda m, f: [
        m.sample(30, 1),
        m.sample(3, np.int64(1), columns=["mass"], blanks=False),
    ],
    "sample_frame": lambda m, f: [m.sample_frame(30, 1), m.sample_frame(5, 1, given=RANGE)],
    "far": lambda m, f: m.sample(2, 1, given={"mass": np.float64(f.mass.max() + 4)}),
    "cdf": lambda m, f: [m.cdf("size", 3), m.cdf("size", f["size"].head(), given=RANGE)],
    "quantile": lambda m, f: m.quantile("size", [0.1, 0.5], given={"mass": 5}),
    "probability": lambda m, f: m.probability({"size": (-np.inf, 4), "mass": [2, np.inf]}),
    "grid": lambda m, f: m.grid(["size", "mass"], (3, 4), ranges={"size": (1, 5)}),
    "gradient": lambda m, f: m.log_density_and_gradient(gapped(m, f)),
    "draws with density": lambda m, f: [
        m.sample_and_log_density(5, 1),
        m.sample_and_log_density(5, 1, given=RANGE),
    ],
    "regions": lambda m, f: m.grid(["size"], 3, levels=[0.5, 0.9]),
    "shortfall": lambda m, f: m.shortfall("size", [0.1, 0.9]),
    "divergence": lambda m, f: m.score(against=m, count=50, seed=1),
    "view": lambda m, f: [
        (view := m.view({"mass": 5}, ["size"])).columns,
        m.view(RANGE).columns,
        view.warnings,
        view.log_density([-1, 4]),
        view.sample(2, 0),
        view.cdf([4]),
        view.quantile(0.5),
        view.probability({"size": [2, None]}),
        view.grid(3),
    ],
    "transform": lambda m, f: [moved := m.transform(f.dropna().head()), m.inverse(moved[0])],
    "check": lambda m, f: [m.check(spoiled(f), threshold=0.3), m.check(f[:0].to_dict("records"))],
    "repair": lambda m, f: [
        found := m.repair(spoiled(f)),
        m.repair(spoiled(f), changes=found.changes[:1]),
        m.repair(spoiled(f), changes=[]),
    ],
    "as written": lambda m, f: [m.sample(3, 0, as_written=True), m.impute(f, as_written=True)],
    "to_bytes": lambda m, f: m.to_bytes(),
}
SUM = {"size": 0.5, "mass": -1}
DAY = datetime.date(2024, 5, 1)
OF_ONE_KIND = {
    "untyped": {
        "maps": lambda m, f: m.maps(),
        "steps": lambda m, f: m.grid(size=3, steps=0),
        "summary": lambda m, f: m.summary(given={"kind": "a"}),
        "sum": lambda m, f: [m.cdf(SUM, 3), m.quantile(SUM, 0.5), m.shortfall(SUM, 0.9, band=0.8)],
        "bands": lambda m, f: [
            m.cdf("size", [3, 4], band=0.9),
            m.quantile("size", 0.9, band=0.9),
            m.probability({"size": [2, None]}, band=0.9),
            m.grid(size=3, band=0.9),
        ],
        "outside": lambda m, f: m.transform([[-1, 0]]),
    },
    "typed": {
        "report": lambda m, f: m.report(),
        "dates": lambda m, f: [
            m.predict("day", f.head()),
            m.quantile("day", 0.5),
            m.cdf("day", [DAY]),
            m.cdf("day", f.day.dropna().head().to_numpy()),
            m.sample(3, 0, given={"day": [DAY, None], "place": "01067", "paid": True}),
        ],
        "labels": lambda m, f: [m.predict(name, f) for name in ("place", "paid", "country")],
        "summary": lambda m, f: m.summary(["size", "kind", "key"]),
        "box": lambda m, f: m.probability({"country": ["NA"], "count": [2, 5]}),
    },
}


def compare(fit, call):
    frame, *models = fit
    answers = []
    for model in models:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            answer, messages = call(model, frame), (str(warning.message) for warning in said)
            answers.append([answer, [text for text in messages if "not_missing" not in text]])
    assert_same(*answers)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("question", ABOUT_ROWS)
@pytest.mark.parametrize("kind", FITS)
def test_questions_about_rows(fits, kind, question, form):
    compare(fits[kind], lambda m, f: ABOUT_ROWS[question](m, FORMS[form](gapped(m, f))))


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind in FITS for name in {**CALLS, **OF_ONE_KIND[kind]}]
)
def test_other_calls(fits, kind, name):
    compare(fits[kind], (CALLS | OF_ONE_KIND[kind])[name])


def parameters(method):
    return [(p.name, p.kind) for p in inspect.signature(method).parameters.values()]


@pytest.mark.parametrize("kind", FITS)
def test_every_attribute_and_signature(fits, kind):
    _, remote, local = fits[kind]
    for ours, theirs in ((remote, local), (remote.view(), local.view())):
        for name in {n for n in dir(theirs) if not n.startswith("_")} - {"integrates"}:
            own, reference = getattr(ours, name), getattr(theirs, name)
            if callable(reference):
                assert parameters(own)[: len(parameters(reference))] == parameters(reference)
            else:
                assert_same(own, reference, name)


@pytest.mark.parametrize("kind", FITS)
def test_refusals_say_the_same(fits, kind):
    frame, remote, local = fits[kind]
    for call in (
        lambda m: m.predict("depth", frame),
        lambda m: m.log_density(frame.drop(columns="size")),
        lambda m: m.sample(1, given={"kind": "c"}),
        lambda m: m.probability({"size": [np.float64(5), 1]}),
        lambda m: m.quantile({"kind": 1.0}, 0.5),
        lambda m: m.score(frame, against=m, count=5),
        lambda m: m.maps() if m.types else m.transform(frame, steps=10**6),
    ):
        with pytest.raises(densiflow.DensiflowError) as ours:
            call(local)
        with pytest.raises(ApiError) as theirs:
            call(remote)
        assert theirs.value.detail == str(ours.value)
        assert theirs.value.type.endswith(ours.value.code)


def test_what_was_a_list_still_is_one(fits):
    frame, remote, local = fits["untyped"]
    assert remote.columns == ["size", "mass"]
    assert list(frame[remote.columns]) == ["size", "mass"]
    assert remote.columns[:1] + ["x"] == ["size", "x"]  # noqa: RUF005
    assert ("x",) + remote.columns + ("y",) == ("x", *local.columns, "y")  # noqa: RUF005
    assert {local.columns: 1}[remote.columns] == 1
    assert remote.held_out.warnings == []
