"""A large document, parsed in pieces, is what Python's own parser makes of it."""

import json

import numpy as np
import pytest

from densiflow._reading.json_text import MalformedError, loads
from densiflow._tables.packed_objects import PackedObjects

RNG = np.random.default_rng(0)
NUMBERS = RNG.normal(size=(20_000, 2)).tolist()
TRICKY = ["],", "},", ",", '"', "\\", ':["', "[[1, 2],"]
DOCUMENTS = {
    "rows": {"keep": ["a", "b"], "points": NUMBERS, "given": {"a": [1, 2]}},
    "bare": NUMBERS,
    "flat": {"values": np.ravel(NUMBERS).tolist()},
    "blanks and keys": {"points": [[None, 1.5], *NUMBERS, [2**60 + 1, 0], *NUMBERS]},
    "a late word": {"points": [[None, 1.5], *NUMBERS, ["x", True]]},
    "ragged": {"points": [*NUMBERS, [1.5]]},
    "objects": {"points": [{"a": a, "b": TRICKY[k % 7]} for k, (a, _) in enumerate(NUMBERS)]},
    "whole numbers": {
        "points": [
            {"n": k or None, "key": 2**64 - 1 - k, "either": [1, 1.5][k % 2]} for k in range(20_000)
        ]
    },
    "an odd object": {"points": [*({"a": a, "b": None} for a, _ in NUMBERS), {"c": 1}]},
    "marks in text": {"points": [[a, TRICKY[k % 7] * 9] for k, (a, _) in enumerate(NUMBERS)]},
    "two tensors": {"inputs": [{"shape": [1], "data": NUMBERS}, {"data": NUMBERS}]},
    "an array within text": {"note": json.dumps({"points": NUMBERS}).replace('"', "")},
}


def plain(value):
    if isinstance(value, np.ndarray):
        return np.ma.masked_invalid(value).tolist()
    if isinstance(value, PackedObjects):
        return [item for run in value.runs for item in run.objects()]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return list(map(plain, value)) if isinstance(value, list) else value


@pytest.mark.parametrize("name", DOCUMENTS)
@pytest.mark.parametrize(("indent", "packs"), [(None, False), (None, True), (1, True)])
def test_pieces_make_the_same_document(name, indent, packs):
    text = json.dumps(DOCUMENTS[name], indent=indent).encode()
    assert len(text) > 2**19
    assert plain(loads(text, packs=packs)) == DOCUMENTS[name]


def test_long_arrays_of_numbers_are_packed():
    found = loads(json.dumps(DOCUMENTS["two tensors"]).encode(), packs=True)
    assert [tensor["data"].shape for tensor in found["inputs"]] == [(20_000, 2)] * 2


def test_objects_leave_no_python_value_for_a_plain_cell():
    rows = [{"n": k, "x": k / 2, "text": f"t{k}" if k % 9 else None} for k in range(30_000)]
    found = loads(json.dumps({"points": rows}).encode(), packs=True)["points"]
    for name in rows[0]:
        assert found.column(name).to_pylist() == [row[name] for row in rows]


@pytest.mark.parametrize("fault", [b",]", b",,1]", b"", b"]]"])
def test_a_fault_after_the_pieces_is_still_refused(fault):
    with pytest.raises(MalformedError, match="not valid JSON"):
        loads(json.dumps(NUMBERS).encode()[:-1] + fault, packs=True)
