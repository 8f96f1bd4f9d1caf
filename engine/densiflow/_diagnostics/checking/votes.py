"""Rows that share a key should agree on what it determines, and the majority shows what that is.

This needs no model, so it covers ids too. Where a key's rows disagree often, that is taken for
mistakes only if they are records of one thing: the key then settles most of the columns, none of
them cleanly. Otherwise only near spellings are.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from densiflow._diagnostics.checking.cell_texts import CellTexts, Doubt
from densiflow._errors import counted, quoted
from densiflow._rules.encoded_table import CHANCE_NATS, are_few, evidence
from densiflow._rules.finding.dependencies import agreement
from densiflow._rules.near_spellings import is_near, looks_deliberate
from densiflow._schema.integer import Integer
from densiflow._types import Indices

_PROMISING = 0.25  # of the pairs of rows that would differ by chance, those that agree
_LEAST_RECORD = 3, 0.5  # columns that a key settles roughly, and their share, in records of a thing
_RECORD_CHANCE = 0.1  # that two rows agree by chance, in such a column
_NEAR_ODDS = 30.0  # that an exception is a mistake, times this if it is a near spelling
_PER_WITNESS, _PER_REPEAT = 3.0, 8.0  # for each row that has the usual value, or the same other
_REPEATED = 1e-4  # times the odds, if all of a key's exceptions are repeated
_LEAST_ROUGH, _LEAST_THINGS = 0.35, 20  # of the records that agree; and keys
_MOST_SLIPS = 0.15  # of the rows
_RARE = 0.03  # of the rows: the most that a slip of two or three letters is in
_KEY_WRONG = 0.15  # the chance that it is the key which is wrong, unless it is a near spelling
_MOST_BLANK = 0.3  # of a column, for its blanks to be faults
_SUREST = 0.99


def odds_of_a_mistake(witnesses: int, alike: int, repeated_share: float) -> float:
    """For a value that so many rows of its key have, against the witnesses of another. Mistakes
    seldom repeat, so if the key's other exceptions do, it does not quite determine the column."""
    odds = _PER_WITNESS ** min(witnesses - 1.5, 4) / _PER_REPEAT ** min(alike - 1, 20)
    return float(odds * _REPEATED**repeated_share)


class _Tally(NamedTuple):
    """The values of one column under each key of another."""

    key: CellTexts
    target: CellTexts
    winners: Indices  # for each key: its commonest value, or -1
    votes: Indices  # for each key: the rows that have that
    alike: Indices  # for each row: the rows that have its key and its value
    dissenters: Indices  # rows
    is_slip: list[bool]  # for each of those: whether it is a misspelling of the winner
    repeats: int
    chance: float

    @classmethod
    def of(cls, key: CellTexts, target: CellTexts) -> "_Tally":
        rows, size = np.flatnonzero((key.codes >= 0) & (target.codes >= 0)), len(target.texts)
        pairs, which, counts = np.unique(
            key.codes[rows] * size + target.codes[rows], False, True, True
        )
        keys, codes = np.divmod(pairs, size)
        order = np.lexsort((target.counts[codes], counts, ~target.is_unreadable[codes], keys))
        best = order[np.diff(keys[order], append=len(key.texts)) > 0]
        winners, votes = np.full(len(key.texts), -1), np.zeros(len(key.texts), np.int64)
        winners[keys[best]], votes[keys[best]] = codes[best], counts[best]
        alike = np.zeros(len(key.codes), np.int64)
        alike[rows] = counts[which]
        dissenters = rows[target.codes[rows] != winners[key.codes[rows]]]
        own = list(
            zip(
                target.codes[dissenters].tolist(),
                winners[key.codes[dissenters]].tolist(),
                strict=True,
            )
        )
        is_a_winner = np.isin(np.arange(size), winners[votes > 1])
        slips = {pair: not is_a_winner[pair[0]] and _is_slip(target, *pair) for pair in set(own)}
        about = (
            [slips[pair] for pair in own],
            len(rows) - len(best),
            float(target.counts.max() / target.counts.sum()),
        )
        return cls(key, target, winners, votes, alike, dissenters, *about)

    @property
    def is_clean(self) -> bool:
        """Whether its exceptions are few, but for some misspellings."""
        slips = sum(self.is_slip)
        are_few_others = are_few(len(self.dissenters) - slips, self.repeats, self.chance)
        return are_few_others and slips <= _MOST_SLIPS * self.repeats

    @property
    def is_rough(self) -> bool:
        holds_often = len(self.dissenters) <= (1 - _LEAST_ROUGH) * self.repeats
        return holds_often and self.chance < _RECORD_CHANCE and not self.is_clean


