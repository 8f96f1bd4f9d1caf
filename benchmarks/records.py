"""Ten-fold scores on tables with published results (Uria, Murray and Larochelle 2014, table 3).

    python -m benchmarks.records FILE ...

Each file is a CSV with a header, of the columns that the paper uses: the 11 measurements of the UCI
red or white wine table, or 15 of the Parkinsons telemonitoring table. A column `test_fold` gives
the folds. Columns are standardised by the training rows, as in the paper. cv-gmm is slow, and is
timed on the first two folds.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import densiflow
from benchmarks.peers import cv_gmm
from benchmarks.timing import relative_speed, timed

PEER_FOLDS = 2


def measure(path):
    frame = pd.read_csv(path).drop(columns="quality", errors="ignore")
    folds = (
        frame.pop("test_fold")
        if "test_fold" in frame
        else np.random.default_rng(0).permutation(len(frame)) % 10
    )
    rows, own, theirs = frame.to_numpy(float), [], []
    for fold in np.unique(folds):
        train, test = rows[folds != fold], rows[folds == fold]
        seen = set(map(tuple, train))
        unseen = [tuple(row) not in seen for row in test]
        train, test = ((part - train.mean(axis=0)) / train.std(axis=0) for part in (train, test))
        model, seconds = timed(densiflow.fit, train)
        values = model.log_density(test)
        own.append([values.mean(), values[unseen].mean(), seconds])
        if len(theirs) < PEER_FOLDS:
            peer, seconds = timed(cv_gmm, train)
            speed = relative_speed(model, peer, test)
            theirs.append([seconds, speed])
    return (
        "{}: {:.3f}; on rows with no copy in training, {:.3f}; {:.1f} s a fold, "
        "and cv-gmm {:.1f} s; evaluates at {:.2f} times its speed"
    ).format(path, *np.mean(own, axis=0), *np.mean(theirs, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    densiflow.fit(np.random.default_rng(0).gamma(2, size=(200, 2)))  # loads the kernels
    for name in sys.argv[1:]:
        print(measure(name), flush=True)
