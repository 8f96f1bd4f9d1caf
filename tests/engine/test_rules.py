"""Rules are found in spite of rounding, blanks and exceptions; and samples and fills keep them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densiflow
from densiflow._fitting.options import FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._marginals.fitting import fit_encoders
from densiflow._pace import Pace
from densiflow._rules.declaring import declared_rules
from densiflow._rules.encoded_table import EncodedTable
from densiflow._rules.search import counted_rules, search_rules
from tests.laws import ledger, seeds, typed

pytestmark = pytest.mark.filterwarnings("ignore::densiflow.DataWarning")
N = 1000


def found(columns):
    """Each rule's exceptions, by its expression. Declared again, it has the same ones."""
    schema, data = prepare(pd.DataFrame(columns), FitOptions(types="auto"))
    values = data.recorded
    table = EncodedTable(values, schema)
    encoders = fit_encoders(values, data.relative_weights, schema.supports, data.limits)
    rules = [
        d
        for rule in counted_rules(search_rules(table, (), (), Pace()), [table.values], encoders)
        for d in rule.describe(schema)
    ]
    for rule in rules:
        [again] = declared_rules(table, [rule["expression"]], data.positions)
        assert again.breaches(values, np.isnan(values), encoders).sum() == rule["exceptions"], rule
    return {rule["expression"]: rule["exceptions"] for rule in rules}


def with_mistakes(cells):
    cells = np.array(cells, float)
    cells[[10, 20, 30]] += [7, 30, 100]
    return cells


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def parts(rng):
    price, fee = rng.lognormal(3, 0.7, (2, N)).round(2)
    count, off = rng.integers(1, 10, N), rng.choice([0, 5, 10, 25], N)
    return pd.DataFrame({"price": price, "count": count, "fee": fee, "off": off})


FORMULAS = {
    "price * count + fee": lambda t: (t.price * t["count"] + t.fee).round(2),
    "price * count * (1 - off / 100)": lambda t: (t.price * t["count"] * (1 - t.off / 100)).round(
        2
    ),
    "0.19 * price": lambda t: (0.19 * t.price).round(2),
    "1.8 * fee + 32": lambda t: (1.8 * t.fee + 32).round(1),
    "100 * price / fee ^ 2": lambda t: (100 * t.price / t.fee**2).round(1),
    "log10(price)": lambda t: np.log10(t.price).round(3),
    "sqrt(fee)": lambda t: np.sqrt(t.fee).round(2),
    "1 - fee / price": lambda t: (1 - t.fee / t.price).round(3),
    "1.5 * price": lambda t: np.floor(1.5 * t.price),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_formula_is_found_with_its_mistakes(parts, formula):
    if "1 - fee" in formula:
        parts["fee"] = (parts.price * np.linspace(0.3, 0.9, N)).round(2)
    rules = found(parts.assign(total=with_mistakes(FORMULAS[formula](parts))))
    assert rules.get(f"total = {formula}") == 3, rules


def test_a_copy_keeps_a_rate_and_not_only_the_count_that_it_rounds_to(rng):
    tries = rng.integers(5, 400, N)
    hits = rng.binomial(tries, rng.beta(3, 9, N)) * (rng.random(N) < 0.7)
    model = typed({"tries": tries, "hits": hits, "rate": (hits / tries).round(3)})
    copy = model.sample_frame(N, 0)
    assert_allclose(copy["rate"], copy["hits"] / copy["tries"], atol=0.000501)


def test_formulas_are_found_among_blanks(parts, rng):
    table = parts.assign(net=(parts.price * parts["count"]).round(2))
    table = table.assign(gross=(table.net + table.fee).round(2))
    rules = found(table.mask(rng.random(table.shape) < 0.15))
    assert {"net = price * count": 0, "gross = fee + net": 0}.items() <= rules.items()


def test_the_parts_of_a_date_and_the_gap_between_two(rng):
    start = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(1500, size=N), "D")
    nights = rng.geometric(0.2, N)
    stays = {"start": start, "nights": nights, "end": start + pd.to_timedelta(nights, "D")}
    rules = found(stays | {"month": start.month, "name": start.day_name()})
    assert {
        "end = start + nights",
        "month = month(start)",
        "weekday(start) determines name",
    } <= set(rules)


