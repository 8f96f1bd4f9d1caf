"""From a statement to the rule that keeps it in a table."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from densiflow._errors import DensiflowError, OptionError, counted, quoted
from densiflow._rules.base import MOST_OFFERS, Rule
from densiflow._rules.blanks import Skip, Together
from densiflow._rules.cell_tests import OPEN, CellTest, all_hold
from densiflow._rules.clause import Clause
from densiflow._rules.compiling import Compiler
from densiflow._rules.distinct import Distinct
from densiflow._rules.encoded_table import EncodedTable, are_few
from densiflow._rules.excludes import MOST_PAIRS, Excludes
from densiflow._rules.finding.dependencies import Source, lookup_of
from densiflow._rules.language import syntax
from densiflow._rules.language.parsing import parse
from densiflow._rules.language.syntax import (
    DATE_PARTS,
    AllDiffer,
    Among,
    Blank,
    BlankTogether,
    Call,
    Claim,
    Comparison,
    Dependency,
    Expression,
    Name,
    NeverPaired,
    Number,
    Statement,
    Text,
    call,
    names_in,
)
from densiflow._rules.literals import encoded
from densiflow._rules.measuring import Measured, Tolerance, measured, step_of
from densiflow._schema.datetime import Datetime
from densiflow._types import Array, Indices, Mask

_MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_SHOWN_ROWS = 5
_NONE = np.empty(0)

Verdict = tuple[Rule, Mask, Mask]
"""A rule, the rows to which it applies, and those that break it."""


def _index(table: EncodedTable, name: str) -> int:
    if name in table.index:
        return table.index[name]
    if name in table.schema.types:
        raise OptionError(
            f"{quoted([name])} is an id, which the model does not hold. `types` can make it a label"
        )
    raise OptionError(
        f"there is no column {quoted([name])}. The fit has {quoted(table.names)}, and text goes in "
        "quotes"
    )


def _indices(table: EncodedTable, names: Sequence[Name]) -> list[int]:
    return [_index(table, name.column) for name in names]


def _codes(table: EncodedTable, name: Name, values: Sequence[syntax.Literal]) -> Array:
    kind = table.schema.type_at(_index(table, name.column))
    codes = np.array([encoded(name.column, kind, value) for value in values])
    if np.isnan(codes).any():
        raise OptionError(f"{values[np.isnan(codes).argmax()]} is no value. Write `is blank`")
    return codes


def _range_test(table: EncodedTable, name: Name, operator: str, bound: syntax.Literal) -> CellTest:
    """`x < 5` is held as the negation of `x >= 5`."""
    j, is_negated = _index(table, name.column), "=" not in operator
    is_upward = (">" in operator) != is_negated
    if not table.label_count(j):
        [value] = _codes(table, name, [bound])
        return CellTest(
            j, _NONE, np.array([value, OPEN] if is_upward else [-OPEN, value]), is_negated
        )
    if (numbers := table.label_numbers(j)) is None or not isinstance(bound, Number):
        raise OptionError(f"{quoted([name.column])} holds labels, which have no order")
    is_inside = numbers >= bound.value if is_upward else numbers <= bound.value
    if not is_inside.any():
        is_inside, is_negated = ~is_inside, not is_negated
    return CellTest(j, np.flatnonzero(is_inside).astype(float), _NONE, is_negated)


def _cell_tests(table: EncodedTable, claim: Claim) -> list[CellTest] | None:
    """None unless the claim compares columns with values."""
    match claim:
        case Blank(names, is_negated):
            return [CellTest(j, _NONE, _NONE, is_negated) for j in _indices(table, names)]
        case Comparison(Number() | Text() as value, operator, Name() as name):
            return _cell_tests(table, Comparison(name, _MIRRORED[operator], value))
        case Comparison(Name() as name, "=" | "!=" as operator, Number() | Text() as value):
            return _cell_tests(table, Among(name, (value,), operator == "!="))
        case Comparison(Name() as name, operator, Number() | Text() as value):
            return [_range_test(table, name, operator, value)]
        case Among(Name() as name, values, is_negated):
            j, codes = _index(table, name.column), np.unique(_codes(table, name, values))
            labels = table.schema.type_at(j).classes
            if labels and codes[0] == len(labels) and not is_negated:
                raise OptionError(f"{name} is never {values[0]}. It has {quoted(labels)}")
            codes = codes[codes < len(labels)] if labels and is_negated else codes
            return [CellTest(j, codes if len(codes) else np.array([-1]), _NONE, is_negated)]
    return None


def _conditions(table: EncodedTable, claims: Sequence[Claim]) -> Iterator[CellTest]:
    for claim in claims:
        if (tests := _cell_tests(table, claim)) is None:
            raise OptionError(f"a condition compares one column with values, unlike `{claim}`")
        yield from tests


def _columns(tests: Sequence[CellTest]) -> Array:
    return np.array(list(dict.fromkeys(test.column for test in tests)), float)


def _judged(rule: Rule, applies: Mask, is_broken: Mask, chance: float) -> Verdict:
    rows, exceptions = int(applies.sum()), int(is_broken.sum())
    is_strict = are_few(exceptions, rows, chance)
    return (
        replace(rule, exception_share=exceptions / (rows + 1), is_strict=is_strict),
        applies,
        is_broken,
    )


def _about_cells(
    table: EncodedTable, text: str, conditions: tuple[CellTest, ...], claims: list[CellTest]
) -> Verdict:
    values, columns = table.values, _columns([*conditions, *claims])
    applies = all_hold(conditions, values, table.is_blank)
    holds = all_hold(claims, values, table.is_blank)
    if claims[0].is_of_blanks:
        rule: Rule = Skip(columns, text, conditions, _columns(claims), claims[0].is_negated)
    else:
        rule = Clause(columns, text, conditions, claims[0])
        applies &= ~table.is_blank[:, claims[0].column]
    return _judged(rule, applies, applies & ~holds, 0.0)


def _without_rounding(side: Expression) -> Expression:
    """The rows show how a subject is rounded."""
    return side.operands[0] if isinstance(side, Call) and side.operator == "round" else side


def _compiler(table: EncodedTable, claim: Comparison) -> Compiler:
    """Two categories that are said to be equal are compared by their labels' text."""
    columns = [
        _index(table, side.column) for side in (claim.left, claim.right) if isinstance(side, Name)
    ]
    labels = [table.schema.type_at(j).classes for j in columns]
    if claim.operator != "=" or len(columns) < 2 or not all(labels):
        return Compiler(table)
    codes = {label: float(k) for k, label in enumerate(dict.fromkeys(itertools.chain(*labels)))}
    numbers = {
        j: np.array([codes[label] for label in own]) for j, own in zip(columns, labels, strict=True)
    }
    return Compiler(table, label_numbers=numbers)


