"""Poisson, compound Poisson and surplus processes, exact in continuous time."""

import math
from dataclasses import dataclass
from typing import Any

from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node
from rarecast_spec.processes import jumps
from rarecast_workers.compiled import Floats
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.distributions.elementary import Exponential
from rarecast_workers.noise import Arrivals, NoiseLayout
from rarecast_workers.processes.entry import (
    Binding,
    Ingredient,
    Randomness,
    Readers,
    Summands,
    entry_for,
)
from rarecast_workers.processes.jump_paths import JumpPaths
from rarecast_workers.processes.walk import Ascent, HasAscent, Part, duration_law

_BLIND_TO_DATES = {"path_final", "path_count"}
_EXTREMES = {"path_max": 1.0, "path_min": -1.0, "reading": -1.0}


@dataclass(frozen=True)
class JumpProcess(HasAscent):
    rate: float
    horizon: float
    sizes: Law
    sizes_field: str
    line: jumps.Line
    gaps: Law | None
    """The law of the time between jumps, unless there are none."""

    @property
    def held(self) -> float:
        return 2 + 2 * self.rate * self.horizon if self.horizon < math.inf else 1

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.POINTS if self.horizon < math.inf else Randomness.ENDLESS

    def check(self, readers: Readers) -> None:
        if self.horizon < math.inf:
            return
        if not self.gaps:
            raise InvalidJob.at("rate", "is 0, so nothing ever happens; give a `horizon`")
        if not ((ascent := self.ascent(readers[0])) and ascent.falls()):
            raise InvalidJob.at(
                "premium_rate",
                "is no more than the mean claims a unit of time, so ruin is certain from any "
                "capital; raise it, or give a `horizon`",
            )

    def claim(self, layout: NoiseLayout) -> int:
        return layout.claim_list()

    def bind(self, binding: Binding, place: int, readers: Readers) -> JumpPaths:
        dated = any(reader.op not in _BLIND_TO_DATES for reader in readers)
        arrivals = Arrivals(self.rate, self.horizon, self.sizes, dated)
        draw = binding.source.points(arrivals, place)
        paths = JumpPaths(self.line, self.horizon)

        def step() -> None:
            paths.points = draw()

        binding.steps.append(step)
        return paths

    def ingredients(self, place: int) -> dict[str, Ingredient]:
        return {self.sizes_field: Ingredient(self.sizes, place, self.rate, self.horizon)}

    def summands(self, reader: Node, weights: Floats, is_shaped: bool) -> Summands | None:
        (start, slope, sign), weight = self.line, float(weights[0])
        return {
            "path_final": Summands(sign * weights, weight * (start + slope * self.horizon)),
            "path_count": Summands(0 * weights, per_point=weight),
            "path_jumps": Summands(weights),
        }.get(reader.op)

    def ascent(self, reader: Node) -> Ascent | None:
        """Between jumps the path must move away from the extreme, so that a jump sets it."""
        sign = _EXTREMES.get(reader.op)
        start, slope, way = map(float, self.line)
        if not (sign and self.gaps) or sign * slope > 0:
            return None
        jump = Part(self.sizes_field, self.sizes, sign * way)
        return Ascent(
            jump, Part("interarrival", self.gaps, sign * slope), start, sign, self.horizon
        )

    def sample_in(self, value: JumpPaths, lane: int) -> Any:
        offsets, dates, sizes = value.points
        own = slice(offsets[lane], offsets[lane + 1])
        return {"times": dates[own].tolist(), "jumps": sizes[own].tolist()}


@entry_for.register
def _jump_process(spec: jumps.JumpProcess) -> JumpProcess:
    sizes, rate = law_for(spec.sizes, spec.sizes_field), float(spec.rate or 0)
    gaps: Law | None = Exponential(1 / rate) if rate else None
    if (interarrival := getattr(spec, "interarrival", None)) is not None:
        gaps = duration_law(interarrival, "interarrival")
        if spec.horizon:
            raise InvalidJob.at("interarrival", "needs a surplus without `horizon`; give `rate`")
    horizon = float(spec.horizon or math.inf)
    return JumpProcess(rate, horizon, sizes, spec.sizes_field, spec.line, gaps)
