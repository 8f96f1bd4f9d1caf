"""From all the evidence to its causes, without their echoes.

A cell that has changed no longer fits its row, but then neither do the cells that go with it. So
what shows in a column by itself counts for most. And a column that goes with one which is already
blamed is a further cause only if it has changed both by itself and given the rest of its row: one
that merely follows a true shift still fits its row.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from densiflow._drift.evidence import Evidence
from densiflow._types import Mask

_BY_ITSELF = "values", "shift"
_NEVER_ECHOES = "blanks", "new-labels", "digits"
_GIVEN_THE_REST = "gains", "places", "rule"
_LISTED_NATS = -math.log(0.05)
_NOISE_NATS = -1.5  # about the most that the tests of an unchanged table show
_RELATION_WEIGHT, _RELATION_NATS = 10, 5.0  # evidence of a relation counts by its logarithm
_FAINT = 0.25  # of a cause's evidence: less may be its echo in any column that reads it
_RUNNERS_UP = 3  # columns that are listed, if none has changed


def _best(evidence: Sequence[Evidence], aspects: Sequence[str]) -> float:
    return max((own.nats for own in evidence if own.aspect in aspects), default=-math.inf)


def _blame(evidence: Sequence[Evidence]) -> float:
    own = max(_best(evidence, (*_BY_ITSELF, *_NEVER_ECHOES)) - _NOISE_NATS, 0)
    if any(e.clears for e in evidence) and _best(evidence, ("rule",)) > _LISTED_NATS:
        return own
    of_fit = max(_best(evidence, ("gains", "places")) - _NOISE_NATS, 0)
    of_rules = sum(max(e.nats - _NOISE_NATS, 0) for e in evidence if e.aspect == "rule")
    return own + _RELATION_WEIGHT * math.log1p((of_fit + of_rules) / _RELATION_NATS)


def _strongest(evidence: Sequence[Evidence]) -> float:
    return max(own.nats for own in evidence)


def causes(evidence: Sequence[Evidence], is_tied: Mask, reads: Mask) -> Iterator[list[Evidence]]:
    """The evidence that tells against each column, the likeliest cause first."""
    by_column = defaultdict[int, list[Evidence]](list)
    for piece in evidence:
        by_column[piece.column].append(piece)
    ranked = sorted(
        by_column.values(), key=lambda own: (_blame(own), _strongest(own), own[0].column)
    )
    ranked.reverse()
    if not any(own.nats > _LISTED_NATS for own in evidence):
        ranked.sort(key=_strongest, reverse=True)
        yield from ([max(own, key=lambda e: e.nats)] for own in ranked[:_RUNNERS_UP])
        return
    blamed: dict[int, float] = {}
    told_rules = set[int]()
    for own in ranked:
        j, least = own[0].column, _LISTED_NATS if blamed else min(_LISTED_NATS, _strongest(own))
        telling = [e for e in own if e.nats >= least and e.rule not in told_rules]
        shares_a_rule = any(e.rule in told_rules for e in own)
        is_near = shares_a_rule or any(
            is_tied[cause, j] or (reads[cause, j] and _strongest(own) < _FAINT * nats)
            for cause, nats in blamed.items()
        )
        has_both = min(_best(telling, _BY_ITSELF), _best(telling, _GIVEN_THE_REST)) > _LISTED_NATS
        if is_near and not has_both:
            telling = [e for e in telling if e.aspect in _NEVER_ECHOES]
        if telling:
            blamed[j] = _strongest(own)
            told_rules |= {e.rule for e in telling if e.aspect == "rule"}
            yield telling
