"""A table's own logic. A kind of rule that is listed here can be kept in samples, and stored."""

from densiflow._part import Part
from densiflow._rules.arithmetic import Program
from densiflow._rules.blanks import Skip, Together
from densiflow._rules.cell_tests import CellTest
from densiflow._rules.clause import Clause
from densiflow._rules.constant import Constant
from densiflow._rules.distinct import Distinct
from densiflow._rules.excludes import Excludes
from densiflow._rules.formula import Formula
from densiflow._rules.linear import Identities
from densiflow._rules.lookup import Determines
from densiflow._rules.ordering import Ordering

_KINDS = Constant, Determines, Identities, Formula, Ordering, Excludes, Clause, Distinct
RULE_PARTS: tuple[type[Part], ...] = (*_KINDS, Skip, Together, CellTest, Program)
