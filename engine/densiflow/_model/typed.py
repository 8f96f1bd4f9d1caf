"""A model of every column of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from densiflow._answers import Classification
from densiflow._autoregressive import joint
from densiflow._autoregressive.conditioned import TypedView
from densiflow._autoregressive.distribution import WholeTable
from densiflow._errors import Notice, UnsupportedError
from densiflow._marginals.encoders import NumberEncoder
from densiflow._model import file
from densiflow._model.base import Given, Questions
from densiflow._model.model import Model
from densiflow._model.points import as_points, as_query_table
from densiflow._model.rows import rows_with_unknowns
from densiflow._model.summary import Summary
from densiflow._model.unreadable import Unreadable, with_unreadable_set_aside
from densiflow._model.view import View
from densiflow._schema.number import Number
from densiflow._tables.table import Table
from densiflow._types import Array


class TypedModel(Model):
    def __init__(self, whole: WholeTable, summary: Summary) -> None:
        Questions.__init__(self, summary)
        self._whole = self._laws = whole
        schema, model = summary.layout, whole.conditionals
        self.types = {name: kind.describe() for name, kind in schema.types.items()}
        for name, encoder, blanks in zip(
            schema.modelled, model.encoders, whole.blank_shares, strict=True
        ):
            self.types[name]["blank_share"] = float(blanks)
            if isinstance(encoder, NumberEncoder) and name in self.ranges:
                self.types[name] |= {
                    "step": encoder.step or None,
                    "point_masses": encoder.masses.tolist(),
                }
        self.rules = [own for rule in model.rules for own in rule.describe(schema)]

    def view(
        self, given: Given = None, columns: Sequence[str] | None = None, steps: int | None = None
    ) -> View:
        if steps is not None:
            self._chain()
        return TypedView(self._whole, self._summary, given or {}, columns)

    def _encode(self, table: Table) -> Array:
        return self._schema.encode(table)

    def _rows_to_score(self, table: Table) -> tuple[Array, int]:
        values = self._encode(table)
        return self._whole.log_density(values), int(np.isnan(values).any(axis=1).sum())

    def _blanks_in_score(self, count: int) -> Notice:
        return rows_with_unknowns(count)

    def _predict(self, table: Table, column: str, levels: Array) -> Any:
        return Questions._predict(self, table, column, levels)

    def _impute(self, table: Table, rng: np.random.Generator | None) -> Any:
        return Questions._impute(self, table, rng)

    @property
    def _class_column(self) -> str:
        targets = [
            name for name in self.options.get("target") or () if self._schema.types[name].classes
        ]
        if self.by is None and len(targets) != 1:
            raise UnsupportedError(
                "This model has no `by`. Ask `predict` for the column of classes."
            )
        return self.by or targets[0]

    def classify(self, points: Any, *, unreadable: Unreadable | None = None) -> Classification:
        found = self.predict(self._class_column, points, unreadable=unreadable)
        assert isinstance(found, Classification)
        return found

    def _chain(self) -> Any:
        raise UnsupportedError(
            "A typed model is not a chain of small maps. Ask `transform` with no `steps`, or fit "
            "without `types`."
        )

    @property
    def steps(self) -> None:
        return None

    def transform(
        self, points: Any, steps: int | None = None, *, unreadable: Unreadable | None = None
    ) -> tuple[Array, Array]:
        """Each modelled column's normal score, given the columns before it in the model's order.

        The second array is what makes the normal log-density of those the networks' own.
        """
        if steps is not None:
            self._chain()
        model, values = self._whole.conditionals, self._encode(self._table(points, unreadable))
        moved = joint.to_normal(model, values)
        normal = -0.5 * np.nansum(moved**2 + np.log(2 * np.pi), axis=1)
        return moved, joint.chain_terms(model, values).sum(axis=1) - normal

    def _inverse(self, points: Any, unreadable: Unreadable | None = None) -> Table:
        names = self._schema.modelled
        if unreadable:
            kinds = dict.fromkeys(names, Number())
            points = with_unreadable_set_aside(as_query_table(points, names), kinds, unreadable)
        values = joint.from_normal(self._whole.conditionals, as_points(points, names, blanks=True))
        return Table(self._schema.decode(values, names))

    def to_bytes(self) -> bytes:
        return file.write(self._summary, density=self._whole)
