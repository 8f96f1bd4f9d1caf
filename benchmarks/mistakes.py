"""Ways to spoil one row of a clean table.

Each gives the wrong cells by column. A number counts as spoiled only if it has moved by a deviation
of its column.
"""

import pandas as pd

from benchmarks.task_peers import is_text


def _numeric(table):
    return [name for name in table if not is_text(table[name])]


def wrong_value(table, row, rng):
    """Another row's value, a slipped decimal point, or pounds for kilograms."""
    name = rng.choice(table.columns)
    old, other = table.at[row, name], table.at[rng.integers(len(table)), name]
    return {
        name: other if is_text(table[name]) else rng.choice([other, old * 10, old / 10, old * 2.2])
    }


def swapped_cells(table, row, rng):
    first, second = rng.choice(_numeric(table), 2, replace=False)
    return {first: table.at[row, second], second: table.at[row, first]}


def swapped_digits(table, row, rng):
    """The first two."""
    name = rng.choice(_numeric(table))
    text = f"{table.at[row, name]:f}"
    places = [place for place, sign in enumerate(text) if sign.isdigit()][:2]
    signs = list(text)
    for place, source in zip(places, reversed(places), strict=True):
        signs[place] = text[source]
    return {name: float("".join(signs))}


def zero_for_unknown(table, _row, rng):
    return {rng.choice(_numeric(table)): 0.0}


def bad_join(table, _row, rng):
    """The right half of the row is another row's."""
    return table.iloc[rng.integers(len(table)), table.shape[1] // 2 :].to_dict()


def _has_moved(column, old, new):
    if pd.isna(old) or pd.isna(new):
        return False
    return new != old if is_text(column) else abs(new - old) > column.std()


def spoiled(clean, mistake, count, rng):
    """A copy with so many rows spoiled, and for each of those its wrong columns."""
    table, wrong = clean.copy(), {}
    for row in rng.permutation(len(clean)):
        cells = mistake(clean, row, rng)
        moved = [n for n, new in cells.items() if _has_moved(clean[n], clean.at[row, n], new)]
        if moved:
            table.loc[row, list(cells)] = list(cells.values())
            wrong[row] = moved
        if len(wrong) == count:
            break
    return table, wrong
