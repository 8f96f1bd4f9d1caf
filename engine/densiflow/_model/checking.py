"""`check`: the doubts of every kind about a table's cells, joined into findings.

What the table's own text shows comes first. The model then sees the rows with those cells mended,
so that one mistake is not blamed twice.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from densiflow._answers import Finding
from densiflow._diagnostics.checking import formats
from densiflow._diagnostics.checking.cell_texts import CellTexts, Doubt
from densiflow._diagnostics.checking.votes import outvoted
from densiflow._distribution import EncodedSuspect
from densiflow._errors import OptionError, UnsupportedError, counted, quoted
from densiflow._marginals.encoders import LabelEncoder
from densiflow._model import rows
from densiflow._model.company import in_company
from densiflow._model.parts import ModelParts, TypedParts, assembled
from densiflow._model.points import as_query_table, is_number
from densiflow._model.unreadable import with_unreadable_set_aside
from densiflow._numerics.watching import checkpoint
from densiflow._rules.declaring import declared_rules
from densiflow._rules.encoded_table import EncodedTable
from densiflow._rules.lookup import Determines
from densiflow._schema.base import ColumnType
from densiflow._schema.schema import Schema
from densiflow._tables.table import Table, columns_of, dialect_of
from densiflow._tables.writing import written_texts
from densiflow._types import Array, Mask

CHECK_THRESHOLD = 0.5
_SET_ASIDE = 0.5  # the chance of being wrong, from which the model is not shown a cell
_SUREST = 0.9999
_PRECEDENCE = "format", "spelling", "blank", "rule", "unlikely"  # of the kinds, in one cell


class Checked(NamedTuple):
    sent: Table
    doubts: list[Doubt]  # one for a cell, the likeliest first


def _known_labels(parts: ModelParts, name: str) -> dict[str, float]:
    """With their counts in the fitted table."""
    stored, schema = parts.stored["density"], parts.schema
    if not isinstance(stored, TypedParts) or name not in schema.modelled:
        return {}
    encoder = stored.conditionals.encoders[schema.modelled.index(name)]
    if not isinstance(encoder, LabelEncoder):
        return {}
    counts = encoder.probabilities * parts.summary.rows
    return dict(zip(schema.types[name].classes, counts.tolist(), strict=True))


def _ruled_pairs(parts: ModelParts) -> set[frozenset[str]]:
    stored, names = parts.stored["density"], parts.schema.modelled
    rules = stored.conditionals.rules if isinstance(stored, TypedParts) else ()
    lookups = (rule for rule in rules if isinstance(rule, Determines) and rule.is_strict)
    return {frozenset(names[j] for j in rule.indices) for rule in lookups}


def _by_text(parts: ModelParts, table: Table, *, is_fitted: bool) -> Iterator[Doubt]:
    schema, columns = parts.schema, list[CellTexts]()
    for name, column in columns_of(table).items():
        checkpoint()
        if (kind := schema.types.get(name)) is None and column.is_numeric:
            continue
        columns.append(cells := CellTexts.of(name, column, kind))
        yield from formats.unreadable(cells, has_usual_words=name in schema.usual_words)
        yield from formats.misspelt(cells, {} if is_fitted else _known_labels(parts, name))
        yield from formats.off_pattern(cells)
    yield from outvoted(columns, _ruled_pairs(parts))


def _joined(doubts: Iterable[Doubt]) -> list[Doubt]:
    """One for each cell: as sure as its surest, and with the surest suggestion."""
    by_cell = defaultdict[tuple[int, str], list[Doubt]](list)
    for doubt in doubts:
        by_cell[doubt.row, doubt.column].append(doubt)
    joined = []
    for own in by_cell.values():
        own.sort(key=lambda doubt: -doubt.probability)
        sure = [doubt for doubt in own if doubt.probability >= min(own[0].probability, _SET_ASIDE)]
        first = min(sure, key=lambda doubt: _PRECEDENCE.index(doubt.kind))
        suggestion = next(
            (doubt.suggestion for doubt in sure if doubt.suggestion is not None), None
        )
        row_probability = min(max(doubt.row_probability for doubt in own), _SUREST)
        joined.append(
            first._replace(
                probability=min(own[0].probability, _SUREST),
                suggestion=suggestion,
                row_probability=row_probability,
            )
        )
    return sorted(joined, key=lambda doubt: (-doubt.probability, doubt.row))


def _without(schema: Schema, values: Array, doubts: Sequence[Doubt]) -> Array:
    values, places = values.copy(), {name: j for j, name in enumerate(schema.modelled)}
    for doubt in doubts:
        if doubt.column in places and doubt.probability > _SET_ASIDE:
            values[doubt.row, places[doubt.column]] = np.nan
    return values


class _Wording:
    """Turns a model's suspects into doubts, spelled like the table."""

    def __init__(self, schema: Schema, table: Table) -> None:
        self._schema, self._table, self._kinds = schema, table, dict[str, ColumnType]()

    def spelled(self, name: str, values: Sequence[float]) -> list[str]:
        if name not in self._kinds:
            column, kind = columns_of(self._table)[name], self._schema.types[name]
            self._kinds[name] = kind.spelled_like(column, dialect_of(self._table))
        decoded = self._schema.types[name].decode(np.array(values, float))
        return list(self._kinds[name].written(decoded).to_pylist())

    def _expectation(self, name: str, expected: Sequence[float]) -> str:
        if self._schema.types[name].classes:
            return " or ".join(quoted([label]) for label in self.spelled(name, expected[:3]))
        if self._schema.types[name].is_linear:
            expected = [float(f"{end:.6g}") if abs(end) < 1e5 else end for end in expected]
        return " to ".join(dict.fromkeys(self.spelled(name, expected)))

    def _witness(self, suspect: EncodedSuspect) -> str:
        if not suspect.is_by_mates:
            return "The rest of its row suggests"
        if not self._schema.groups:
            return "The rows around it suggest"
        return f"The other rows of its {self._schema.groups[0].key} suggest"

    def doubt(self, suspect: EncodedSuspect, *, is_blank: bool) -> Doubt:
        name, is_suggested = (
            self._schema.modelled[suspect.column],
            not math.isnan(suspect.suggestion),
        )
        suggestion = self.spelled(name, [suspect.suggestion])[0] if is_suggested else None
        about = suspect.row, name, float(suspect.probability)
        rivals = " or ".join(self._schema.modelled[j] for j in suspect.rivals)
        or_else = f" The mistake may be in {rivals} instead." if rivals else ""
        if (relation := suspect.relation) is None:
            expected = self._expectation(name, suspect.expected)
            reason = f"{self._witness(suspect)} {expected}.{or_else}"
            return Doubt(*about, "unlikely", reason, suggestion, float(suspect.row_probability))
        if is_blank and is_suggested:
            return Doubt(
                *about, "blank", f"Other rows settle it, since {relation.text}.", suggestion
            )
        rule = f"the rule {relation.text}"
        if relation.kind == "excludes":
            rule = "a rule: other rows do not have this {} with this {}".format(
                *(self._schema.modelled[j] for j in relation.columns)
            )
        reason = f"The row breaks {rule}.{or_else}"
        return Doubt(*about, "rule", reason, suggestion, float(suspect.row_probability))


