"""What a question declares, and how one is put to a model."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Literal

from densiflow._errors import QueryError, quoted
from densiflow._model.model import Model, parts_of
from densiflow._model.points import as_query_table
from densiflow._numerics.watching import in_turn
from densiflow._questions.costs import Cost
from densiflow._questions.long_tables import TableParts
from densiflow._questions.options import Options
from densiflow._questions.replies import Named, Place, Reply, Sliced, apart_from
from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of

_PACKED = "packed"  # the one cell of an aggregate's part


class Shape(Enum):
    EACH_ROW = "an answer for each row that is sent"
    SOME_ROWS = "any number of answers about the rows that are sent, each about one"
    NEW_ROWS = "as many new rows as its `count`"
    AGGREGATE = "one answer about all the rows that are sent"
    NO_ROWS = "one answer about the model"


@dataclass(frozen=True, kw_only=True)
class Question:
    name: str
    """Its route is `POST /v1/models/{model}/NAME`."""
    summary: str
    shape: Shape
    options: type[Options]
    response: Any
    """The pydantic model of its JSON answer, for the API's description."""
    answer: Callable[[Model, Any, Any, Place], Any]
    """From the model, the options, any rows and their place, a `Reply`. With `combine`, a part."""
    cost: Callable[[Model, Any, int], Cost]
    """From the model, the options and the number of rows that are sent."""
    combine: Callable[[Model, list[Any]], Reply] | None = None
    """Of an aggregate: the answer, from those for the parts of a table."""
    pack: Callable[[Any], Any] | None = None
    """Of an aggregate that can be an `apply` job: a part as plain data."""
    unpack: Callable[[Any, Any], Any] | None = None
    """And back, with the options."""
    needs_reference: bool = False
    """Whether a model that was stored without a reference for drift must first be given one."""
    traffic: Literal["whole", "but the blanks", "but the class", "none"] = "whole"
    """What a monitor counts of the rows that are sent."""
    key: Literal["query", "full"] = "query"
    repeats_rows: bool = False
    """Whether its table has every column that was sent, each cell as it was written."""
    example: Mapping[str, Any] = field(default_factory=dict)
    operation: str | None = None
    """Its name in generated clients, if `name` would not do there."""

    @property
    def takes_rows(self) -> bool:
        return self.shape in (Shape.EACH_ROW, Shape.SOME_ROWS, Shape.AGGREGATE)

    @property
    def gives_rows(self) -> bool:
        """If so, it can answer as CSV or .npy."""
        return self.shape in (Shape.EACH_ROW, Shape.SOME_ROWS, Shape.NEW_ROWS)

    @property
    def can_be_applied(self) -> bool:
        return self.gives_rows or self.pack is not None

    @property
    def reads_every_cell(self) -> bool:
        """As it is written, and in any column."""
        return self.repeats_rows or self.shape is Shape.SOME_ROWS

    @property
    def reads_mates(self) -> bool:
        """Whether a row's answer may depend on the other rows of its group."""
        return not self.needs_reference

    def _with_kept(self, model: Model, options: Any, points: Any, place: Place) -> Reply:
        schema = parts_of(model).schema
        optional = [*schema.types, *schema.unused, *options.keep]
        table = as_query_table(points, options.point_columns(model), optional)
        if unknown := [name for name in options.keep if name not in table.columns]:
            raise QueryError(
                f"There is no column {quoted(unknown)} to keep. There are {quoted(table.columns)}."
            )
        kept = {name: columns_of(table)[name] for name in options.keep}
        reply: Reply = self.answer(model, options, table, place)

        def columns() -> Named:
            answers = reply.table() if reply.table else []
            if self.repeats_rows:
                return list((kept | dict(answers)).items())
            names = apart_from((name for name, _ in answers), list(kept))
            rows = slice(None) if reply.rows is None else reply.rows
            return [
                *zip(names, (column.take(rows) for column in kept.values()), strict=True),
                *answers,
            ]

        def fields() -> dict[str, Any]:
            cells = {name: Sliced(len(column), column.whole_cells) for name, column in kept.items()}
            return reply.fields() | {"kept": cells}

        return replace(reply, fields=fields, table=columns)

    def ask(
        self, model: Model, options: Options, points: Any = None, place: Place | None = None
    ) -> Reply:
        place = place or Place()
        options = options.for_rows_at(place)
        if getattr(options, "keep", None):
            return self._with_kept(model, options, points, place)
        answer = self.answer(model, options, points, place)
        reply: Reply = self.combine(model, [answer]) if self.combine else answer
        return reply

    def ask_in_parts(self, options: Options, parts: TableParts, place: Place) -> Reply:
        """An aggregate of a long table, one part at a time."""
        assert self.combine
        model, options = parts.model, options.for_rows_at(place)

        def answer(k: int) -> Any:
            table = parts.part(k, wants_mates=self.reads_mates)
            return self.answer(model, options, table, replace(place, first_row=parts.starts[k]))

        return self.combine(model, in_turn(answer, range(len(parts.counts))))

    def answer_part(
        self, model: Model, options: Options, table: Table | None, place: Place
    ) -> Table:
        """A part of an `apply` job: the answers about its rows, or `options.count` new ones. The
        table is from `TableParts`."""
        if self.pack:
            part = self.answer(model, options.for_rows_at(place), table, place)
            return Table({_PACKED: Column.of_texts([json.dumps(self.pack(part))], "category")})
        reply = self.ask(model, options, table, replace(place, is_part=True))
        assert reply.table
        return Table(
            {name: column.finite() for name, column in reply.table()},
            reply.warnings,
            dialect=reply.form.dialect,
        )

    def combine_packed(self, model: Model, options: Options, parts: Iterable[Table]) -> Reply:
        """An aggregate, from what `answer_part` gave."""
        assert self.unpack
        assert self.combine
        texts = (columns_of(part)[_PACKED].text_at(0) for part in parts)
        return self.combine(model, [self.unpack(json.loads(text), options) for text in texts])
