"""A model's groups, put together from what it stores."""

import numpy as np

from densiflow._answers import Answer
from densiflow._autoregressive.distribution import AutoregressiveDistribution
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._data.membership import Membership
from densiflow._distribution import Distribution
from densiflow._groups.context import Company, ContextLayout
from densiflow._groups.copying import Copier
from densiflow._groups.distribution import GroupedDistribution
from densiflow._groups.parts import GroupParts
from densiflow._schema.groups import Units
from densiflow._schema.schema import Schema
from densiflow._types import Array


class GroupLaw:
    """Raises `ModelFileError` unless the parts belong together."""

    def __init__(self, parts: GroupParts, alone: JointLaw, schema: Schema) -> None:
        parts.require(len(parts.stray_blanks) == alone.dimension, "it does not match the columns")
        parts.require(schema.groups or not parts.dealing.is_by_key, "it has no key")
        self.parts = parts
        self.copier = Copier(parts, alone.conditionals, schema, alone.has_blanks)
        self.layout = ContextLayout(parts.context, alone.conditionals, schema)
        _ = self.layout.conditionals

    def log_density(self, alone: Distribution, values: Array, units: Units) -> Answer:
        """Of a copy's rows, each given the earlier ones of its group."""
        assert isinstance(alone, AutoregressiveDistribution)
        times = values[:, self.layout.time] if self.layout.time >= 0 else np.zeros(len(values))
        company = Company(self.layout, values, Membership(*units, times, np.arange(len(values))))
        return GroupedDistribution(alone, self.layout, company).log_density(values)
