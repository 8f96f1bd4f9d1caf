"""All that a model stores about groups."""

from dataclasses import dataclass

import numpy as np

from densiflow._data.dealing import Dealing
from densiflow._diagnostics.tail import TailTable
from densiflow._groups.context import Context
from densiflow._groups.level import Level
from densiflow._groups.tilt import Tilt
from densiflow._part import Part
from densiflow._types import Array


@dataclass(frozen=True, eq=False)
class GroupParts(Part):
    kind = "groups"
    levels: tuple[Level, ...]  # outermost first. A series has only that of its rows
    context: Context
    tail: TailTable  # of how odd held-out rows are beside their mates
    dealing: Dealing
    mean_size: float  # of an outermost group, in rows
    usual_size: int
    greatest_size: int
    first_time: float  # of a series
    month_offset: Array  # as in `calendar.py`
    stray_blanks: Array  # for each column, the share of the rows that lack what their group has
    tilt: Tilt | None = None  # if the table has few groups

    def check(self) -> None:
        parts = (self.context, Context), (self.tail, TailTable), (self.dealing, Dealing)
        valid = all(isinstance(*pair) for pair in parts) and isinstance(self.levels, tuple)
        valid = valid and all(isinstance(level, Level) for level in self.levels)
        self.require(valid, "a part is of the wrong kind")
        self.require_shapes(stray_blanks="n")
        widths = {len(level.units) for level in self.levels}
        self.require(widths == {len(self.stray_blanks)}, "its levels do not match")
        if (tilt := self.tilt) is not None:
            fits = isinstance(tilt, Tilt) and len(tilt.slopes) == len(self.stray_blanks) + 1
            self.require(fits, "its tilt does not match")
        self.require(self.month_offset.shape in ((0,), (1,)), "it has one offset or none")
        are_whole = type(self.usual_size) is type(self.greatest_size) is int
        sizes = np.array([self.mean_size, self.usual_size, self.greatest_size], float)
        self.require(
            are_whole and (sizes >= 1).all() and (sizes < 2**52).all(), "a size is invalid"
        )
        self.require(np.isfinite(self.first_time), "its first time is not finite")