def _subject(compiler: Compiler, residual: Expression) -> int:
    """Where no column stands alone: the most finely recorded one that it can be solved for."""
    table = compiler.table
    columns = [_index(table, name) for name in names_in(residual)]
    if not columns:
        raise OptionError("it names no column")
    solvable = [j for j in columns if not table.label_count(j) and compiler.solution(residual, j)]
    return min(
        solvable or columns, key=lambda j: (table.commonest_share(j) > 0.05, step_of(table, j))
    )


def _inequality(
    compiler: Compiler,
    residual: Expression,
    operator: str,
    subject: int,
    conditions: tuple[CellTest, ...],
) -> Measured:
    trial = Measured(residual, subject, Tolerance("exact", compiler), conditions)
    error = np.nan_to_num(np.ptp(trial.ends, axis=0)).max(initial=0.0)
    margin = 0.0 if "=" in operator else 2 * error + 1e-3 * step_of(compiler.table, subject) + 1e-12
    low, high = (-OPEN, -margin) if "<" in operator else (margin, OPEN)
    return replace(trial, tolerance=Tolerance("exact", compiler, low, high))


def _measured(table: EncodedTable, claim: Claim, conditions: tuple[CellTest, ...]) -> Measured:
    if isinstance(claim, Among):
        offsets = sorted({value.value for value in claim.values if isinstance(value, Number)})
        if claim.is_negated or not len(set(claim.values)) == len(offsets) <= MOST_OFFERS:
            raise OptionError(f"a formula can be said to be `in` up to {MOST_OFFERS} numbers")
        subject = _subject(compiler := Compiler(table), claim.subject)
        return measured(compiler, claim.subject, subject, conditions, offsets, is_alone=False)
    assert isinstance(claim, Comparison)
    left, operator, right = claim.left, claim.operator, claim.right
    if operator == "!=":
        raise OptionError("`!=` compares a column with a value, or with another column")
    if isinstance(right, Name) and (not isinstance(left, Name) or "<" in operator):
        left, operator, right = right, _MIRRORED[operator], left
    for name in (*names_in(left), *names_in(right)):
        _index(table, name)
    is_alone = isinstance(left, Name) and left.column not in names_in(right)
    residual = call("-", left, _without_rounding(right) if is_alone and operator == "=" else right)
    compiler = _compiler(table, claim)
    subject = table.index[next(names_in(left))] if is_alone else _subject(compiler, residual)
    if operator != "=":
        return _inequality(compiler, residual, operator, subject, conditions)
    return measured(compiler, residual, subject, conditions, is_alone=is_alone)


