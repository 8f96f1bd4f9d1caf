"""People stay out of a model and its copies, and new ids follow the pattern of the real ones."""

import json
import re
import uuid

import numpy as np
import pandas as pd
import pytest
from faker import Faker

import densiflow
from densiflow._model.model import parts_of
from densiflow._model.view import CopyPart, sample_table
from densiflow._schema import inferred_personal, inferred_type
from densiflow._tables.column import Column
from tests.laws import codes, typed

pytestmark = pytest.mark.filterwarnings("ignore::densiflow.DataWarning")


def invented(what, count=300, locale="en_US"):
    (fake := Faker(locale)).seed_instance(0)
    return [str(getattr(fake, what)()).replace("\n", ", ") for _ in range(count)]


@pytest.fixture(scope="module")
def visits():
    """300 invented patients in 1,200 rows, under headings that say nothing."""
    rng = np.random.default_rng(0)
    kinds = {
        "a": "name",
        "b": "free_email",
        "c": "phone_number",
        "d": "street_address",
        "e": "iban",
    }
    people = pd.DataFrame({name: invented(what) for name, what in kinds.items()})
    people["patient_id"] = [f"P{k}" for k in rng.choice(900_000, 300, replace=False) + 100_000]
    people["nick"] = [
        f"{a}{b}-{b}{a}{a}{b}" for a in "abcdefghijklmnopqrst" for b in "abcdefghijklmno"
    ]
    people["diagnosis"] = rng.choice(["Asthma", "Type Two Diabetes", "Lyme Disease"], 300)
    rows = people.loc[rng.integers(300, size=1200)].reset_index(drop=True)
    return rows.assign(bill=rng.gamma(3, 50, 1200).round(2))


def test_nobody_is_in_the_model_or_its_copies(visits):
    model = typed(visits.to_csv(index=False).encode())
    personal = {name: about.get("personal") for name, about in model.types.items()}
    assert list(personal.values())[:5] == ["name", "email", "phone", "address", "account"]
    assert [n for n, about in model.types.items() if about["type"] != "id"] == ["diagnosis", "bill"]
    assert next(n.columns for n in model.warnings if n.code == "personal-columns") == tuple("abcde")
    said = json.dumps([model.report(), model.rules, model.types]).encode() + model.to_bytes()
    copy = model.sample_frame(100_000, 0)
    for name in visits.columns[:7]:
        assert not any(value.encode() in said for value in visits[name]), name
        assert copy[name].str.fullmatch(model.types[name]["pattern"]).all(), name
    # Names are drawn from over 10^7, of which 300 are real: 3 matches, and 12 would be rare.
    assert copy["a"].isin(visits["a"]).sum() < 12
    assert not any(copy[name].isin(visits[name]).any() for name in "bcde")
    assert copy["b"].str.contains(r"@example\.(?:com|org|net)$").all()
    with pytest.raises(densiflow.UnsupportedError, match=re.escape('`types` {"a": "category"}')):
        model.predict("a", visits[:1])


def test_types_and_a_target_keep_a_column_and_the_report_says_so(visits):
    method = {"name": "auto", "effort": "fast", "target": ["patient_id"]}
    model = densiflow.fit(visits[["a", "patient_id", "bill"]], method, types={"a": "category"})
    assert [about["type"] for about in model.types.values()] == ["category", "category", "number"]
    assert [kept["column"] for kept in model.report()["rare_labels"]] == ["a", "patient_id"]
    assert "many rare labels" in model.report()["verdict"]
    assert "personal-columns" not in codes(model)


@pytest.mark.parametrize("locale", ["en_US", "en_GB", "de_DE", "fr_FR", "es_ES"])
@pytest.mark.parametrize(
    ("what", "personal"),
    [
        *[("name", "name"), ("first_name", "name"), ("email", "email")],
        *[("credit_card_number", "account"), ("iban", "account"), ("address", "address")],
        *[(what, None) for what in ("city", "company", "job", "color_name", "country", "postcode")],
    ],
)
def test_values_alone_show_what_is_personal(locale, what, personal):
    assert inferred_personal("x", Column.of_texts(invented(what, 100, locale) * 3)) == personal


@pytest.mark.parametrize("layout", ["{}_{}", "{}.{}", "{}.{}2"])
def test_logins_made_of_names_stay_out_of_a_copy(layout):
    names = zip(invented("first_name", 40), invented("last_name", 40), strict=True)
    logins = [layout.format(*name).lower() for name in names]
    model, copy = copied(logins * 5, 300)
    assert model.types["key"]["personal"] == "name"
    assert not copy.isin(logins).any()