def _solved(
    parts: ModelParts, wording: _Wording, values: Array, doubts: list[Doubt]
) -> Iterator[Doubt]:
    """Each with the value that a rule gives its cell, if it had no suggestion."""
    stored, names = parts.stored["density"], parts.schema.modelled
    for doubt in doubts:
        if (
            doubt.suggestion is None
            and doubt.kind == "format"
            and doubt.column in names
            and isinstance(stored, TypedParts)
        ):
            exact = stored.conditionals.fixed_value(values[doubt.row], names.index(doubt.column))
            yield (
                doubt
                if math.isnan(exact)
                else doubt._replace(suggestion=wording.spelled(doubt.column, [exact])[0])
            )
        else:
            yield doubt


def _explained_blanks(parts: ModelParts, values: Array, is_blank: Mask) -> set[tuple[int, str]]:
    at = np.argwhere(parts.distribution.inapplicable(values, is_blank)).tolist()
    return {(row, parts.schema.modelled[j]) for row, j in at}


def _with_rules(parts: ModelParts, rules: Sequence[str], values: Array) -> ModelParts:
    schema, stored = parts.schema, parts.stored["density"]
    if not isinstance(stored, TypedParts):
        raise UnsupportedError('Rules are kept by a typed model. Fit with `types`, such as "auto".')
    labels = np.array([support.labels or np.inf for support in schema.supports])
    with np.errstate(all="ignore"):
        table = EncodedTable(np.where(values < labels, values, np.nan), schema)
        declared = declared_rules(
            table, [rules] if isinstance(rules, str) else rules, np.arange(len(values)) + 1
        )
    conditionals = replace(stored.conditionals, rules=(*declared, *stored.conditionals.rules))
    return assembled(
        parts.summary,
        {
            "density": replace(stored, conditionals=conditionals),
            "groups": parts.stored.get("groups"),
        },
    )


