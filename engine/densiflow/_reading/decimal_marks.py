"""Settles each column's decimal mark."""

from collections.abc import Mapping

from densiflow._errors import quoted
from densiflow._reading.cells import Cells
from densiflow._reading.options import AmbiguousError, Reading, TableError

_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}


def _as_the_others(column: Cells, mark: str, reading: Reading) -> str:
    """In a file of decimal commas 51.158 is in the thousands, but it may be a latitude. Plain whole
    numbers in the same column leave no doubt."""
    other = _OTHER[mark]
    if (example := column.doubtful(other)) and not column.has_whole_numbers:
        reading.note(
            "guessed-thousands",
            f"In column {quoted([column.name])}, {example} was read as "
            f"{example.replace(other, '')}, since the others have a decimal {_NAMES[mark]}. If it "
            f"has decimals, name the column in `decimal_{_NAMES[other]}`.",
            [column.name],
            [other],
        )
    return mark


def _guessed(column: Cells, evidence: Mapping[str, int], semicolons: bool, reading: Reading) -> str:
    """For a column whose own cells prove neither mark."""
    comma, point = column.doubtful(","), column.doubtful(".")
    if column.source.mark and not comma:
        return column.source.mark
    if column.source.spelled is not None:  # it has number cells, whose mark is a point
        return _as_the_others(column, ".", reading)
    if not (comma or point) or bool(evidence["."]) != bool(evidence[","]):
        return _as_the_others(column, "," if evidence[","] else ".", reading)
    if not comma and not semicolons and not evidence[","]:
        return "."
    example = (
        f"In column {quoted([column.name])}, {comma or point} could have three decimals or be in "
        "the thousands."
    )
    is_grouped = point and (comma or column.has_whole_numbers)
    if semicolons and not evidence[","] and not is_grouped:
        mark = "," if comma else "."
        message = f"{example} It was read as decimals; `decimal` settles it."
        reading.note("guessed-decimal", message, [column.name], [_OTHER[mark]])
        return mark
    raise AmbiguousError(f"{example} Give the decimal mark: `decimal=.` or `decimal=,`.")


def decimal_mark(
    column: Cells, evidence: Mapping[str, int], semicolons: bool, reading: Reading
) -> str:
    """By the user's word, then the column's own cells, then the other columns', then custom.

    Args:
        evidence: For each mark, how many columns prove it.
    """
    options = reading.options
    if mark := options.marks_by_column.get(column.name):
        return mark
    if reading.found_decimal_comma and not column.votes(","):
        return _as_the_others(column, ",", reading)
    if options.decimal:
        return options.decimal
    if (points := column.votes(".")) != (commas := column.votes(",")):
        return "." if points > commas else ","
    return _guessed(column, evidence, semicolons, reading)


def check_marked_columns(names: list[str], reading: Reading) -> None:
    options = reading.options
    if unknown := [name for name in options.marks_by_column if name not in names]:
        raise TableError(
            f"There is no column {quoted(unknown)} to give a decimal mark. There are "
            f"{quoted(names)}."
        )
    if both := [name for name in options.decimal_point if name in options.decimal_comma]:
        raise TableError(f"Column {quoted(both)} cannot have both decimal marks.")
