"""The table of operations: one record for each, with every rule that any part of Rarecast needs.

To add a function of one number, add its record to `functions` or `special`. Formulas can then call
it, the workers evaluate it with the record's NumPy function, and the tests hold each of its rules
against numbers. A faster kernel is optional: see `rarecast_workers.formulas.elementwise`.
"""

from rarecast_spec.formula.operations.arithmetic import ARITHMETIC
from rarecast_spec.formula.operations.discontinuous import DIVISIONS, ISNAN, ROUND
from rarecast_spec.formula.operations.functions import ELEMENTARY
from rarecast_spec.formula.operations.laws import LAWS
from rarecast_spec.formula.operations.linear_maps import LINEAR_MAPS
from rarecast_spec.formula.operations.logic import LOGIC
from rarecast_spec.formula.operations.lookups import LOOKUPS
from rarecast_spec.formula.operations.networks import BOTTLENECK
from rarecast_spec.formula.operations.operation import Operation
from rarecast_spec.formula.operations.scans import SCANS
from rarecast_spec.formula.operations.sources import SOURCES
from rarecast_spec.formula.operations.special import DIGAMMA, SPECIAL
from rarecast_spec.formula.operations.vectors import VECTORS

__all__ = ["FUNCTIONS", "OPERATIONS", "Operation"]

FUNCTIONS = (*ELEMENTARY, *SPECIAL, ROUND, ISNAN)
"""Those that a formula calls by their own names, item by item."""

_ELEMENTWISE = (*ARITHMETIC, *DIVISIONS, *FUNCTIONS, DIGAMMA, *LOOKUPS, *LOGIC, *LAWS)
_OF_VECTORS = (*VECTORS, *SCANS, *LINEAR_MAPS, BOTTLENECK)

OPERATIONS = {operation.name: operation for operation in (*_ELEMENTWISE, *_OF_VECTORS, *SOURCES)}
