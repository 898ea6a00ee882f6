"""Poisson, compound Poisson, renewal and surplus processes.

Each is X(t) = start + slope t + sign x the sum of the jumps up to t. Every jump is drawn, so paths
and their extremes are exact in continuous time, unless `sampling: grid` delays each jump to the end
of its step. A surplus without end cannot be drawn: only a method that asks for its random walk can
give its minimum, and only if the premiums exceed the mean claims.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rarecast_spec import limits
from rarecast_spec.catalogue.processes import jumps
from rarecast_spec.catalogue.processes.drawn_jumps import DrawnProcess
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import (
    IidInput,
    RandomWalkMaximum,
    StepTerm,
    Summands,
)
from rarecast_workers.processes.entry import (
    Binding,
    Probe,
    RandomEntry,
    Randomness,
    Readers,
    entry_for,
)
from rarecast_workers.processes.jumps import timing
from rarecast_workers.processes.jumps.arrivals import (
    ArrivalProcess,
    DrawnArrivals,
    FixedCount,
    Poisson,
)
from rarecast_workers.processes.jumps.jump_paths import JumpPaths, spoiled

_READ_NO_TIMES = {"path_final", "path_count", "path_jumps"}
_SIGNS_OF_EXTREMES = {"path_max": 1.0, "path_min": -1.0}


@dataclass(frozen=True)
class JumpProcess(RandomEntry):
    """A path that follows a straight `line`, and jumps at each of its `arrivals`."""

    arrivals: ArrivalProcess
    horizon: float
    """The time at which it ends: infinite if it never does, and NaN if that is drawn."""
    sizes_field: str
    """The parameter that gives the law of the jumps."""
    line: jumps.Line
    gaps: Law | None = None
    """The law of the time between jumps, if those are independent and alike."""
    grid_steps: int | None = None
    inputs: Mapping[str, Node] = field(default_factory=dict)
    """What it is built on, as `DrawnProcess` names them. `line` has NaN for one that is drawn."""

    @property
    def numbers_per_sample(self) -> float:
        # A path has an offset and an end, and a jump has a time and a size.
        return 2 + 2 * self.expected_points + self.arrivals.working_numbers

    @property
    def expected_points(self) -> float:
        return self.arrivals.expected

    def cost(self, readers: Readers) -> float:
        return super().cost(readers) + self.arrivals.extra_cost

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.INFINITE_HORIZON if self.horizon == math.inf else self.arrivals.randomness

    def sized_by(self, probe: Probe) -> "JumpProcess":
        if not isinstance(self.arrivals, DrawnArrivals):
            return self
        typical = {name: _mean_of(probe(node, 1.0)) for name, node in self.inputs.items()}
        with np.errstate(all="ignore"):
            expected = self.arrivals.expected_given(self._with_defaults(typical, 1))
        if not math.isfinite(expected):
            return self
        if expected > limits.EXPECTED_JUMPS:
            raise timing.too_many_jumps("horizon")
        return replace(self, arrivals=replace(self.arrivals, expected=float(expected)))

    def check(self, readers: Readers) -> None:
        if self.horizon != math.inf:
            return
        if not self.gaps:
            raise InvalidJob.at("rate", "is 0, so nothing ever happens; give a `horizon`")
        maximum = self.random_walk_maximum(readers[0])
        if not (maximum and maximum.drifts_down()):
            raise InvalidJob.at(
                "premium_rate",
                "is no more than the mean claims a unit of time, so ruin is certain from any "
                "capital; raise it, or give a `horizon`",
            )

    def claim(self, layout: NoiseLayout) -> Any:
        return self.arrivals.claim(layout)

    def bind(self, binding: Binding, place: Any, readers: Readers) -> JumpPaths:
        arrivals, source = self.arrivals, binding.source
        reads_times = any(reader.op not in _READ_NO_TIMES for reader in readers)
        needs_times = reads_times or not readers or binding.keeps_paths or bool(self.inputs)
        drawn = dict(zip(self.inputs, binding.inputs, strict=True))
        inputs = self._with_defaults(drawn, source.lanes)
        draw = arrivals.bind(binding, place, inputs, needs_times)
        start, slope, sign = map(float, self.line)
        # Rows of its own, since an input's buffer is reused before the paths are read.
        starts, slopes, ends = (np.full(source.lanes, x) for x in (start, slope, self.horizon))
        paths = JumpPaths(starts, slopes, sign, ends)
        rows = {"capital": starts, "premium_rate": slopes, "horizon": ends}
        # The arrivals see to the inputs that they read.
        to_check = [drawn[name][0] for name in rows if name in drawn]
        if not needs_times and isinstance(arrivals, Poisson):
            paths.draw_times = lambda count: self._on_grid(arrivals.times_of(count, source.stream))

        def step() -> None:
            points = draw()
            if self.grid_steps:
                points = points._replace(arrival_times=self._on_grid(points.arrival_times))
            if isinstance(arrivals, FixedCount):
                ends[:] = points.arrival_times[points.offsets[1:] - 1]
            for name in rows.keys() & drawn.keys():
                rows[name][:] = drawn[name][0]
            paths.points = spoiled(points, np.isnan(to_check).any(axis=0)) if to_check else points

        binding.steps.append(step)
        return paths

    def _with_defaults(self, drawn: Mapping[str, Floats], lanes: int) -> dict[str, Floats]:
        """The inputs of the arrivals: one that is not drawn is the same in every lane."""
        if not isinstance(self.arrivals, DrawnArrivals):
            return dict(drawn)
        return {"horizon": np.full((1, lanes), self.horizon), "rate": np.ones((1, lanes)), **drawn}

    def _on_grid(self, arrival_times: Floats) -> Floats:
        """Each time moved to the end of its step, if there are steps."""
        steps = self.grid_steps
        if not steps:
            return arrival_times
        return self.horizon * np.ceil(arrival_times * (steps / self.horizon)) / steps

    def iid_inputs(self, place: Any) -> dict[str, IidInput]:
        sizes = self.arrivals.iid_input(place)
        return {self.sizes_field: sizes} if sizes else {}

    def summands(self, reader: Node, weights: Floats, is_shaped: bool) -> Summands | None:
        start, slope, sign = self.line
        weight = float(weights[0])
        at_the_end = start + slope * self.horizon
        final = None if math.isnan(at_the_end) else Summands(sign * weights, weight * at_the_end)
        return {
            "path_final": final,
            "path_count": Summands(0 * weights, per_point=weight),
            "path_jumps": Summands(weights),
        }.get(reader.op)

    def random_walk_maximum(self, reader: Node) -> RandomWalkMaximum | None:
        """The path just after its jumps, as a walk.

        That has the path's extreme only if the path moves away from it between jumps.
        """
        # The one functional that is read by name is the minimum of a surplus without end.
        sign = -1.0 if reader.functional else _SIGNS_OF_EXTREMES.get(reader.op)
        start, slope, jump_sign = map(float, self.line)
        if not (sign and self.gaps) or self.inputs or sign * slope > 0:
            return None
        jump = StepTerm(self.sizes_field, self.arrivals.sizes, sign * jump_sign)
        gap = StepTerm("interarrival", self.gaps, sign * slope)
        return RandomWalkMaximum(jump, gap, start, sign, self.horizon)

    def sample_in(self, value: JumpPaths, lane: int) -> Any:
        return value.sample(lane)

    def figures_in(self, value: JumpPaths) -> dict[str, Floats]:
        return value.figures()


@entry_for.register
def _jump_process(spec: jumps.JumpProcess, inputs: Sequence[Node]) -> JumpProcess:
    return _built_on(spec, {})


@entry_for.register
def _drawn_process(spec: DrawnProcess, inputs: Sequence[Node]) -> JumpProcess:
    return _built_on(spec.process, dict(zip(spec.inputs, inputs, strict=True)))


def _built_on(spec: jumps.JumpProcess, inputs: Mapping[str, Node]) -> JumpProcess:
    gaps = timing.gaps_of(spec)
    arrivals = timing.arrivals_of(spec, gaps, inputs)
    if spec.arrivals:
        return JumpProcess(arrivals, math.nan, spec.sizes_field, spec.line, inputs=inputs)
    horizon, steps = float(spec.horizon or math.inf), getattr(spec, "steps", None)
    return JumpProcess(arrivals, horizon, spec.sizes_field, spec.line, gaps, steps, inputs)


def _mean_of(draws: Floats) -> Floats:
    """Each row's mean over the draws that are finite, as one column."""
    known = np.isfinite(draws)
    with np.errstate(all="ignore"):
        return (np.where(known, draws, 0).sum(axis=1) / known.sum(axis=1))[:, None]
