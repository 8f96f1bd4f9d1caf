"""How often `drift` notices a small change and names its column, and what it costs.

python -m benchmarks.drift [changes] [null] [speed]

`changes` fits 1,500 rows of each held-out table, and judges batches of 300 others. Its peers are a
test for each column, as most monitors make, and a classifier of reference against batch. `null`
judges unchanged batches of invented laws, each beside a reference of its own.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import cross_val_predict

import densiflow
from benchmarks import whole_tables
from benchmarks.timing import fastest
from tests.laws import ledger, ring

REFERENCE, BATCH, REPEATS, ALARM = 1500, 300, 10, 0.05
TABLES = "wages", "mortgages", "survey", "computers"


def _number(batch, rng):
    return rng.choice([name for name in batch.select_dtypes(float) if batch[name].nunique() > 20])


def _label(batch, rng):
    return rng.choice([name for name in batch.select_dtypes(object) if batch[name].nunique() > 1])


def _some(batch, share, rng):
    return rng.random(len(batch)) < share


def nothing(batch, rng):
    return None


def wider(batch, rng):
    """A quarter more spread, in values that the column has."""
    cells = batch[name := _number(batch, rng)].dropna()
    scores = 1.25 * stats.norm.ppf(cells.rank(method="first") / (len(cells) + 1))
    batch.loc[cells.index, name] = np.quantile(cells, stats.norm.cdf(scores), method="lower")
    return name


def capped(batch, rng):
    name = _number(batch, rng)
    batch[name] = batch[name].clip(upper=batch[name].quantile(0.92, "lower"))
    return name


def stale(batch, rng):
    """Two cells in five repeat the row before."""
    name, rows = rng.choice(batch.columns), _some(batch, 0.4, rng)
    batch.loc[rows, name] = np.roll(batch[name].to_numpy(), 1)[rows]
    return name


def halved_in_one_group(batch, rng):
    name, group = _number(batch, rng), batch[_label(batch, rng)]
    rows = (group == group.iloc[0]) & _some(batch, 0.08 / (group == group.iloc[0]).mean(), rng)
    batch.loc[rows, name] = (batch.loc[rows, name] / 2).round()
    return name


def rounded(batch, rng):
    name, rows = _number(batch, rng), _some(batch, 0.25, rng)
    step = 10 ** np.floor(np.log10(batch[name].std()))
    batch.loc[rows, name] = (batch.loc[rows, name] / step).round() * step
    return name


def labels_swapped(batch, rng):
    name, rows = _label(batch, rng), _some(batch, 0.2, rng)
    one, other = batch[name].value_counts().index[:2]
    batch.loc[rows, name] = batch.loc[rows, name].replace({one: other, other: one})
    return name


def renamed(batch, rng):
    name = _label(batch, rng)
    batch.loc[_some(batch, 0.02, rng), name] += " (old)"
    return name


CHANGES = nothing, wider, capped, stale, halved_in_one_group, rounded, labels_swapped, renamed


def by_densiflow(reference):
    model = densiflow.fit(reference, types="auto")

    def judge(batch):
        drift = model.drift(batch)
        return drift.p_value, drift.columns[0].column

    return judge


def by_column_tests(reference):
    def of_shares(before, after):
        table = pd.concat([before.value_counts(), after.value_counts()], axis=1).fillna(0)
        return stats.chi2_contingency(table).pvalue

    def judge(batch):
        tests = []
        for name, cells in reference.items():
            before, after = cells.dropna(), batch[name].dropna()
            is_number = cells.dtype == float
            p_value = (
                stats.ks_2samp(before, after).pvalue if is_number else of_shares(before, after)
            )
            tests.append((p_value, name))
            if cells.isna().any() or batch[name].isna().any():
                tests.append((of_shares(cells.isna(), batch[name].isna()), name))
        return min(tests)[0] * len(tests), min(tests)[1]

    return judge


def by_a_classifier(reference):
    def judge(batch):
        rows = pd.concat([reference, batch])
        rows = rows.apply(lambda own: own if own.dtype == float else pd.factorize(own)[0])
        is_later = np.arange(len(rows)) >= len(reference)
        trees = HistGradientBoostingClassifier(max_iter=30, max_depth=5, random_state=0)
        odds = cross_val_predict(trees, rows, is_later, cv=3, method="decision_function")
        return stats.mannwhitneyu(
            odds[is_later], odds[~is_later], alternative="greater"
        ).pvalue, None

    return judge


def _trials(table):
    for k, change in enumerate(CHANGES):
        for repeat in range(REPEATS * (3 if change is nothing else 1)):
            rng = np.random.default_rng([k, repeat])
            batch = table[REFERENCE:].sample(BATCH, random_state=rng).reset_index(drop=True)
            yield change.__name__, change(batch, rng), batch


def changes():
    found = []
    for table in (whole_tables.load(name)[0] for name in TABLES):
        for detector in (by_densiflow, by_column_tests, by_a_classifier):
            judge = detector(table[:REFERENCE])
            for change, column, batch in _trials(table):
                p_value, blamed = judge(batch)
                named = float(blamed == column) if column and p_value < ALARM else np.nan
                found.append((detector.__name__, change, p_value < ALARM, named))
    found = pd.DataFrame(found, columns=["detector", "change", "alarm", "named"])
    alarms = found.pivot_table("alarm", "change", "detector", sort=False)
    alarms.loc["power"] = alarms.drop("nothing").mean()
    alarms.loc["named"] = found.groupby("detector").named.mean()
    print(alarms.round(2).to_string())


def null():
    laws = {
        "ledger, typed": (ledger, {"types": "auto"}),
        "ring, untyped": (lambda count, seed: ring(count, seed)[0], {"method": "mixture"}),
    }
    sizes = {50: 10, 1000: 10, 30_000: 1, 1_000_000: 1}  # with their batches for each reference
    for name, (law, options) in laws.items():
        models = [densiflow.fit(law(1000, seed), **options) for seed in range(20)]
        for size, count in sizes.items():
            batches = [law(size, 100 + k) for k in range(count)]
            drifts = [
                model.drift(batch)
                for model in models[: 5 if size > 1e5 else None]
                for batch in batches
            ]
            p_values = np.array([drift.p_value for drift in drifts])
            below = ", ".join(f"{np.mean(p_values < p):.3f} under {p}" for p in (0.01, 0.05, 0.2))
            drifted = sum(drift.drifted for drift in drifts)
            print(f"{name}, {size:,} rows: {below}; {drifted} of {len(drifts)} drifted", flush=True)


def speed():
    table = whole_tables.load(sys.argv[-1] if ":" in sys.argv[-1] else "wages")[0]
    model = densiflow.fit(table, types="auto")
    rows = model.sample_frame(1_000_000, 0)
    seconds = [fastest(lambda own=own: own(rows), 2) for own in (model.drift, model.log_density)]
    print("1,000,000 rows: drift {:.1f} s, log_density {:.1f} s".format(*seconds))


if __name__ == "__main__":
    warnings.simplefilter("ignore", densiflow.DensiflowWarning)
    measures = {"changes": changes, "null": null, "speed": speed}
    for word in [word for word in sys.argv[1:] if word in measures] or measures:
        measures[word]()
