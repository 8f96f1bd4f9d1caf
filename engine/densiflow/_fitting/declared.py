"""What the user says of a table's rules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiflow._data.rows import Rows
from densiflow._rules.base import Rule
from densiflow._rules.declaring import declared_rules
from densiflow._rules.encoded_table import EncodedTable
from densiflow._schema.schema import Schema


class RuleWishes(NamedTuple):
    declared: Sequence[str] = ()
    dropped: Sequence[str] = ()

    def declared_in(self, schema: Schema, data: Rows) -> list[Rule]:
        """Raises `OptionError` for one that does not suit the rows."""
        if not self.declared:
            return []
        with np.errstate(all="ignore"):
            table = EncodedTable(data.recorded, schema)
            return declared_rules(table, self.declared, data.positions + 1)


NO_WISHES = RuleWishes()
