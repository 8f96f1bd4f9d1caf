"""`check` finds the cells that are wrong and no others, and `repair` mends the sure ones."""

import numpy as np
import pandas as pd
import pytest

import densiflow
from benchmarks import wrong_cells
from densiflow._rules.near_spellings import misspellings
from tests.laws import ledger, typed

pytestmark = pytest.mark.filterwarnings("ignore::densiflow.DataWarning")
ROWS = 600


def as_text(table):
    return (
        table.astype(object)
        .where(table.notna(), "")
        .astype(str)
        .replace(" 00:00:00", "", regex=True)
    )


def csv(table):
    return table.to_csv(index=False).encode()


def cells(findings):
    return {(f.row, f.column): (f.kind, f.suggestion) for f in findings}


@pytest.fixture(scope="module")
def clean():
    table, buyer = as_text(ledger(ROWS, 0)), np.random.default_rng(0).integers(100, size=ROWS)
    phones = [f"+44 7700 9{k * 7919 % 100_000:05}" for k in buyer]
    invoices = [f"INV-{5000 + k}" for k in range(ROWS)]
    return table.assign(customer_id=[f"C{100 + k}" for k in buyer], phone=phones, invoice=invoices)


@pytest.fixture(scope="module")
def spoiled(clean):
    """The table, and the kind of finding that each wrong cell should get."""
    dirty, kinds = clean.copy(), {}
    for row, name, kind, spoil in [
        (10, "gross", "rule", lambda text: f"{float(text) + 9:.2f}"),
        (20, "net", "rule", lambda text: f"{float(text) * 10:.1f}"),
        (30, "town", "spelling", lambda text: text[:2] + text[3:]),
        (40, "town", "spelling", str.upper),
        (50, "region", "blank", lambda _: ""),
        (60, "tax", "format", lambda text: text + "x"),
        (70, "phone", "spelling", lambda text: text[:-1] + str((int(text[-1]) + 1) % 10)),
        (80, "invoice", "format", lambda text: text.replace("0", "O", 1)),
    ]:
        dirty.at[row, name], kinds[row, name] = spoil(clean.at[row, name]), kind
    return dirty, kinds


@pytest.fixture(scope="module")
def model(clean):
    return typed(csv(clean))


def test_a_clean_table_has_no_finding(clean, model):
    check = model.check(csv(clean), fitted=True)
    assert (check.findings, check.verdict) == ([], "Nothing looks wrong")
    assert not model.check(ledger(ROWS, 1)).findings


@pytest.mark.parametrize("fitted", [True, False], ids=["its own rows", "by a clean model"])
def test_each_kind_is_found_and_mended(clean, spoiled, model, fitted):
    dirty, kinds = spoiled
    model = typed(csv(dirty)) if fitted else model
    check = model.check(csv(dirty), fitted=fitted)
    assert cells(check.findings) == {cell: (kind, clean.at[cell]) for cell, kind in kinds.items()}
    assert check.verdict == "8 cells to check"
    chances = [finding.probability for finding in check.findings]
    assert chances == sorted(chances, reverse=True)
    repair = model.repair(dirty.replace("", None), threshold=0.8, fitted=fitted)
    assert repair.points.fillna("").astype(str).equals(clean)
    assert len(repair.changes) == 8


def test_one_row_is_checked_against_the_model(clean, model):
    row = clean.iloc[0].replace("", None).to_dict()
    wrong = row | {"town": row["town"][:-1], "price": row["price"].replace(".", "..")}
    assert cells(model.check([wrong]).findings) == {
        (0, "town"): ("spelling", row["town"]),
        (0, "price"): ("format", row["price"]),
    }
    [finding] = model.check([row | {"paid": "2023-06-01"}]).findings
    assert (finding.column, finding.kind) == ("paid", "rule")


def test_split_blame_gives_one_finding_that_names_the_other_cell(clean, model):
    row = clean.iloc[0].replace("", None).to_dict() | {"billed": "2024-06-20", "paid": "2024-06-10"}
    [finding] = model.check([row], threshold=0.9).findings
    [other] = {"billed", "paid"} - {finding.column}
    assert finding.probability < 0.9
    assert f"may be in {other}" in finding.reason
    assert not model.repair([row]).changes


