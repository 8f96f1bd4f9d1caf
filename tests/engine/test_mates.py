"""Rows that are sent together, and share a key, inform one another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import densiflow
from densiflow._tables.table import columns_of, take_rows, with_columns
from densiflow.hosting import QUESTIONS, Place, TableParts, copy_parts
from tests.laws import readings, typed, visits

pytestmark = pytest.mark.filterwarnings("ignore::densiflow.DataWarning")


@pytest.fixture
def unseen():
    return visits(200, 2)


def test_a_row_alone_is_judged_as_one_with_no_key(clinic, unseen):
    rows, keyless = unseen[:5], unseen[:5].drop(columns="patient_id")
    for ask in (clinic.log_density, clinic.outliers):
        assert_allclose([ask(rows[k : k + 1])[0] for k in range(5)], ask(keyless), rtol=1e-5)


def test_answers_do_not_depend_on_how_the_rows_are_listed(clinic, unseen):
    shuffled = unseen.sample(frac=1, random_state=0)
    for ask in (clinic.log_density, clinic.outliers):
        assert_allclose(ask(shuffled), ask(unseen)[shuffled.index], rtol=1e-5)


def test_a_copys_densities_are_those_of_eval(clinic):
    rows, log_densities = clinic.sample_and_log_density(40, 0)
    assert_allclose(clinic.log_density(rows), log_densities, rtol=1e-6)


def test_against_a_model_without_groups_a_constant_counts_at_its_recorded_precision(clinic, unseen):
    apart, follows = typed(visits(250, 0), groups=[]), unseen["visit"] > 1
    gaps = clinic.log_density(unseen) - (apart.log_density(unseen) + follows * np.log(0.001))
    assert clinic.score(unseen, against=apart).difference == pytest.approx(gaps.mean(), abs=1e-6)


def test_blanks_are_filled_from_the_patients_other_rows(clinic, unseen):
    is_hidden = (unseen["visit"] == 2).to_numpy()
    holed = unseen.assign(**{name: unseen[name].mask(is_hidden) for name in ("pressure", "height")})
    filled, apart = clinic.impute(holed), typed(visits(250, 0), groups=[]).impute(holed)
    assert_array_equal(filled["height"], unseen["height"])
    error, error_apart = (
        (own - unseen[["pressure"]])["pressure"][is_hidden].std() for own in (filled, apart)
    )
    mates = unseen.groupby("patient_id")["visit"].transform("size")[is_hidden] - 1
    best = np.sqrt(np.mean(9 + 1 / (1 / 100 + mates / 9)))  # by Bayes' rule
    assert error < 1.15 * best < 0.8 * error_apart


def test_a_constant_that_a_whole_group_lacks_gets_one_fill(clinic, unseen):
    filled = clinic.impute(unseen.assign(height=np.nan), draw=True, seed=0)
    assert (filled.groupby("patient_id")["height"].nunique() == 1).all()


def test_a_forecast_is_calibrated_and_never_looks_ahead(clinic, unseen):
    forecast, is_later = clinic.predict("pressure", unseen), (unseen["visit"] > 2).to_numpy()
    low, _, high = forecast.quantiles[is_later].T
    assert np.mean(unseen["pressure"][is_later].between(low, high)) == pytest.approx(0.9, abs=0.05)
    assert np.mean(high - low) < 15  # of a stranger it is 34

    changed = unseen.assign(**{n: unseen[n] + 30 * is_later for n in ("pressure", "height")})
    for other in (changed, unseen[~is_later]):
        again = clinic.predict("pressure", other).mean[other["visit"] <= 2]
        assert_allclose(again, forecast.mean[~is_later], rtol=1e-6)


def test_a_row_is_odd_for_its_patient_and_check_finds_it(clinic, unseen):
    means = unseen.groupby("patient_id")["pressure"].transform("mean")
    row = unseen.index[(unseen["visit"] == 4) & (means < 108)][0]
    unseen.loc[row, "pressure"] = 135  # ordinary in the table as a whole
    assert clinic.outliers(unseen[row : row + 1])[0] > 0.05
    answer = clinic.outliers(unseen, explain=True)
    assert answer.tail_probability[row] < 1e-3
    assert answer.reasons[row][0].column == "pressure"
    assert 0.02 < np.mean(answer.tail_probability < 0.05) < 0.08
    [finding] = clinic.check(unseen).findings
    assert (finding.row, finding.column) == (row, "pressure")
    assert "other rows of its patient_id" in finding.reason


def test_a_groups_last_row_is_not_blamed_for_the_one_before(sensor):
    rows = readings(300, 1)
    rows.loc[298, "warmth"] = rows["warmth"][286]
    assert [finding.row for finding in sensor.check(rows).findings] == [298]


def test_check_finds_the_row_that_disagrees_on_a_constant(clinic, unseen):
    row = unseen.index[unseen["visit"] == 5][0]
    height = unseen.loc[row, "height"]
    unseen.loc[row, "height"] += 1.5
    [finding] = clinic.check(unseen).findings
    assert (finding.row, finding.column, float(finding.suggestion)) == (row, "height", height)


def test_fitted_rows_are_judged_by_the_fold_that_held_their_group_out(clinic):
    rows = visits(250, 0)
    own = clinic.predict("pressure", rows, fitted=True).log_density
    shuffled = rows.sample(frac=1, random_state=0)
    assert_allclose(
        clinic.predict("pressure", shuffled, fitted=True).log_density, own[shuffled.index]
    )
    assert own.mean() < clinic.predict("pressure", rows).log_density.mean()


def test_a_reading_from_another_hour_is_odd_and_its_neighbours_are_not(sensor):
    rows, swapped = readings(500, 1), np.arange(30, 500, 96)
    rows.loc[swapped, "warmth"] = rows["warmth"][swapped + 12].to_numpy()
    assert set(sensor.outliers(rows).argsort()[: len(swapped)]) == set(swapped)


def test_gaps_in_a_series_are_filled_at_least_as_well_as_by_a_line(sensor):
    rows = readings(2000, 1)
    for is_hidden in (rows.index % 7 == 3, (rows.index % 20).isin([5, 6, 7])):
        holed = rows.assign(warmth=rows["warmth"].mask(is_hidden))
        fills = sensor.impute(holed)["warmth"], holed["warmth"].interpolate()
        own, of_line = ((filled - rows["warmth"]).abs().sum() for filled in fills)
        assert own <= 1.01 * of_line


def in_parts(model, question, table, counts, **fields):
    starts = np.cumsum([0, *counts])

    def read(columns, k):
        rows = slice(None) if k is None else slice(*starts[k : k + 2])
        return take_rows(with_columns(table, columns), rows)

    parts, asked = TableParts(model, table.columns, counts, read), QUESTIONS[question]
    return [
        asked.answer_part(
            model, asked.options(**fields), parts.part(k, wants_mates=True), Place(start)
        )
        for k, start in enumerate(starts[:-1].tolist())
    ]


@pytest.mark.parametrize("is_series", [False, True])
@pytest.mark.parametrize(
    ("question", "column"), [("eval", "log_density"), ("outliers", "score"), ("impute", None)]
)
def test_parts_of_a_table_get_the_answers_of_the_whole(clinic, sensor, is_series, question, column):
    model, rows = (sensor, readings(600, 1)) if is_series else (clinic, visits(120, 1))
    rows.iloc[::7, -1] = np.nan
    rows = rows if is_series else rows.sample(frac=1, random_state=0)
    table, column = (
        densiflow.read_table(rows.to_csv(index=False).encode()),
        column or rows.columns[-1],
    )
    [whole] = in_parts(model, question, table, [len(rows)])
    parts = in_parts(model, question, table, [200, 1, len(rows) - 201])
    assert_allclose(np.concatenate([part[column] for part in parts]), whole[column], rtol=1e-6)


def test_each_part_of_a_copy_has_whole_groups_of_its_own(clinic, sensor):
    counts, sample, keys = copy_parts(clinic, 2500, 200), QUESTIONS["sample"], []
    assert sum(counts) == 2500
    assert max(counts) <= 200
    for start, count in zip(np.cumsum([0, *counts]).tolist(), counts[:-1], strict=False):
        options, place = sample.options(count=count, seed=0), Place(start, is_followed=True)
        part = sample.answer_part(clinic, options, None, place)
        assert len(part) == count
        keys += columns_of(part)["patient_id"].cells()
    sizes = np.unique(keys, return_counts=True)[1]
    assert (sizes.min(), sizes.max()) == (2, 8)
    assert copy_parts(sensor, 2500, 200) == [2500]
