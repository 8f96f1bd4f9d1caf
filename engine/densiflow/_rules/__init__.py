"""Exact relations. A kind that is listed here is looked for, kept in samples, and stored."""

from densiflow._rules.base import Rule
from densiflow._rules.constant import Constant
from densiflow._rules.labels import Determines, Excludes
from densiflow._rules.linear import Identities
from densiflow._rules.ordering import Ordering

RULES: tuple[type[Rule], ...] = (Constant, Determines, Identities, Ordering, Excludes)
