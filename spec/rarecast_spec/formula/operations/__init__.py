"""The table of operations: one record for each, with every rule that any part of Rarecast needs.

To add a function of one number, add its record to `functions.FUNCTIONS`. Formulas can then call
it, the workers evaluate it with the record's NumPy function, and the tests hold each of its rules
against numbers. A faster kernel is optional: see `rarecast_workers.formulas.elementwise`.
"""

from rarecast_spec.formula.operations.arithmetic import ARITHMETIC
from rarecast_spec.formula.operations.functions import FUNCTIONS
from rarecast_spec.formula.operations.laws import LAWS
from rarecast_spec.formula.operations.logic import LOGIC
from rarecast_spec.formula.operations.operation import Operation
from rarecast_spec.formula.operations.sources import SOURCES
from rarecast_spec.formula.operations.vectors import VECTORS

__all__ = ["FUNCTIONS", "OPERATIONS", "Operation"]

OPERATIONS: dict[str, Operation] = {
    operation.name: operation
    for family in (ARITHMETIC, FUNCTIONS, LOGIC, VECTORS, LAWS, SOURCES)
    for operation in family
}