def test_a_letter_for_a_digit_and_a_slipped_point():
    table = as_text(
        wrong_cells.parcels(np.random.default_rng(0))[:1000].assign(
            stock=np.arange(1000) * 37 % 900 + 1000
        )
    )
    size = table.at[7, "size"]
    table.loc[5, "stock"], table.loc[7, "size"] = "1O45", f"{10 * float(size):.1f}"
    found = cells(typed(csv(table)).check(csv(table), fitted=True).findings)
    assert found == {(5, "stock"): ("format", "1045"), (7, "size"): ("unlikely", size)}


def test_further_rules_and_chosen_changes(clean, model):
    rules = ["if quantity = 9 then price < 60", "phone is not blank"]
    with pytest.raises(densiflow.OptionError, match="is an id"):
        model.check(csv(clean), rules=rules)
    breaking = clean.index[(clean.quantity == "9") & (clean.price.astype(float) >= 60)]
    found = model.check(csv(clean), rules=rules[:1]).findings
    assert sorted(finding.row for finding in found) == breaking.tolist() != []
    change = densiflow.Finding(3, "price", None, "1.5", 1.0, "rule", "")
    assert model.repair(csv(clean), changes=[change]).points["price"][3] == 1.5


def test_an_untyped_model_checks_its_numbers():
    table = wrong_cells.sensors(np.random.default_rng(0))[:500]
    model = densiflow.fit(table, "mixture")
    table.loc[4, "x2"] += 15
    assert cells(model.check(table).findings) == {(4, "x2"): ("unlikely", None)}


COUNTRY_CODES = {
    **dict.fromkeys(("bra", "can", "cze", "fin", "gbr", "ita", "jpn", "mex", "pol", "swe"), 20),
    **dict.fromkeys(("arg", "chl", "col", "egy", "hun", "ken", "lux", "nor", "tur", "vnm"), 1),
}


@pytest.mark.parametrize(
    ("counts", "slips"),
    [
        ({"Female": 500, "Male": 480, "Fmale": 1, "male": 2}, {"Fmale": "Female", "male": "Male"}),
        ({"California": 300, "Oregon": 200, "Calfornia": 12}, {"Calfornia": "California"}),
        ({"RL": 850, "RM": 170, "RH": 13, "FV": 50}, {}),
        ({"favourable": 600, "unfavourable": 9, "neutral": 100}, {}),
        ({"item 1": 300, "item 2": 200, "item 12": 1}, {}),
        ({"FuseA": 70, "FuseP": 2, "Breaker": 900}, {}),
        ({"yes": 900, "no": 600, "yed": 1}, {"yed": "yes"}),
        ({"aus": 900, "aut": 1, "AUS": 1} | COUNTRY_CODES, {"AUS": "aus"}),
    ],
)
def test_which_rare_labels_are_slips(counts, slips):
    labels, found = list(counts), misspellings(list(counts), np.array(list(counts.values())))
    assert {labels[k]: labels[s.meant] for k, s in found.items() if s.probability > 0.5} == slips


def test_the_majority_of_several_sources_settles_a_value():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.integers(1000, 9999, (40, 3)), columns=["year", "pages", "copies"])
    clean = truth.assign(book=[f"book {k}" for k in truth.index]).loc[truth.index.repeat(12)]
    clean = clean.reset_index(drop=True)
    is_wrong = (rng.random(clean.shape) < 0.2) & (clean.columns != "book")
    dirty = clean.mask(is_wrong, rng.integers(1000, 9999, clean.shape))
    found = cells(typed(dirty).check(dirty, fitted=True).findings)
    assert set(found) == {(row, clean.columns[j]) for row, j in np.argwhere(is_wrong)}


@pytest.mark.slow
def test_probabilities_are_calibrated():
    found = []
    for seed, law in enumerate((wrong_cells.sensors, wrong_cells.parcels, wrong_cells.invoices)):
        clean = law(rng := np.random.default_rng(10 + seed))
        is_wrong = (dirty := wrong_cells.spoiled(clean, 0.005, rng)) != clean
        found += [
            (f.probability, is_wrong.at[f.row, f.column]) for f in wrong_cells.findings(dirty)
        ]
    said, is_right = np.array(found, float).T
    for low, high in ((0.5, 0.8), (0.8, 0.97), (0.97, 1)):
        band = (low < said) & (said <= high)
        assert is_right[band].mean() == pytest.approx(
            said[band].mean(), abs=1.5 * (high - low) / 3 + 0.02
        )