def test_a_copy_keeps_the_columns_of_a_calendar(rng):
    def calendar(day):
        return pd.DataFrame(
            {
                "day": day,
                "name": day.day_name(),
                "from_sunday": (day.day_of_week + 1) % 7,
                "of_year": day.day_of_year,
                "week": day.isocalendar().week.to_numpy(int),
                "monday": day - pd.to_timedelta(day.day_of_week, "D"),
            }
        )

    days = pd.Timestamp("2019-01-01") + pd.to_timedelta(rng.integers(2000, size=N), "D")
    copy = typed(calendar(days)).sample_frame(N, 0)
    for name, truth in calendar(pd.DatetimeIndex(copy.day)).items():
        assert (copy[name] == truth).all(), name


def on_the_clock(minutes):
    return [f"{minute // 60 % 24:02}:{minute % 60:02}" for minute in minutes]


@pytest.mark.parametrize("latest_start", [900, 1440], ids=["seldom", "often"])
def test_shifts_that_pass_midnight_are_no_mistakes(rng, latest_start):
    start, pause = rng.integers(300, latest_start, N), rng.choice([0, 15, 30, 45], N)
    worked = rng.integers(240, 600, N)
    end = on_the_clock(start + pause + worked)
    shifts = pd.DataFrame({"start": on_the_clock(start), "end": end})
    shifts = shifts.assign(pause=pause, worked=worked)
    model = typed(shifts)
    assert model.check(shifts).findings == []

    copy = model.sample_frame(N, 0)
    starts, ends = (pd.to_timedelta(copy[name] + ":00") for name in ("start", "end"))
    gaps = (ends - starts).dt.total_seconds() / 60
    assert (gaps % 1440 == copy.pause + copy.worked).all()
    assert abs((gaps < 0).mean() - (shifts.end < shifts.start).mean()) < 0.04

    for name in ("end", "worked"):
        holes = shifts.assign(**{name: None})
        filled = pd.DataFrame(model.impute(holes).to_dict())
        assert (filled[name] == shifts[name]).all()


def test_two_columns_determine_a_price(rng):
    item, size = rng.integers(30, size=N), rng.integers(3, size=N)
    prices = with_mistakes(rng.uniform(1, 50, (30, 3)).round(2)[item, size])
    table = {
        "item": [f"item {k}" for k in item],
        "size": np.array(list("SML"))[size],
        "price": prices,
    }
    assert found(table)["item, size determines price"] == 3


def test_conditions(rng):
    age, is_same = rng.integers(5, 80, N), rng.choice(["yes", "no"], N)
    home, work = rng.choice([f"town {k}" for k in range(20)], (2, N))
    payment = rng.choice(["cash", "card", "app"], N)
    table = {"age": age, "job": np.where(age < 18, None, rng.choice(list("abc"), N))}
    table |= {"same": is_same, "home": home, "work": np.where(is_same == "yes", home, work)}
    table |= {"payment": payment, "tip": rng.gamma(3, size=N).round(2) * (payment != "cash")}
    assert set(found(table)) >= {
        "if age <= 17 then job is blank",
        "if same = 'yes' then work = home",
        "if payment = 'cash' then tip = 0",
    }


@pytest.mark.parametrize("seed", seeds(2, 20))
def test_shuffled_columns_have_no_rules(seed):
    rng, table = np.random.default_rng(seed), ledger(400, seed)
    assert found({name: rng.permutation(column) for name, column in table.items()}) == {}


@pytest.mark.parametrize("count", [100, pytest.param(1000, marks=pytest.mark.slow)])
def test_unrelated_columns_have_no_rules(rng, count):
    draws = (
        lambda: rng.lognormal(size=300).round(2),
        lambda: rng.poisson(1, 300),
        lambda: rng.choice(list("abc"), 300, p=[0.8, 0.15, 0.05]),
        lambda: np.where(rng.random(300) < 0.3, np.nan, rng.integers(1, 6, 300)),
    )
    assert found({f"x{j}": draws[j % 4]() for j in range(count)}) == {}


@pytest.fixture(scope="module")
def books():
    """With three wrong totals, and three that were paid before they were billed."""
    table = ledger(1200, 0)
    table["gross"] = with_mistakes(table.gross)
    table.loc[[40, 50, 60], "paid"] = table.billed - pd.Timedelta(days=9)
    return table, densiflow.load(typed(table).to_bytes())