@pytest.mark.parametrize(
    ("heading", "cells", "kind"),
    [
        ("Customer ID", [f"CG-{k % 40}" for k in range(200)], "id"),
        ("orderid", [1000.0 + k % 40 for k in range(200)], "id"),
        ("pageID", [f"B{k // 2}" for k in range(200)], "id"),
        ("gateID", [f"B{k % 25}" for k in range(200)], "category"),
        ("Product ID", [f"FUR-{k % 150}" for k in range(200)], "category"),
        ("customers", [float(k % 40) for k in range(200)], "integer"),
        ("phone", [5551230000.0 + k % 40 for k in range(200)], "id"),
        ("phone calls", [float(k % 40) for k in range(200)], "integer"),
        ("PLZ", [10115.0 + k % 40 for k in range(200)], "category"),
        ("Fahrer", [f"Po{a}fa Ke{a}meni" for a in "abcdefghijkl" * 9], "id"),
        ("Customer type", ["Loyal Customer", "New Customer", "Lost Customer"] * 9, "category"),
        ("name", ["max_depth", "max_width", "max_load", "bill_due"] * 9, "category"),
        ("drive", ["2-Wheel Drive", "4-Wheel Drive", "All Wheel Drive"] * 9, "category"),
        ("x", ["12-14 Elm Drive", "7-B Mill Road", "3-5 High Street"] * 9, "id"),
    ],
)
def test_headings(heading, cells, kind):
    column = (
        Column.of_texts(cells) if isinstance(cells[0], str) else Column.of_numbers(np.array(cells))
    )
    assert inferred_type(heading, column) == kind


def copied(keys, count=3000):
    table = {"key": keys, "x": np.random.default_rng(0).normal(size=len(keys))}
    model = typed(table)
    return model, model.sample_frame(count, 0)["key"]


@pytest.mark.parametrize(
    ("make", "pattern"),
    [
        (
            lambda r: f"{r.choice(['CA', 'US'])}-{r.integers(2019, 2022)}-{r.integers(10**6):06}",
            r"(CA|US)-20(19|20|21)-\d{6}",
        ),
        (
            lambda r: str(uuid.UUID(bytes=r.bytes(16), version=4)),
            r"[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}",
        ),
        (
            lambda r: f"https://shop.example.com/p/{r.integers(10**7, 10**8)}",
            r"https://shop\.example\.com/p/[1-9]\d{7}",
        ),
        (lambda r: f"{r.choice(['', '', 'PC '])}{r.integers(10**5, 10**6)}", r"(PC )?\d{6}"),
    ],
    ids=["order", "uuid", "url", "ticket"],
)
def test_new_keys_follow_the_pattern_and_never_repeat(make, pattern):
    rng = np.random.default_rng(0)
    keys = [make(rng) for _ in range(400)]
    model, new = copied(keys)
    assert new.str.fullmatch(pattern).all()
    assert new.is_unique
    assert new.isin(keys).mean() < 0.002
    parts = [
        sample_table(model.view(), 1500, k, blanks=True, part=CopyPart(1500 * k, 0)) for k in (0, 1)
    ]
    assert [key for part in parts for key in part["key"]] == list(new)


def test_running_numbers_go_on():
    _, new = copied([f"INV-{k:05}" for k in range(1201, 1601)], 400)
    assert list(new[:2]) == ["INV-01700", "INV-01701"]
    assert new.is_monotonic_increasing


def test_free_text_becomes_filler_with_as_many_blanks():
    notes = [note if k % 4 else None for k, note in enumerate(invented("sentence", 400))]
    model, new = copied(notes)
    assert new.isna().mean() == pytest.approx(0.25, abs=0.03)
    assert new.str.len().mean() == pytest.approx(pd.Series(notes).str.len().mean(), rel=0.2)
    words = {word for note in notes if note for word in re.findall(r"\w{5,}", note)}
    stored = parts_of(model).schema.types["key"].pattern.model_dump_json()
    assert not words & set(re.findall(r"\w+", stored)) - {
        "first",
        "last",
        "count",
        "start",
        "upper",
        "lower",
        "title",
    }


def test_an_empty_column_stays_empty():
    assert copied([None] * 50)[1].isna().all()