def _formula(
    table: EncodedTable, statement: Statement, conditions: tuple[CellTest, ...]
) -> Verdict:
    found = _measured(table, statement.claim, conditions)
    applies = ~np.isnan(found.ends[0])
    return _judged(found.rule(str(statement)), applies, applies & ~found.holds, 0.0)


def _excludes(table: EncodedTable, columns: list[int], pairs: Array) -> Verdict:
    sizes = [table.label_count(j) for j in columns]
    if not all(sizes) or sizes[0] * sizes[1] > MOST_PAIRS:
        raise OptionError(f"it needs two categories, with at most {MOST_PAIRS:,} pairs of labels")
    if not len(pairs := np.unique(pairs[(pairs < sizes).all(axis=1)], axis=0)):
        raise OptionError("the table has no pair of those labels to exclude")
    cells = table.values[:, columns]
    is_broken = np.isin(cells @ [sizes[1], 1], pairs @ [sizes[1], 1])
    return _judged(Excludes(np.array(columns), pairs), ~np.isnan(cells.sum(axis=1)), is_broken, 0.0)


def _all_differ(table: EncodedTable, text: str, names: Sequence[Name]) -> Iterator[Verdict]:
    columns = _indices(table, names)
    if any(map(table.label_count, columns)):
        for a, b in itertools.combinations(columns, 2):
            other = {label: k for k, label in enumerate(table.schema.type_at(b).classes)}
            own = enumerate(table.schema.type_at(a).classes)
            pairs = [(k, other[label]) for k, label in own if label in other]
            yield _excludes(table, [a, b], np.array(pairs, float).reshape(-1, 2))
        return
    cells = np.sort(table.values[:, columns], axis=1)
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    values = values[counts > 1] if len(values) <= MOST_OFFERS else _NONE
    is_broken = (np.diff(cells, axis=1) == 0).any(axis=1)
    yield _judged(Distinct(np.array(columns), text, values), ~np.isnan(cells[:, 1]), is_broken, 0.0)


def _source(table: EncodedTable, expression: Expression, *, is_first: bool) -> Source:
    match expression:
        case Name(column):
            return Source(_index(table, column))
        case Call(part, (Name(column),)) if part in DATE_PARTS and is_first:
            if isinstance(table.schema.type_at(j := _index(table, column)), Datetime):
                return Source(j, part)
    raise OptionError(
        "before `determines` go one or two columns. The first may be a part of a date"
    )