def table_to_check(schema: Schema, points: Any, optional: Sequence[str] = ()) -> Table:
    return as_query_table(points, schema.columns, [*schema.ignored, *optional])


def checked(
    parts: ModelParts,
    points: Any,
    fitted_from: int | None,
    rules: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Checked:
    """`fitted_from`, if these are rows of the fitted table, is the place of the first."""
    schema = parts.schema
    sent = table_to_check(schema, points, optional)
    table = with_unreadable_set_aside(sent, schema.types, "unknown")
    if not len(table):
        return Checked(sent, [])
    fitted, is_blank = rows.encoded(schema, table), rows.blank_cells(schema, table)
    parts = _with_rules(parts, rules, fitted) if rules else parts
    by_text = _joined(_by_text(parts, table, is_fitted=fitted_from is not None))
    values, wording = _without(schema, fitted, by_text), _Wording(schema, table)
    folds_by = None if fitted_from is None else fitted
    scorer = in_company(parts, table, fitted, fitted_from).scorer
    suspects = scorer.suspects(values, is_blank, folds_by, fitted_from or 0)
    by_model = [wording.doubt(s, is_blank=is_blank[s.row, s.column]) for s in suspects]
    explained = _explained_blanks(parts, values, is_blank)
    doubts = _joined([*_solved(parts, wording, values, by_text), *by_model])
    return Checked(
        sent, [d for d in doubts if d.kind != "blank" or (d.row, d.column) not in explained]
    )


def as_findings(sent: Table, doubts: Sequence[Doubt], first_row: int) -> list[Finding]:
    texts = {name: written_texts(columns_of(sent)[name]) for name in {d.column for d in doubts}}
    return [
        Finding(
            row=first_row + doubt.row,
            column=doubt.column,
            value=texts[doubt.column][doubt.row].as_py(),
            suggestion=doubt.suggestion,
            probability=round(doubt.probability, 4),
            kind=doubt.kind,
            reason=doubt.reason,
        )
        for doubt in doubts
    ]


def require_threshold(threshold: float) -> None:
    if not (is_number(threshold) and 0 <= threshold <= 1):
        raise OptionError(
            f"`threshold` must be a probability, such as 0.5, not {quoted([threshold])}."
        )


def findings(result: Checked, threshold: float, first_row: int = 0) -> list[Finding]:
    require_threshold(threshold)
    above = [d for d in result.doubts if max(d.probability, d.row_probability) > threshold]
    return as_findings(result.sent, above, first_row)


def verdict(found: Sequence[Finding]) -> str:
    return f"{counted(len(found), 'cell')} to check" if found else "Nothing looks wrong"
