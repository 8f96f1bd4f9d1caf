"""The model file: whatever the bytes, it opens as a valid model or is refused by name."""

import json
from functools import cache

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

import densiflow
from densiflow._continuous.densities import Blend, Flow
from densiflow._continuous.maps import Chain
from densiflow._model import file
from densiflow._model.model import parts_of
from tests.engine import twins
from tests.laws import banana


@cache
def model_file():
    """One model with every kind of part in it."""
    rows = banana(60, 0)[0]
    kde, histogram = (parts_of(densiflow.fit(rows, name)) for name in ("kde", "histogram"))
    maps = [m for m in twins.examples(2, np.random.default_rng(0)).values() if m.kind != "chain"]
    members = Flow(Chain(tuple(maps))), kde.stored["density"], histogram.stored["density"]
    return file.write(
        kde.summary, density=Blend(np.full(3, 1 / 3), members), tail=kde.stored["tail"]
    )


def test_no_two_kinds_of_part_have_one_name():
    assert len({part.kind for part in file.PARTS}) == len(file.PARTS)


def opened(data=None):
    data = data or model_file()
    header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
    return json.loads(header["__metadata__"]["densiflow"]), {
        k: v.copy() for k, v in safetensors.numpy.load(data).items()
    }


def packed(manifest, arrays):
    return safetensors.numpy.save(arrays, {"densiflow": json.dumps(manifest)})


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def assert_usable_or_refused(data):
    try:
        model = densiflow.load(data)
    except densiflow.ModelFileError as error:
        refusal = str(error)
    else:
        assert not np.isnan(model.log_density(banana(20, 1)[0])).any()
        assert model.sample(20, 0).shape == (20, 2)
        return
    assert len(refusal) > 20


quickly = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@quickly
@given(st.data())
def test_a_changed_manifest(data):
    manifest, arrays = opened()
    node, key = data.draw(st.sampled_from(list(places(manifest))))
    node[key] = data.draw(
        st.sampled_from([None, -1, 10**30, 1.5, "3", "radial", [], {}, [[]], {"array": "0"}, True])
    )
    assert_usable_or_refused(packed(manifest, arrays))


@quickly
@given(st.data())
def test_a_changed_array(data):
    manifest, arrays = opened()
    array = arrays[name := data.draw(st.sampled_from(sorted(arrays)))]
    changes = [
        array[:-1],
        array[..., :-1],
        array[None],
        array.ravel(),
        array.astype(np.float32),
        -array,
        array * 0,
        array + 7,
        array * np.nan,
        np.array(1.0),
    ]
    arrays[name] = data.draw(st.sampled_from(changes)).copy()
    assert_usable_or_refused(packed(manifest, arrays))


@quickly
@given(st.floats(0, 1, exclude_max=True), st.binary(max_size=3), st.booleans())
def test_damaged_bytes(place, junk, cut):
    at = int(place * len(model_file()))
    assert_usable_or_refused(
        model_file()[:at] + junk + (b"" if cut else model_file()[at + len(junk) :])
    )


def test_a_map_that_folds_space_is_refused():
    manifest, arrays = opened()
    radial = next(
        m for m in manifest["density"]["members"][0]["chain"]["maps"] if m["kind"] == "radial"
    )
    arrays[radial["strengths"]["array"]] = -0.9 * arrays[radial["scales"]["array"]]
    with pytest.raises(densiflow.ModelFileError, match="not one-to-one"):
        densiflow.load(packed(manifest, arrays))


def test_a_newer_format_asks_for_an_upgrade():
    manifest, arrays = opened()
    with pytest.raises(densiflow.ModelFileError, match=r"format '99'.*Upgrade"):
        densiflow.load(packed(manifest | {"format": 99}, arrays))


@pytest.mark.parametrize(
    ("field", "damage", "named"),
    [
        ("report", {"grade": "splendid"}, "report, at 'grade'"),
        ("report", {"columns": [{"name": "x"}]}, "report, at 'columns'"),
        ("options", {"target": ["absent"]}, "`target`"),
    ],
)
def test_a_damaged_summary_is_refused_when_it_is_opened(field, damage, named):
    """And not by a later question, which could only fail."""
    model = densiflow.fit(banana(40, 0)[0], types="auto", time_budget_seconds=1e-9)
    manifest, arrays = opened(model.to_bytes())
    manifest["summary"][field] |= damage
    with pytest.raises(densiflow.ModelFileError, match=named):
        densiflow.load(packed(manifest, arrays))
