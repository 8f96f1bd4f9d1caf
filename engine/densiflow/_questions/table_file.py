"""A question's points that came as a file."""

from collections.abc import Callable, Sequence

import numpy as np

from densiflow._errors import Notice, UnreadableCellError, counted, quoted
from densiflow._model.model import Model, parts_of
from densiflow._questions.options import CellOptions
from densiflow._questions.replies import Place
from densiflow._reading.json_pieces import parsed_bytes
from densiflow._reading.npy import npy_array
from densiflow._reading.options import Reading
from densiflow._reading.read import read_quietly
from densiflow._tables.formulas import as_cell
from densiflow._tables.frames import from_memory
from densiflow._tables.table import Table, columns_of, dialect_of, is_named
from densiflow._tables.writing import as_array


def _read(content: bytes, reading: Reading, reserve: Callable[[float], None]) -> Table | np.ndarray:
    is_plain_array = content.startswith(b"\x93NUMPY") and not reading.options.missing
    if is_plain_array and (array := npy_array(content, reading)).dtype.names is None:
        return array
    if content[:64].lstrip()[:1] in b"[{":
        reserve(parsed_bytes(content))
    return read_quietly(content, reading)


def _refuse_words(table: Table, model: Model, names: Sequence[str]) -> None:
    """Among numbers, unless the fitted column had some too."""
    schema = parts_of(model).schema
    for name, column in columns_of(table).items():
        if name not in names or name in schema.untidy or not column.has_words:
            continue
        if schema.types[name].support and not schema.types[name].classes:
            row = int(column.words.argmax())
            raise UnreadableCellError(
                f"Column {quoted([name])} has {counted(int(column.words.sum()), 'value')} that "
                f"cannot be read as numbers, first {quoted([column.text_at(row)])} in row "
                f"{row + 1}."
            )


class TableFile:
    def __init__(self, content: bytes, reading: Reading, reserve: Callable[[float], None]) -> None:
        """`reserve` is told the memory that parsing JSON would take, and may refuse it."""
        self._table, self._reading = _read(content, reading, reserve), reading

    @property
    def notices(self) -> Sequence[Notice]:
        return self._reading.notices

    def _is_by_place(self, model: Model, count: int, names: Sequence[str]) -> bool:
        """Whether columns with no names are `names` in order, and not x0, x1, ... to pick from."""
        numbered = [f"x{j}" for j in range(count)]
        if count == len(names) or not set(names) <= set(numbered):
            return True
        if isinstance(self._table, Table) or list(names) != numbered[: len(names)]:
            return False
        # An array that is simply too wide is a mistake, unless the fit left those columns out.
        said = " ".join(notice.message for notice in model.warnings)
        return not all(quoted([n]) in said or n in model.columns for n in numbered[len(names) :])

    def points(self, model: Model, options: CellOptions) -> Table | np.ndarray:
        table, names = self._table, options.point_columns(model)
        if isinstance(table, np.ndarray):
            if table.ndim != 2 or self._is_by_place(model, table.shape[1], names):
                return table
            table = from_memory(table)
        else:
            if options.for_rows_at(Place()).unreadable is None:
                _refuse_words(table, model, names)
            if not is_named(table) and self._is_by_place(model, len(table.columns), names):
                return as_array(table)
        # A model may have been fitted to names that still had their guard against formulas.
        guarded = {name[1:]: name for name in names if as_cell(name[1:]) == name}
        guarded |= {as_cell(name): name for name in names} | {name: name for name in names}
        columns = {guarded.get(name, name): column for name, column in columns_of(table).items()}
        used = (*names, *(getattr(options, "keep", None) or ()))
        if extra := [name for name in columns if name not in used]:
            self._reading.note("unused-columns", f"The model does not use {quoted(extra)}.")
        return Table(columns, dialect=dialect_of(table))