def _is_slip(cells: CellTexts, code: int, meant: int) -> bool:
    """A near spelling, or the same with words added or lost."""
    if cells.is_measured:
        return bool(cells.is_unreadable[code])
    one, other = cells.texts[code].strip(), cells.texts[meant].strip()
    if cells.counts[code] > cells.counts[meant] or min(len(one), len(other)) < 2:
        return False
    short, long = sorted((one, other), key=len)
    is_cut = long.startswith(f"{short} ") or long.endswith(f" {short}")
    is_rare = len(long) > 3 or cells.counts[code] <= _RARE * cells.counts.sum()
    return bool(is_rare and (is_cut or (is_near(one, other) and not looks_deliberate(one, other))))


def _tallies(columns: Sequence[CellTexts]) -> Iterator[list[_Tally]]:
    """For each key, those of the columns that it may determine."""
    codes = np.column_stack([np.where(cells.codes < 0, np.nan, cells.codes) for cells in columns])
    codes = codes[np.random.default_rng(0).permutation(len(codes))]  # neighbours may be alike
    collisions = np.array([c.counts @ c.counts / max(c.counts.sum(), 1) ** 2 for c in columns])
    needed = CHANCE_NATS + 2 * math.log(len(columns))
    for k, key in enumerate(columns):
        is_a_number_key = isinstance(key.kind, Integer) and key.counts.sum() >= 3 * len(key.texts)
        if key.is_measured and not is_a_number_key:
            continue
        promising = np.flatnonzero(agreement(codes, codes[:, k], collisions) > _PROMISING)
        tallies = (_Tally.of(key, columns[j]) for j in promising.tolist() if j != k)
        yield [
            t
            for t in tallies
            if evidence(t.repeats - len(t.dissenters), t.repeats, t.chance) > needed
        ]


def _reason(tally: _Tally, key: int) -> str:
    rows, value = counted(int(tally.votes[key]), "row"), tally.target.texts[tally.winners[key]]
    condition = f"{tally.key.name} is {quoted([tally.key.texts[key]])}"
    return f"Where {condition}, it is {quoted([value])} in {rows}."


def _dissent(tally: _Tally, *, is_record: bool, only_slips: bool) -> Iterator[Doubt]:
    target, repeated = (
        tally.target,
        tally.alike[tally.dissenters][~np.array(tally.is_slip, bool)] > 1,
    )
    for row, is_slip in zip(tally.dissenters.tolist(), tally.is_slip, strict=True):
        key, code = int(tally.key.codes[row]), int(target.codes[row])
        votes, alike, winner = int(tally.votes[key]), int(tally.alike[row]), int(tally.winners[key])
        if is_record:
            odds = _PER_WITNESS ** min((votes - alike) / 2, 3)
        elif is_slip or not only_slips:
            odds = odds_of_a_mistake(votes, alike, 0.0 if is_slip else float(repeated.mean()))
        else:
            continue
        is_unique = not is_record and target.counts[code] == alike and len(target.texts[code]) > 3
        is_typo = is_slip or (
            is_unique
            and not target.is_measured
            and is_near(target.texts[code], target.texts[winner])
        )
        odds *= _NEAR_ODDS if is_typo and target.counts[code] < target.counts[winner] else 1
        chance = min(odds / (1 + odds), _SUREST)
        own = chance if is_typo or is_record else chance * (1 - _KEY_WRONG)
        about = _reason(tally, key), target.texts[winner], chance
        yield Doubt(row, target.name, own, "spelling" if is_typo else "rule", *about)


