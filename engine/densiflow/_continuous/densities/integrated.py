"""What the densities that have no closed form share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._continuous.densities.base import ConditionalDensity, Density
from densiflow._continuous.densities.integration import Integrator


@dataclass(frozen=True, eq=False)
class Integrated(Density):
    """A density whose every conditional is found by numerical integration."""

    @property
    def closed_form(self) -> bool:
        return False

    @property
    def integrated(self) -> bool:
        return True

    @cached_property
    def _integrator(self) -> Integrator:
        return Integrator((self,), np.ones(1))

    def conditional(self, given: Mapping[int, float], keep: tuple[int, ...]) -> ConditionalDensity:
        return self._integrator.conditional(given, keep)
