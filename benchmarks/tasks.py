"""Jobs on whole tables, beside their peers: python -m benchmarks.tasks [TASK] [TABLE ...]

The tasks are copy, fill, predict, audit, unforeseen and speed. The tables are by default the
held-out ones.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import average_precision_score
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import NearestNeighbors

import densiflow
from benchmarks import mistakes
from benchmarks import task_peers as peers
from benchmarks.timing import fastest, timed
from benchmarks.whole_tables import HELD_OUT, load

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
SHORT = 5000  # rows, for the tasks that answer on the fitted table


def copy(table, _target):
    """How well boosted trees tell a copy from unseen rows, and how often a copied row lies nearer
    to a training row than to an unseen one. A half is ideal for both."""
    half = len(table) // 2
    train, unseen = table[:half], table[half : 2 * half]

    def judged(made):
        rows, fake = (
            np.r_[peers.codes(unseen, table), peers.codes(made, table)],
            np.arange(2 * half) >= half,
        )
        auc = cross_val_score(
            HistGradientBoostingClassifier(random_state=0), rows, fake, scoring="roc_auc", cv=3
        )
        points = peers.positions(made[:3000], table)
        own, other = (
            NearestNeighbors(n_neighbors=1)
            .fit(peers.positions(real, table))
            .kneighbors(points)[0]
            .round(5)
            for real in (train, unseen)
        )
        return max(auc.mean(), 0.5), np.mean((own < other) + (own == other) / 2)

    ours = judged(densiflow.fit(train, types="auto").sample_frame(half, 0))
    return dict(
        zip(
            ("auc", "nearer", "cart auc", "cart nearer"),
            ours + judged(peers.cart_copy(train, half)),
            strict=True,
        )
    )


def fill(table, _target):
    """With a fifth of the cells hidden: the mean error, over the median's or the mode's."""
    table = table[:SHORT]
    hidden = table.notna() & (np.random.default_rng(0).random(table.shape) < 0.2)

    def error(filled):
        shares = []
        for name, column in table.loc[:, table.nunique() > 1].items():
            truth, text = column[hidden[name]], peers.is_text(column)
            guesses = filled[name][hidden[name]], column.mode()[0] if text else column.median()
            own, plain = (np.mean(truth != g if text else abs(truth - g)) for g in guesses)
            shares.append(own / plain if plain else 1.0)
        return np.mean(shares)

    holed = table.mask(hidden)
    ours, theirs = (
        error(densiflow.fit(holed, types="auto").impute(holed)),
        error(peers.miss_forest(holed)),
    )
    return {"error": ours, "missforest": theirs, "ratio": ours / theirs}


def predict(table, target):
    """Log-loss for labels; for numbers, pinball loss, and a 90% interval's cover."""
    table = table.dropna(subset=target)
    train, test = table[: len(table) * 7 // 10], table[len(table) * 7 // 10 :]
    truth, text = test[target].to_numpy(), peers.is_text(table[target])

    def loss(answer):
        if text:
            return -np.log(
                np.maximum(
                    (answer * (truth[:, None] == answer.columns.to_numpy())).sum(axis=1), 1e-9
                )
            ).mean()
        miss = truth[:, None] - answer
        return np.mean(miss * (LEVELS - (miss < 0))) / truth.std()

    found = densiflow.fit(train, {"name": "auto", "target": [target]}, types="auto").predict(
        target, test, quantiles=LEVELS
    )
    ours = loss(
        pd.DataFrame(found.probabilities, columns=found.classes) if text else found.quantiles
    )
    theirs = loss(peers.boosted_trees(train, test, target, LEVELS))
    covered = (
        np.nan
        if text
        else np.mean((found.quantiles[:, 0] <= truth) & (truth <= found.quantiles[:, -1]))
    )
    return {"loss": ours, "trees": theirs, "ratio": ours / theirs, "covered": covered}


def _audit(table, mistake):
    """Average precision in finding the 2% of the rows that have the mistake, and how often the
    first reason names a wrong cell."""
    clean = table[:SHORT]
    table, wrong = mistakes.spoiled(
        clean, mistake, max(12, len(clean) // 50), np.random.default_rng(0)
    )
    result = densiflow.fit(table, types="auto").outliers(table, explain=True, fitted=True)
    is_spoiled = table.index.isin(wrong)
    return {
        "precision": average_precision_score(is_spoiled, result.score),
        "best peer": max(
            average_precision_score(is_spoiled, s) for s in peers.outlier_scores(table)
        ),
        "named": np.mean([result.reasons[row][0].column in names for row, names in wrong.items()]),
    }


def audit(table, _target):
    """With the mistakes that the outlier score was built around."""
    return _audit(table, mistakes.wrong_value)


def unforeseen(table, _target):
    """With mistakes that it was not built for, one kind at a time."""
    kinds = (
        mistakes.swapped_cells,
        mistakes.swapped_digits,
        mistakes.zero_for_unknown,
        mistakes.bad_join,
    )
    return {
        f"{kind.__name__} {name}": value
        for kind in kinds
        for name, value in _audit(table, kind).items()
    }


def speed(table, target):
    """Seconds, and their ratios to the CART chain's."""
    densiflow.fit(table[:100], types="auto")  # loads the kernels
    model, fitting = timed(densiflow.fit, table, types="auto")
    many = table.sample(100_000, replace=True, random_state=0)
    cart = timed(peers.cart_copy, table, 1)[1]
    drawing, cart_drawing = (
        fastest(lambda: model.sample(100_000, 0), 1),
        timed(peers.cart_copy, table, 100_000)[1] - cart,
    )
    return {
        "fit": fitting,
        "fit / cart": fitting / cart,
        "sample 100,000": drawing,
        "sample / cart": drawing / cart_drawing,
        "eval 100,000": fastest(lambda: model.log_density(many), 1),
        "predict 10,000": fastest(lambda: model.predict(target, many[:10_000]), 1),
        "explain 10,000": fastest(lambda: model.outliers(many[:10_000], explain=True), 1),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", densiflow.DataWarning)
    tasks = {task.__name__: task for task in (copy, fill, predict, audit, unforeseen, speed)}
    for task in sys.argv[1].split(",") if sys.argv[1:] else list(tasks)[:-1]:
        found = pd.DataFrame({name: tasks[task](*load(name)) for name in sys.argv[2:] or HELD_OUT})
        print(
            f"{task}\n{found.assign(mean=found.mean(axis=1)).T.round(3).to_string()}\n", flush=True
        )
