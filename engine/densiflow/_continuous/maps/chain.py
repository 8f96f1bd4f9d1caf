"""A sequence of maps is a map."""

from dataclasses import dataclass

from densiflow._continuous.maps.base import ColumnMap, Map, Run
from densiflow._numerics.gradients import Step
from densiflow._numerics.tiles import Operation


@dataclass(frozen=True, eq=False)
class Chain(Map):
    kind = "chain"
    maps: tuple[Map, ...]

    def check(self) -> None:
        valid = isinstance(self.maps, tuple) and all(isinstance(m, Map) for m in self.maps)
        self.require(valid and self.maps, "it must hold at least one map")
        self.require(not any(isinstance(m, Chain) for m in self.maps), "it holds another chain")
        self.require(len({m.dimension for m in self.maps}) == 1, "its maps differ in dimension")

    @property
    def dimension(self) -> int:
        return self.maps[0].dimension

    def operations(self, *, inverse: bool = False) -> list[Operation]:
        ordered = reversed(self.maps) if inverse else self.maps
        return [step for part in ordered for step in part.operations(inverse=inverse)]

    def gradient_steps(self) -> list[Step]:
        return [step for part in self.maps for step in part.gradient_steps()]

    @property
    def steps(self) -> int:
        """The number of small maps that follow the start."""
        return sum(part.steps for part in self.maps if isinstance(part, Run))

    def first(self, steps: int) -> "Chain":
        """The chain as it stood after this many small maps."""
        kept: list[Map] = []
        for part in self.maps:
            if isinstance(part, Run):
                if steps < part.steps:
                    kept += [part.first(steps)] if steps else []
                    break
                steps -= part.steps
            kept.append(part)
        return Chain(tuple(kept))

    def split(self) -> tuple[tuple[ColumnMap, ...], tuple[Map, ...]]:
        """The leading column maps, and the rest."""
        leading = []
        for part in self.maps:
            if not isinstance(part, ColumnMap):
                break
            leading.append(part)
        return tuple(leading), self.maps[len(leading) :]
