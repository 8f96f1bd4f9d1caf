"""Ten-fold scores on tables with published results (Uria, Murray and Larochelle 2014, table 3).

    python -m benchmarks.records FILE ...

Each file is a CSV with a header, of the columns that the paper uses: the 11 measurements of the UCI
red or white wine table, or 15 of the Parkinsons telemonitoring table. A column `test_fold` gives
the folds. Columns are standardised by the training rows, as in the paper.
"""

import sys

import numpy as np
import pandas as pd

import densiflow

for path in sys.argv[1:]:
    frame = pd.read_csv(path).drop(columns="quality", errors="ignore")
    folds = (
        frame.pop("test_fold")
        if "test_fold" in frame
        else np.random.default_rng(0).permutation(len(frame)) % 10
    )
    rows, scores = frame.to_numpy(float), []
    for fold in np.unique(folds):
        train, test = rows[folds != fold], rows[folds == fold]
        mean, deviation, seen = train.mean(axis=0), train.std(axis=0), set(map(tuple, train))
        values = densiflow.fit((train - mean) / deviation).log_density((test - mean) / deviation)
        scores.append([values.mean(), values[[tuple(row) not in seen for row in test]].mean()])
    print(
        "{}: {:.2f}; on rows with no copy in training, {:.2f}".format(
            path, *np.mean(scores, axis=0)
        )
    )