def _blanks(tally: _Tally) -> Iterator[Doubt]:
    keys = tally.key.codes
    for row in np.flatnonzero((tally.target.codes < 0) & (keys >= 0)).tolist():
        if votes := int(tally.votes[keys[row]]):
            chance = min(1 - 0.4**votes, _SUREST) * (1 - len(tally.dissenters) / tally.repeats / 2)
            meant = tally.target.texts[tally.winners[keys[row]]]
            yield Doubt(row, tally.target.name, chance, "blank", _reason(tally, keys[row]), meant)


def _wrong_keys(tallies: list[_Tally], doubts: list[Doubt]) -> Iterator[Doubt]:
    """A row that differs from its key's others in most columns has the wrong key."""
    by_row = defaultdict[int, list[Doubt]](list)
    for doubt in doubts:
        by_row[doubt.row].append(doubt)
    for row, own in by_row.items():
        differing = [doubt for doubt in own if doubt.kind == "rule"]
        if len(differing) < max(2, len(tallies) / 2):
            yield from own
            continue
        key, chance = tallies[0].key, max(doubt.row_probability for doubt in differing)
        names = ", ".join(doubt.column for doubt in differing)
        reason = (
            f"Other rows with {quoted([key.texts[key.codes[row]]])} differ from this in {names}."
        )
        yield Doubt(
            row,
            key.name,
            chance * (1 - _KEY_WRONG),
            "rule",
            reason,
            _fitting_key(tallies, row),
            chance,
        )


def _fitting_key(tallies: list[_Tally], row: int) -> str | None:
    fits = np.all([tally.winners == tally.target.codes[row] for tally in tallies], axis=0)
    return tallies[0].key.texts[fits.argmax()] if fits.sum() == 1 else None


def _of_records(by_key: list[list[_Tally]], repeating: int) -> list[_Tally]:
    """The rough tallies of the key, if any, whose rows are records of one thing."""
    rough = (
        [t for t in tallies if t.is_rough and len(t.key.texts) >= _LEAST_THINGS]
        for tallies in by_key
    )
    best = max(
        rough, key=lambda tallies: sum(t.repeats - len(t.dissenters) for t in tallies), default=[]
    )
    return best if len(best) >= max(_LEAST_RECORD[0], _LEAST_RECORD[1] * repeating) else []


def outvoted(columns: Sequence[CellTexts], ruled: Collection[frozenset[str]]) -> Iterator[Doubt]:
    """`ruled` are the pairs of columns that a model's rule already ties together."""
    if not (columns := [cells for cells in columns if len(cells.texts) > 1]):
        return
    by_key = list(_tallies(columns))
    repeating = sum(len(cells.texts) < cells.counts.sum() for cells in columns)
    for tally in (rough := _of_records(by_key, repeating)):
        yield from _dissent(tally, is_record=True, only_slips=False)
        yield from _blanks(tally)
    unreliable = {tally.target.name for tally in rough}
    for tallies in by_key:
        doubts, clean = (
            list[Doubt](),
            [t for t in tallies if t.is_clean and t.key.name not in unreliable],
        )
        for tally in clean:
            is_ruled = frozenset((tally.key.name, tally.target.name)) in ruled
            doubts += _dissent(tally, is_record=False, only_slips=is_ruled)
            if np.mean(tally.target.codes < 0) <= _MOST_BLANK:
                yield from _blanks(tally)
        yield from _wrong_keys(clean, doubts)
