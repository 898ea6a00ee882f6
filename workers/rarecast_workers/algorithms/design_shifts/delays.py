"""The same noise, some steps later. It only guesses at shifts, so a poor one adds no bias."""

import numpy as np

from rarecast_spec.formula.graph import Paths, rows_of
from rarecast_workers.model import Program
from rarecast_workers.numerics.compiled import Floats


class Delay:
    """Moves the normals of each entry that has a step for every date. Others stay as they are."""

    def __init__(self, program: Program, dates: int) -> None:
        self._runs: list[tuple[slice, int]] = []
        for node, own in program.normals.items():
            steps = node.shape.path.size if isinstance(node.shape, Paths) else rows_of(node)
            for rows in program.layout.claims if steps >= dates else ():
                normals_a_step = round((rows.stop - rows.start) / steps)
                if own.start <= rows.start < own.stop and normals_a_step:
                    self._runs.append((rows, normals_a_step))

    def __call__(self, point: Floats, steps: int) -> Floats:
        """The point so many steps later, or earlier if below 0. What comes into view is 0."""
        delayed = point.copy()
        for rows, normals_a_step in self._runs:
            by = steps * normals_a_step
            run = np.roll(point[rows], by)
            run[slice(by) if by >= 0 else slice(by, None)] = 0
            delayed[rows] = run
        return delayed