def _dependency(table: EncodedTable, claim: Dependency) -> Verdict:
    sources = [_source(table, source, is_first=k == 0) for k, source in enumerate(claim.sources)]
    target = _index(table, claim.target.column)
    if len(sources) > 2 or len({target, *(source.column for source in sources)}) <= len(sources):
        raise OptionError("before `determines` go one or two other columns")
    if (lookup := lookup_of(table, sources, target)) is None:
        raise OptionError("no two rows share what determines it")
    return _judged(lookup.rule, lookup.applies, lookup.is_broken, 0.0)


def verdicts(table: EncodedTable, statement: Statement) -> list[Verdict]:
    """Raises `OptionError`, with a message that continues a sentence about the rule."""
    claim, text = statement.claim, str(statement)
    conditions = tuple(_conditions(table, statement.conditions))
    if isinstance(claim, Comparison) and claim.operator == "!=" and not conditions:
        names = tuple(side for side in (claim.left, claim.right) if isinstance(side, Name))
        claim = AllDiffer(names) if len(set(names)) == 2 else claim
    tests = _cell_tests(table, claim)
    if any(t.is_of_blanks and not t.is_negated for t in conditions) and not isinstance(
        claim, Blank
    ):
        raise OptionError("from a blank, only a blank or its absence can follow")
    if tests is not None:
        return [_about_cells(table, text, conditions, tests)]
    if isinstance(claim, Comparison | Among):
        return [_formula(table, statement, conditions)]
    if conditions:
        raise OptionError("after `then` goes a comparison, or `is blank`")
    if isinstance(claim, AllDiffer):
        return list(_all_differ(table, text, claim.names))
    if isinstance(claim, NeverPaired):
        sides = map(_codes, [table] * 2, claim.names, zip(*claim.pairs, strict=True))
        return [_excludes(table, _indices(table, claim.names), np.column_stack(list(sides)))]
    if isinstance(claim, Dependency):
        return [_dependency(table, claim)]
    assert isinstance(claim, BlankTogether)
    rule = Together(np.array(_indices(table, claim.names)), text)
    [is_broken] = rule.breaches(table.values, table.is_blank, ())
    return [_judged(rule, np.ones(len(table), bool), is_broken, 0.0)]


def _refusal(table: EncodedTable, verdict: Verdict, row_numbers: Indices) -> str:
    rule, applies, is_broken = verdict
    rows = np.flatnonzero(is_broken)
    rows = rows[row_numbers[rows].argsort()[:_SHOWN_ROWS]]
    names = [table.names[j] for j in rule.indices]
    cells = table.schema.decode(table.values[rows][:, rule.indices], names).to_dict()
    shown = ["blank" if own[0] is None else quoted(own[:1]) for own in cells.values()]
    first = ", ".join(
        f"{quoted([name])} is {cell}" for name, cell in zip(names[:8], shown, strict=False)
    )
    numbers = ", ".join(str(int(number)) for number in row_numbers[rows])
    return (
        f"{counted(int(is_broken.sum()), 'row')} of {int(applies.sum()):,} break it, such as "
        f"rows {numbers}. In the first, {first}"
    )


def declared_rules(table: EncodedTable, texts: Sequence[str], row_numbers: Indices) -> list[Rule]:
    """Raises `OptionError` for one that does not suit the table, or that most rows break."""
    rules = []
    for statement in dict.fromkeys(statement for text in texts for statement in parse(text)):
        try:
            for verdict in verdicts(table, statement):
                rule, applies, is_broken = verdict
                if is_broken.sum() > applies.sum() / 2:
                    raise OptionError(_refusal(table, verdict, row_numbers))
                rules.append(replace(rule, is_declared=True))
        except DensiflowError as error:
            cause = str(error).rstrip(".")
            raise OptionError(f"The rule {quoted([statement])} is refused: {cause}.") from None
    return rules
