"""Learns the pattern of keys such as `INV-2024-00317`.

A word or a number is kept as it is only if many different keys share it. Of the rest, only the
length and the kind of each character are kept, so the pattern holds no rare value.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from densiflow._schema.patterns import DIGITS, UPPER, Pattern, Piece, Template, size_of

K = TypeVar("K", bound=Hashable)

_RUNS = re.compile(r"[^\W\d_]+|[0-9]+|.", re.DOTALL)
_FIELDS = re.compile(r"[^\W_]+|.", re.DOTALL)
_LOWER = UPPER.lower()
_ALPHABETS = (
    *(DIGITS, UPPER, _LOWER, DIGITS + "abcdef", DIGITS + "ABCDEF", UPPER + _LOWER),
    *(DIGITS + UPPER, DIGITS + _LOWER, DIGITS + UPPER + _LOWER),
)
_SLOTS = 100  # the rows over which the templates' shares are dealt
_SHARED, _SHARED_SHARE = 10, 0.04  # the different keys that must have a word, for it to be kept
_FEW_CHARACTERS, _SEEN = 4, 30  # a place keeps its own characters if so many keys show so few
_RARE_MATCH, _TOO_DENSE = 0.002, 0.01  # chances that a new key is a real one
_MOST_RUNS = 8  # in a field. With more, or with as many as digits, it is a hash
_LONGEST = 200  # characters
_MOST_DIGITS = 15

Token = tuple[str, int]
"""Fixed text and 0; or an alphabet and a length."""


def dealt(keys: Iterable[K], slots: int) -> Counter[K]:
    """An even choice among them, in which each has about its own share."""
    ranked = [key for key, count in Counter(keys).most_common() for _ in range(count)]
    count = min(slots, len(ranked))
    return Counter(ranked[(2 * k + 1) * len(ranked) // (2 * count)] for k in range(count))


def _alphabet(texts: Iterable[str]) -> str:
    seen = {c if c.isascii() else "A" if c.isupper() else "a" for text in texts for c in text}
    return next(alphabet for alphabet in _ALPHABETS if seen <= set(alphabet))


def _split(keys: Sequence[str]) -> list[list[str]]:
    """Into runs of letters and of digits, unless those alternate at random."""
    runs = [_RUNS.findall(key) for key in keys]
    fields = [_FIELDS.findall(key) for key in keys]
    outlines = (len({tuple(map(len, tokens)) for tokens in split}) for split in (runs, fields))
    is_hashed = next(outlines) > max(_MOST_RUNS * next(outlines), 0) or (
        len({re.sub(r"[0-9]", "0", re.sub(r"[^\W\d_]", "a", key)) for key in keys}) > len(keys) / 2
        and len({tuple(map(len, tokens)) for tokens in fields}) == 1
    )
    return fields if is_hashed else runs


def _tokens(split: list[list[str]]) -> list[tuple[Token, ...]]:
    def outline(texts: list[str]) -> tuple[str, ...]:
        return tuple("" if text.isalnum() else text for text in texts)

    by_slot = defaultdict[tuple[tuple[str, ...], int], Counter[str]](Counter)
    outlines = list(map(outline, split))
    for own, texts in zip(outlines, split, strict=True):
        for k, text in enumerate(texts):
            by_slot[own, k][text] += 1
    least = max(_SHARED, _SHARED_SHARE * len(split)) if len(split) > _SHARED else max(len(split), 2)
    is_mixed = {
        slot: any(not (t.isalpha() or t.isdecimal()) for t in c) for slot, c in by_slot.items()
    }
    alphabets = {slot: _alphabet(filter(str.isalnum, c)) for slot, c in by_slot.items()}

    def token(slot: tuple[tuple[str, ...], int], text: str) -> Token:
        counts = by_slot[slot]
        is_one_of_few = len(counts) <= _SHARED or (text.isalpha() and len(text) > 1)
        if not text.isalnum() or (counts[text] >= least and is_one_of_few):
            return text, 0
        return alphabets[slot] if is_mixed[slot] else _alphabet([text]), len(text)

    return [
        tuple(token((own, k), text) for k, text in enumerate(texts))
        for own, texts in zip(outlines, split, strict=True)
    ]


def _template(tokens: tuple[Token, ...], split: list[list[str]], *, narrow: bool) -> list[Template]:
    """The pieces of each token. With `narrow`, a place that shows only a few characters keeps to
    those."""
    pieces: list[Template] = []
    for (alphabet, length), texts in zip(tokens, zip(*split, strict=True), strict=True):
        places = []
        for k in range(length):
            seen = Counter(text[k] for text in texts)
            is_closed = (
                len(texts) >= _SEEN and len(seen) <= _FEW_CHARACTERS and min(seen.values()) > 2
            )
            is_unpadded = alphabet == DIGITS and not k and "0" not in seen
            own = DIGITS[1:] if is_unpadded else alphabet
            places.append(Piece("one of", "".join(sorted(seen)) if narrow and is_closed else own))
        pieces.append(tuple(places) or (Piece("text", alphabet),))
    return pieces


def _round_above(low: int, high: int) -> int:
    """A round number, which does not give the greatest away."""
    unit = 10 ** max(len(str(high - low)) - 1, 1)
    return int((high // unit + 1) * unit)


def _running(numbers: list[str], count: int, *, is_dense: bool) -> tuple[int, int, int] | None:
    """The start, the step and the width of a running number that goes on from these, if they are
    in order, or so dense that a random one would often be real."""
    if len(numbers) < 3 or max(map(len, numbers)) > _MOST_DIGITS:
        return None
    values = list(map(int, numbers))
    steps = [later - earlier for earlier, later in pairwise(values)]
    is_in_order = np.mean([step > 0 for step in steps]) > 0.95 and len(values) >= _SHARED
    if not (is_in_order or is_dense):
        return None
    start, width = _round_above(min(values), max(values)), min(map(len, numbers))
    step = max(int(np.median(steps)) * len(values) // count, 1) if is_in_order else 1
    is_fixed = width == max(map(len, numbers))
    if is_fixed and start + count * step > 10**width:
        step = 1
        if start + count > 10**width and not is_dense:
            return None
    return start, min(step, 10**8), width


def code_pattern(keys: Sequence[str], count: int) -> Pattern:
    """From a sample of `count` distinct keys, in the order in which they first come."""
    split = _split([key[:_LONGEST] for key in keys])
    groups = defaultdict[tuple[Token, ...], list[list[str]]](list)
    all_tokens = _tokens(split)
    for tokens, texts in zip(all_tokens, split, strict=True):
        groups[tokens].append(texts)

    def density(tokens: tuple[Token, ...], pieces: list[Template]) -> float:
        return len(groups[tokens]) * count // len(keys) / size_of(sum(pieces, ()))

    def last_number(tokens: tuple[Token, ...]) -> int | None:
        return next(
            (k for k in reversed(range(len(tokens))) if tokens[k][0] == DIGITS and tokens[k][1]),
            None,
        )

    counts, templates = dealt(all_tokens, _SLOTS), {}
    for tokens in counts:
        narrowed = _template(tokens, groups[tokens], narrow=True)
        is_sparse = density(tokens, narrowed) < _RARE_MATCH
        templates[tokens] = (
            narrowed if is_sparse else _template(tokens, groups[tokens], narrow=False)
        )
    matches = (
        sum(n * density(tokens, templates[tokens]) for tokens, n in counts.items()) / counts.total()
    )
    numbers = [
        texts[k]
        for tokens, texts in zip(all_tokens, split, strict=True)
        if (k := last_number(tokens)) is not None
    ]
    running = (
        _running(numbers, count, is_dense=matches > _TOO_DENSE)
        if len(numbers) > 0.9 * len(keys)
        else None
    )
    final = Counter[Template]()
    for tokens, pieces in templates.items():
        if running and (k := last_number(tokens)) is not None:
            pieces[k] = (Piece("count", "0" * running[2]),)
        final[sum(pieces, ())] += counts[tokens]
    start, step, _ = running or (0, 1, 0)
    return Pattern(templates=tuple(final), counts=tuple(final.values()), start=start, step=step)
