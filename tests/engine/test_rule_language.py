"""The language of rules: it reads what it writes, computes what numpy does, and runs nothing."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import densiflow
from densiflow._fitting.options import FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._rules.compiling import Compiler, solved
from densiflow._rules.declaring import declared_rules
from densiflow._rules.encoded_table import EncodedTable
from densiflow._rules.language.parsing import parse
from densiflow._rules.language.syntax import Call, Comparison, Name, Number, Statement, Text

QUICK = settings(max_examples=300, deadline=None, derandomize=True, database=None)
WORDS = (
    *(
        "a",
        "b",
        "kind",
        "day",
        "`a`",
        "key",
        "1",
        "0",
        "2.5",
        "1e300",
        "'x'",
        "'2024-01-05'",
        "true",
    ),
    *("if", "then", "and", "is", "are", "not", "in", "blank", "together", "determines", "differ"),
    *("+", "-", "*", "/", "^", "%", "(", ")", ",", "=", "!=", "<", ">=", "log(", "round(", "year("),
)


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("1890-01-01")
    days = start + pd.to_timedelta(rng.integers(250 * 365 * 1440, size=500), "min")
    a, b = rng.uniform(1, 5, (2, 500))
    kind, key = rng.choice(["x", "y"], 500), [f"K{k}" for k in range(500)]
    return pd.DataFrame({"a": a, "b": b, "day": days, "kind": kind, "key": key})


@pytest.fixture(scope="module")
def table(frame):
    schema, data = prepare(frame, FitOptions(types="auto"))
    return EncodedTable(data.recorded, schema)


def computed(table, text):
    return Compiler(table).values(parse(f"0 = {text}")[0].claim.right, table.values)


expressions = st.recursive(
    st.builds(Name, st.text(min_size=1))
    | st.builds(Text, st.text())
    | st.builds(Number, st.floats(allow_nan=False, allow_infinity=False)),
    lambda inner: (
        st.builds(Call, st.sampled_from([*"+-*/^", "min"]), st.tuples(inner, inner))
        | st.builds(Call, st.just("log"), st.tuples(inner))
        | st.builds(
            Call, st.just("negative"), st.tuples(inner.filter(lambda e: type(e) is not Number))
        )
    ),
    max_leaves=6,
)


@QUICK
@given(expressions, expressions)
def test_it_reads_what_it_writes(left, right):
    statement = Statement(Comparison(left, "<=", right))
    assert parse(str(statement)) == [statement]


@settings(QUICK, max_examples=1500)
@given(st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join) | st.text(max_size=30))
def test_any_text_is_a_rule_or_is_refused(text):
    with suppress(densiflow.OptionError):
        for statement in parse(text):
            assert parse(str(statement)) == [statement]


terms = st.recursive(
    st.sampled_from(["a", "b", "day", "kind", "key", "0", "2", "1e300", "'x'", "'2024-01-05'"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*/^"), inner).map(
            lambda parts: "({} {} {})".format(*parts)
        )
        | st.tuples(st.sampled_from(["log", "month", "round", "hours"]), inner).map(
            lambda parts: "{}({})".format(*parts)
        )
    ),
    max_leaves=3,
)
CLAIMS = (
    *("{} = {}", "{} < {}", "{} != {}", "{} in ({})", "{} not in ({})", "{} determines {}"),
    *(
        "{}, {} differ",
        "{}, {} are blank together",
        "{}, {} are not blank",
        "({}, {}) not in ((0, 'x'))",
    ),
)
claims = st.builds(str.format, st.sampled_from(CLAIMS), terms, terms)


@settings(QUICK, max_examples=800)
@given(claims | st.builds("if {} then {}".format, claims, claims))
def test_any_rule_suits_a_table_or_is_refused(table, text):
    try:
        with np.errstate(all="ignore"):
            rules = declared_rules(table, [text], np.arange(len(table)))
    except densiflow.OptionError as error:
        assert str(error).startswith("The rule")  # noqa: PT017
    else:
        assert all(rule.is_declared for rule in rules)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true') = 1", "no function '__import__'"),
        ("a.__class__ = 1", "character 2"),
        ("(" * 5000 + "a" + ")" * 5000 + " = 1", "nested"),
        ("-" * 5000 + "a = 1", "nested"),
        ("a = " + "b + " * 5000 + "1", "operations"),
        ("a = '" + "''" * 50_000, "not closed"),
        ("a = 1e999", "too large"),
        ("unit price = 3", "backquotes"),
        ("a = ", "it ends"),
        ("a = c", "no column 'c'"),
        ("key determines a", "is an id"),
        ("a = kind * 2", "labels, and not numbers"),
        ("if kind = 'z' then a = 1", "never 'z'"),
        ("if a > b then a = 1", "one column with values"),
        ("a = 2 * b", r"rows of 500 break it, such as rows 1, 2, 3, 4, 5\. In the first, 'b' is"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_names_its_cause(frame, text, cause):
    with pytest.raises(densiflow.OptionError, match=cause):
        densiflow.fit(frame, types="auto", rules=[text])


def test_a_tower_of_powers_is_only_a_float(table):
    assert np.isinf(computed(table, "9 ^ 9 ^ 9 ^ 9 + a")).all()


def test_formulas_agree_with_numpy(frame, table):
    a, b = frame.a, frame.b
    for text, truth in {
        "-a ^ 2 + b / a / 2 - 19%": -(a**2) + b / a / 2 - 0.19,
        "sqrt(a) * log10(b) - exp(-b)": np.sqrt(a) * np.log10(b) - np.exp(-b),
        "max(a, b) - min(a, 2) + abs(a - b)": np.fmax(a, b) - np.fmin(a, 2) + abs(a - b),
        "round(a, 1) + floor(b)": a.round(1) + np.floor(b),
    }.items():
        assert_allclose(computed(table, text), truth, atol=1e-9)


def test_parts_of_dates_agree_with_pandas(frame, table):
    for part in ("year", "quarter", "month", "day", "hour", "minute"):
        assert_array_equal(computed(table, f"{part}(day)"), getattr(frame.day.dt, part))
    assert_array_equal(computed(table, "weekday(day)"), frame.day.dt.day_of_week + 1)


def test_every_day_has_the_week_and_the_day_of_the_year_that_pandas_gives(table):
    days = pd.date_range("1895-01-01", "2105-12-31")
    values = np.zeros((len(days), len(table.names)))
    values[:, table.index["day"]] = (days - pd.Timestamp("1970-01-01")).total_seconds()
    later = EncodedTable(values, table.schema)
    assert_array_equal(computed(later, "yearday(day)"), days.day_of_year)
    assert_array_equal(computed(later, "week(day)"), days.isocalendar().week)


@pytest.mark.parametrize("text", ["3 - a / b", "b / (1 + a) ^ 2", "log(2 * a) - b", "b ^ -a"])
def test_a_solution_undoes_its_formula(frame, table, text):
    formula = parse(f"0 = {text}")[0].claim.right
    assert_allclose(Compiler(table).values(solved(formula, "a", formula), table.values), frame.a)