def test_exceptions_rank_first_and_are_not_copied(books):
    table, model = books
    rules = {rule["expression"]: rule["exceptions"] for rule in model.rules}
    assert (rules["gross = net + tax"], rules["billed <= paid"]) == (3, 3)
    odd = model.outliers(table, fitted=True, explain=True)
    assert set(np.argsort(-odd.score)[:6]) == {10, 20, 30, 40, 50, 60}
    assert [(odd.reasons[k][0].column, odd.reasons[k][0].surprising) for k in (10, 20)] == [
        ("gross", True)
    ] * 2
    copy = model.sample_frame(5000, 0)
    assert (abs(copy.net - copy.price * copy.quantity * (1 - copy.discount)) < 0.00501).all()
    assert_allclose(copy.net, copy.net.round(2), atol=0)
    assert_allclose(copy.gross, copy.net + copy.tax, atol=1e-9)
    assert (copy.billed <= copy.paid).all()
    assert (copy.reason.isna() == (copy.returned == "no")).all()


def test_a_cell_is_surprising_only_outside_what_was_expected(books):
    table, model = books
    reasons = [row[0] for row in model.outliers(table[100:], explain=True).reasons]
    assert 0 < np.mean([reason.surprising for reason in reasons]) < 0.15
    for reason in (reason for reason in reasons if reason.surprising):
        is_label = model.types[reason.column]["type"] == "category"
        low, high = reason.expected[0], reason.expected[-1]
        assert reason.value not in reason.expected if is_label else not low <= reason.value <= high


@pytest.mark.parametrize("blank", [["net"], ["quantity"], ["tax"], ["net", "tax", "gross"]])
def test_a_formula_is_solved_for_whichever_cell_is_blank(books, blank):
    rows = ledger(200, 1)
    filled = books[1].impute(rows.assign(**dict.fromkeys(blank, np.nan)), inapplicable="keep")
    assert_allclose(
        filled[blank],
        rows[blank],
        atol=0.0201 if "gross" in blank else 1e-9 + 0.01 * (blank == ["quantity"]),
    )


def test_blanks_that_a_rule_explains(books):
    rows, model = ledger(200, 1), books[1]
    is_returned = rows.returned == "yes"
    rows.loc[is_returned & (rows.index % 2 == 0), "reason"] = None
    rows.loc[rows.reason.notna(), "returned"] = None
    kept = model.impute(rows, inapplicable="keep")
    assert (kept.reason.notna() == is_returned).all()
    assert (kept.returned[is_returned] == "yes").all()
    with pytest.warns(densiflow.DensiflowWarning, match=f"{(~is_returned).sum()} blanks"):
        assert model.impute(rows).notna().all(axis=None)


def test_one_remark_is_no_rule(parts):
    table = parts.assign(remark=["late"] + [None] * (N - 1))
    model = typed(table)
    assert not model.rules
    assert model.impute(table, inapplicable="keep").remark.count() == 1


def test_many_exceptions_keep_their_share(parts, rng):
    full = (parts.price * parts["count"]).round(2)
    table = parts.assign(
        total=full.where(rng.random(N) > 0.25, (full * rng.uniform(0.5, 0.9, N)).round(2))
    )
    model = typed(table)
    [rule] = [rule for rule in model.rules if rule["kind"] == "formula"]
    assert (rule["exceptions"], rule["strict"]) == ((table.total != full).sum(), False)
    copy = model.sample_frame(5000, 0)
    assert np.mean(abs(copy.total - copy.price * copy["count"]) < 1e-6) == pytest.approx(
        0.75, abs=0.04
    )
    row = {"price": 10.0, "count": 3, "fee": 20.0, "off": 0}
    law = model.predict("total", [row], quantiles=[0.05, 0.5, 0.9])
    assert law.quantiles[0, 0] < law.mean[0] < law.quantiles[0, 1] == law.quantiles[0, 2] == 30
    totals = np.arange(1, 20_000) / 100
    chances = np.exp(model.predict("total", pd.DataFrame(row | {"total": totals})).log_density)
    assert np.where(totals == 30, chances, chances / 100).sum() == pytest.approx(1, abs=0.01)
    assert not model.check(table, fitted=True, threshold=0.9).findings


