"""Are `check`'s probabilities calibrated, and is it quiet about ordinary tables?

python -m benchmarks.wrong_cells [calibration] [tables]

`calibration` spoils known shares of the cells of invented laws. `tables` counts the findings in the
held-out tables as they are.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import densiflow
from benchmarks import whole_tables

ROWS = 3000
BANDS = 0.5, 0.7, 0.85, 0.95, 1.0


def sensors(rng):
    """Six noisy readings of two quantities."""
    readings = rng.normal(size=(ROWS, 2)) @ rng.normal(size=(2, 6)) * 10
    return pd.DataFrame(readings + rng.normal(size=(ROWS, 6)) + 80).round(2).add_prefix("x")


def parcels(rng):
    kind, size = rng.integers(5, size=ROWS), rng.lognormal(3, 0.6, ROWS)
    weight = size * (1 + kind) * rng.lognormal(0, 0.06, ROWS)
    fee = (4 + weight**0.7) * rng.lognormal(0, 0.04, ROWS)
    volume = size**1.5 * rng.lognormal(0, 0.05, ROWS)
    columns = {"size": size, "weight": weight, "fee": fee, "volume": volume}
    return pd.DataFrame(columns).round(2).assign(kind=np.array(list("ABCDE"))[kind])


def invoices(rng):
    price, quantity = rng.lognormal(3, 0.7, ROWS).round(2), rng.integers(1, 12, ROWS)
    net, shop = (price * quantity).round(2), rng.integers(30, size=ROWS)
    tax = (0.2 * net).round(2)
    columns = {"price": price, "quantity": quantity, "net": net, "tax": tax, "gross": net + tax}
    places = {"shop": [f"shop {k}" for k in shop], "zone": np.array(list("NESW"))[shop % 4]}
    return pd.DataFrame(columns | places).round(2)


def spoiled(clean, share, rng):
    """A wrong cell has another row's value; or if it is a number, perhaps a slipped point."""
    dirty = clean.copy()
    for name, column in clean.items():
        rows = np.flatnonzero(rng.random(len(clean)) < share)
        wrong = rng.choice(column.to_numpy(), len(rows))
        if column.dtype == float:
            slipped = (column.to_numpy()[rows] * rng.choice([0.1, 10], len(rows))).round(2)
            wrong = np.where(rng.random(len(rows)) < 0.3, slipped, wrong)
        dirty.loc[rows, name] = wrong
    return dirty


def findings(table):
    return densiflow.fit(table, types="auto").check(table, fitted=True).findings


def calibration():
    found = []
    for law in (sensors, parcels, invoices):
        for seed, share in enumerate((0, 0.001, 0.003, 0.01)):
            clean = law(rng := np.random.default_rng(seed))
            is_wrong = (dirty := spoiled(clean, share, rng)) != clean
            own = [(f.probability, is_wrong.at[f.row, f.column]) for f in findings(dirty)]
            right, wrong = sum(is_right for _, is_right in own), is_wrong.sum(axis=None)
            print(f"{law.__name__}: {len(own)} findings, {right} of the {wrong} wrong cells")
            found += [(law.__name__, *pair) for pair in own]
    table = pd.DataFrame(found, columns=["law", "probability", "right"]).astype({"right": float})
    bands = pd.cut(table.probability, BANDS)
    for by in ([table.law, bands], bands):
        summary = {
            "findings": ("right", "size"),
            "said": ("probability", "mean"),
            "right": ("right", "mean"),
        }
        print(table.groupby(by, observed=True).agg(**summary).round(2).to_string())


def tables():
    for name in whole_tables.HELD_OUT:
        table = whole_tables.load(name)[0]
        rows = {finding.row for finding in findings(table)}
        print(f"{name}: findings in {len(rows) / len(table):.2%} of {len(table):,} rows")


if __name__ == "__main__":
    warnings.simplefilter("ignore", densiflow.DensiflowWarning)
    for measure in sys.argv[1:] or ("calibration", "tables"):
        {"calibration": calibration, "tables": tables}[measure]()
