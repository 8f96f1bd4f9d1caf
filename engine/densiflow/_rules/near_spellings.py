"""Rare labels that are slips for a common one.

The odds of that are the slips to be expected of the common label, over the true labels to be
expected so near to it. Those are many in a column that has many rare labels, or whose common labels
lie close together, as codes do. The rate of slips is estimated from the column itself.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from densiflow._types import Array, Indices

_LEAST_COMMON = 4  # rows
_RARER = 4  # times as many rows as its slip has, that a label must have
_PRIOR_SLIPS, _PRIOR_ROWS = 0.3, 1000
_FURTHER_EDIT = 0.15  # the odds of each edit beyond the first
_EDITED_SHARE = 1 / 3  # of the differing words' letters: the most that a slip changes
_CHANCE_LETTER = 0.3  # that two true labels share a further letter
_LEAST_CROWDING = 1e-3
_DELIBERATE = 0.01  # the odds that a change which looks so is a slip
_MOST_COUNTED = 3  # rows of one slip, toward the column's rate
_HABIT = 0.03  # of slips, those that are repeated out of habit
_MOST_LABELS = 3000  # of each sort, that are compared
_SHORT_CODE = 3  # capitals, of which any one tells two codes apart
_MANY_CODES = 20  # labels. So many short ones are codes in any case, as `yes` and `no` are not
_ROUNDS = 5


class Slip(NamedTuple):
    meant: int
    probability: float


def edit_distance(one: str, other: str) -> int:
    """A swap of two neighbours is one edit."""
    from rapidfuzz.distance import OSA  # noqa: PLC0415 (many programs never need it)

    return OSA.distance(one, other)


def _plain(label: str) -> str:
    return " ".join(label.casefold().split())


def is_near(one: str, other: str) -> bool:
    """Whether either could be a slip for the other."""
    return _nearness(_plain(one), _plain(other)) is not None


def _nearness(one: str, other: str) -> tuple[int, int] | None:
    """The edits between two plain labels, and the letters of the words that differ. None if they
    are not near."""
    words, other_words = (set(re.findall(r"\w+", label)) for label in (one, other))
    letters = max(sum(map(len, words - other_words)), sum(map(len, other_words - words)))
    letters, edits = letters or len(one), edit_distance(one, other)
    return (edits, letters) if edits <= max(1, _EDITED_SHARE * letters) else None


def _near_pairs(rare: Sequence[str], common: Sequence[str]) -> list[tuple[int, int, int, int]]:
    """With their `_nearness`. For each rare label, only the few nearest."""
    from rapidfuzz import distance, process  # noqa: PLC0415

    scorer = distance.OSA.normalized_distance
    distances = process.cdist(rare, common, scorer=scorer, score_cutoff=0.5)
    nearest = distances.argsort(axis=1, kind="stable")[:, :3]
    is_near = np.take_along_axis(distances, nearest, axis=1) <= 0.5
    pairs = zip(is_near.nonzero()[0].tolist(), nearest[is_near].tolist(), strict=True)
    return [(a, b, *near) for a, b in pairs if (near := _nearness(rare[a], common[b]))]


def looks_deliberate(one: str, other: str) -> bool:
    """As another number or capital does, or a prefix: `item 12`, `FuseP`, `HA`, `unfit`."""
    if _plain(one) == _plain(other):
        return False
    if len(one) == len(other) <= _SHORT_CODE and (one + other).isupper():
        return sorted(one) != sorted(other)
    marks = r"\d+" if one.isupper() or other.isupper() else r"\d+|[A-Z](?![a-z])"
    if re.sub(marks, "", one) == re.sub(marks, "", other):
        return True
    pairs = zip(_plain(one).split(), _plain(other).split(), strict=False)
    words = (sorted(pair, key=len) for pair in pairs)
    return any(
        len(long) > len(short) + 1 and short in (long[: len(short)], long[-len(short) :])
        for short, long in words
    )


def _repeats(counts: np.ndarray, expected: Array) -> Array:
    """How much likelier a slip is than a true label to occur so often, if it occurs. The counts of
    true labels follow Zipf's law."""
    by_chance = np.exp((counts - 1) * np.log(np.minimum(expected, 1)) - gammaln(counts + 1))
    return np.asarray(_HABIT + (1 - _HABIT) * by_chance * counts * (counts + 1))


def misspellings(
    labels: Sequence[str], counts: Indices | Array, is_true: Sequence[bool] | None = None
) -> dict[int, Slip]:
    """By the place of each label that may be one. Those known to be true are never slips."""
    counts, plain = np.asarray(counts, float), list(map(_plain, labels))
    trusted = np.zeros(len(labels), bool) if is_true is None else np.array(is_true, bool)
    order = np.argsort(-counts, kind="stable")
    common = order[counts[order] >= _LEAST_COMMON][:_MOST_LABELS]
    if not len(common):
        return {}
    rare = order[(counts[order] * _RARER <= counts.max()) & ~trusted[order]][-_MOST_LABELS:]
    pairs = _near_pairs([plain[k] for k in rare], [plain[k] for k in common]) if len(rare) else []
    pairs = [(rare[a], common[b], edits, letters) for a, b, edits, letters in pairs]
    if not (pairs := [pair for pair in pairs if counts[pair[0]] * _RARER <= counts[pair[1]]]):
        return {}
    slips, meant, edits, letters = np.array(pairs).T

    common = np.setdiff1d(common, slips)
    neighbours = _near_pairs([plain[k] for k in common], [plain[k] for k in common])
    nearest = {a: apart for a, b, apart, _ in sorted(neighbours, key=lambda p: -p[2]) if a != b}
    crowding = (np.array([*nearest.values()]) <= edits[:, None]).sum(axis=1) / (len(common) + 1)
    by_length = _CHANCE_LETTER ** (letters / np.maximum(edits, 0.5) - 1)
    crowding = np.clip(np.maximum(crowding, by_length), _LEAST_CROWDING, 0.9)
    other_rare = np.count_nonzero(counts < _LEAST_COMMON) - np.count_nonzero(
        counts[np.unique(slips)] < _LEAST_COMMON
    )
    true_ones = (other_rare + 0.5) * crowding / (1 - crowding) / max(len(common), 1)

    likeness = _FURTHER_EDIT ** np.maximum(edits - 1, 0)
    if len(labels) >= _MANY_CODES and all(len(labels[k]) <= _SHORT_CODE for k in common):
        labels = [label.upper() for label in labels]
    is_deliberate = [
        looks_deliberate(labels[a], labels[b]) for a, b in zip(slips, meant, strict=True)
    ]
    likeness = likeness * np.where(is_deliberate, _DELIBERATE, 1.0)
    counted = np.minimum(counts, _MOST_COUNTED)
    chances = np.zeros(len(labels))
    for _ in range(_ROUNDS):
        others = chances @ counted - (chances * counted)[slips]
        expected = (others + _PRIOR_SLIPS) / (counts.sum() + _PRIOR_ROWS) * counts[meant] * likeness
        odds = expected * _repeats(counts[slips], expected / letters.clip(1)) / true_ones
        totals = np.bincount(slips, odds, len(labels))
        chances = totals / (1 + totals)
    likeliest = np.argsort(odds * (1 + 1e-6 * counts[meant]), kind="stable")
    return {int(slips[k]): Slip(int(meant[k]), float(chances[slips[k]])) for k in likeliest}