def test_a_formula_that_holds_for_one_kind_of_row_is_not_forced_on_the_others(rng):
    hired, has_left = rng.integers(1995, 2016, N), rng.random(N) < 0.3
    years = np.where(has_left, rng.integers(2021 - hired) // 2, 2020 - hired)
    table = pd.DataFrame({"hired": hired, "left": has_left * 1, "years": years})
    # The second rule only makes `left` be drawn first.
    model = typed(table, rules=["years = 2020 - hired", "years >= left - 5"])
    assert not model.rules[0]["strict"]
    copy = model.sample_frame(5000, 0)
    holds = copy.years == 2020 - copy.hired
    assert holds.mean() == pytest.approx(1 - has_left.mean(), abs=0.05)
    assert holds[copy.left == 1].mean() < 0.2


def test_what_is_left_of_a_whole_is_never_negative(rng):
    people = rng.lognormal(8, 1, N).round()
    first, second = ((people * share).round() for share in rng.dirichlet([2, 2, 0.3], N).T[:2])
    table = pd.DataFrame({"people": people, "first": first, "second": second})
    table = table.assign(one=100 * first / people, two=100 * second / people)
    table = table.assign(rest=100 - table.one - table.two).query("rest >= 0")
    rules = ["one = 100 * first / people", "two = 100 * second / people", "rest = 100 - one - two"]
    assert typed(table.round(4), rules=rules).sample_frame(3000, 0).rest.min() >= 0


def test_a_remainder_keeps_its_values_and_their_shares(parts, rng):
    extra = rng.choice([0.3, 2.8, 3.3], N, p=[0.1, 0.3, 0.6])
    model = typed(parts.assign(total=(parts.price + parts.fee + extra).round(2)))
    assert "total - price - fee in (0.3, 2.8, 3.3)" in [rule["text"] for rule in model.rules]
    copy = model.sample_frame(5000, 0)
    shares = (copy.total - copy.price - copy.fee).round(6).value_counts(normalize=True)
    assert shares.to_dict() == pytest.approx({0.3: 0.1, 2.8: 0.3, 3.3: 0.6}, abs=0.04)


def test_ranks_and_columns_that_are_blank_together(rng):
    ranks = pd.DataFrame((rng.normal(size=(N, 6)) + np.arange(6) / 3).argsort().argsort() + 1.0)
    ranks[rng.random(N) < 0.3] = np.nan
    model = typed(ranks.add_prefix("rank ").assign(age=rng.integers(18, 80, N)))
    copy = model.sample_frame(3000, 0).drop(columns="age")
    assert set(copy.count(axis=1)) == {0, 6}
    assert (copy.nunique(axis=1) == copy.count(axis=1)).all()
    assert_allclose(copy.mean().astype(float), ranks.mean(), atol=0.3)


def test_declared_rules_join_those_that_are_found_and_dropped_ones_go(rng):
    table = ledger(60, 0)
    declared = [
        "net = round(price * quantity * (1 - discount), 2)",
        "0 <= price <= 900",
        "paid >= billed",
    ]
    model = typed(table, rules=declared, dropped_rules=["gross = net+tax"])
    rules = {rule["expression"]: rule["declared"] for rule in model.rules}
    assert [text for text in rules if rules[text]] == [
        declared[0],
        "0 <= price",
        "price <= 900",
        declared[2],
    ]
    assert not {"gross = net + tax", "billed <= paid"} & set(rules)
    copy = model.sample_frame(2000, 0)
    assert (abs(copy.net - copy.price * copy.quantity * (1 - copy.discount)) < 0.00501).all()
    assert (copy.billed <= copy.paid).all()
    with pytest.raises(densiflow.OptionError, match="types"):
        densiflow.fit(table, rules=declared)


def test_a_label_that_names_the_bands_of_a_number(rng):
    score = rng.normal(70, 12, N).round(1)
    score[:2] = 60, 80
    grade = np.array(["C", "B", "A"])[np.digitize(score, [60, 80])]
    grade[score.argmax()] = "C"
    kind = np.where(score + rng.normal(size=N) / 2 > 70, "heavy", "light")  # these overlap
    assert found({"score": score, "grade": grade}) == {
        "if score < 60 then grade = 'C'": 0,
        "if score >= 60 and score < 80 then grade = 'B'": 0,
        "if score >= 80 then grade = 'A'": 1,
    }
    assert not found({"score": score, "kind": kind})


def test_a_rare_short_code_is_no_misspelling(rng):
    assert not found(
        {"carrier": ["HA", *rng.choice(["AA", "UA", "DL"], N)], "x": rng.random(N + 1)}
    )
