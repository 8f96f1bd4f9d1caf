"""What people use for each job on a whole table, built from scikit-learn."""

import numpy as np
import pandas as pd
from sklearn import ensemble, neighbors, tree


def is_text(column):
    return column.dtype.kind != "f"


def codes(frame, like):
    """For trees: labels as numbers, and blanks as NaN."""
    return np.column_stack(
        [
            frame[name]
            .map({label: k for k, label in enumerate(sorted(like[name].dropna().unique()))})
            .astype(float)
            if is_text(like[name])
            else frame[name].astype(float)
            for name in like
        ]
    )


def positions(frame, like):
    """For distances: numbers in deviations, and an indicator for each label."""
    parts = [
        frame[name].to_numpy(object)[:, None] == like[name].dropna().unique().astype(object)
        if is_text(like[name])
        else ((frame[[name]].astype(float) - like[name].mean()) / (like[name].std() or 1)).fillna(0)
        for name in like
    ]
    return np.hstack(parts).astype(float)


def cart_copy(table, count):
    """Each column comes from the rows that share its leaf, in a tree on the columns before it."""
    rng, real = np.random.default_rng(0), codes(table, table)
    donors = [rng.integers(len(table), size=count)]
    for j, name in list(enumerate(table))[1:]:
        kind = tree.DecisionTreeClassifier if is_text(table[name]) else tree.DecisionTreeRegressor
        outcome = np.nan_to_num(real[:, j], nan=np.floor(np.nanmin(real[:, j])) - 1)
        fitted = kind(min_samples_leaf=5, random_state=0).fit(real[:, :j], outcome)
        made = np.column_stack([real[rows, k] for k, rows in enumerate(donors)])
        leaves, wanted = fitted.apply(real[:, :j]), fitted.apply(made)
        order = np.argsort(leaves)
        first, last = (leaves[order].searchsorted(wanted, side) for side in ("left", "right"))
        donors.append(order[rng.integers(first, last)])
    return pd.DataFrame(
        {name: table[name].to_numpy()[rows] for name, rows in zip(table, donors, strict=True)}
    )


def miss_forest(table, rounds=4):
    """Stekhoven and Buehlmann's method: a forest for each column in turn, on the others' fills."""
    filled = table.fillna({n: c.mode()[0] if is_text(c) else c.median() for n, c in table.items()})
    for name in list(table.isna().sum().sort_values().index) * rounds:
        if (blank := table[name].isna().to_numpy()).any():
            kind = (
                ensemble.RandomForestClassifier
                if is_text(table[name])
                else ensemble.RandomForestRegressor
            )
            others = codes(filled, table.drop(columns=name))
            forest = kind(50, max_features="sqrt", random_state=0).fit(
                others[~blank], table[name][~blank]
            )
            filled.loc[blank, name] = forest.predict(others[blank])
    return filled


def boosted_trees(train, test, target, levels):
    inputs = train.drop(columns=target)
    known, asked = codes(inputs, inputs), codes(test, inputs)
    options = {"learning_rate": 0.05, "max_iter": 600, "early_stopping": True, "random_state": 0}
    if is_text(train[target]):
        fitted = ensemble.HistGradientBoostingClassifier(**options).fit(known, train[target])
        return pd.DataFrame(fitted.predict_proba(asked), columns=fitted.classes_)
    fits = (
        ensemble.HistGradientBoostingRegressor(loss="quantile", quantile=q, **options)
        for q in levels
    )
    return np.column_stack([own.fit(known, train[target]).predict(asked) for own in fits])


def outlier_scores(table):
    """By nearest neighbours, the local outlier factor and an isolation forest."""
    points = positions(table, table)
    return [
        neighbors.NearestNeighbors(n_neighbors=5).fit(points).kneighbors()[0][:, -1],
        -neighbors.LocalOutlierFactor().fit(points).negative_outlier_factor_,
        -ensemble.IsolationForest(random_state=0).fit(points).score_samples(points),
    ]
