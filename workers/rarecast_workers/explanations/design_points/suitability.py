"""Which models have design points."""

from rarecast_spec.formula.graph import rows_of
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import HasMarginal, has
from rarecast_workers.sampling.suitability import Unsuited

# A gradient evaluates the model once for each normal, which at this size takes about a second.
_MOST_NORMALS = 10_000
# The importance factors of dependent items need their correlation matrix, here of 128 MiB.
_MOST_DEPENDENT_ITEMS = 4096

_INSTEAD = "leave out `design_points`, and read the result's `scenarios`"


def check(problem: Problem) -> None:
    """Raises `Unsuited` unless the event is a function of a fixed number of standard normals."""
    program = problem.main
    if name := program.beyond(Randomness.NORMALS):
        raise Unsuited(
            f"{name} is not made from a fixed number of normals, so it has no design point; "
            f"{_INSTEAD}"
        )
    if not program.layout.normals:
        raise Unsuited("the event reads nothing random; leave out `design_points`")
    if program.layout.normals > _MOST_NORMALS:
        raise Unsuited(
            f"the event reads {program.layout.normals:,} random variables, and design points are "
            f"sought among {_MOST_NORMALS:,} at most; lower a `size` or `steps`, or {_INSTEAD}"
        )
    for node, entry in program.entries.items():
        if rows_of(node) > _MOST_DEPENDENT_ITEMS and not has(entry, HasMarginal):
            raise Unsuited(
                f"{node.label} has {rows_of(node):,} dependent items, and design points allow "
                f"{_MOST_DEPENDENT_ITEMS:,}; lower its `size` or `steps`, or {_INSTEAD}"
            )
