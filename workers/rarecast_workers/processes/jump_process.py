"""Poisson, compound Poisson and surplus processes, exact in continuous time."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from rarecast_spec import processes
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.noise import Arrivals, NoiseLayout
from rarecast_workers.processes.entry import Binding, RandomEntry, entry_for
from rarecast_workers.processes.jump_paths import JumpPaths

_BLIND_TO_DATES = {"path_final", "path_count"}


@dataclass(frozen=True)
class JumpProcess(RandomEntry):
    rate: float
    horizon: float
    sizes: Law
    line: processes.Line

    @property
    def numbers(self) -> float:
        return 2 + 2 * self.rate * self.horizon

    def claim(self, layout: NoiseLayout) -> int:
        return layout.claim_list()

    def bind(self, binding: Binding, place: int, readers: Collection[str]) -> JumpPaths:
        dated = not _BLIND_TO_DATES.issuperset(readers)
        arrivals = Arrivals(self.rate, self.horizon, self.sizes, dated)
        draw = binding.source.points(arrivals, place)
        paths = JumpPaths(self.line, self.horizon)

        def step() -> None:
            paths.points = draw()

        binding.steps.append(step)
        return paths

    def sample_in(self, value: JumpPaths, lane: int) -> Any:
        offsets, dates, sizes = value.points
        own = slice(offsets[lane], offsets[lane + 1])
        return {"times": dates[own].tolist(), "jumps": sizes[own].tolist()}


@entry_for.register
def _jump_process(spec: processes.JumpProcess) -> JumpProcess:
    sizes = law_for(spec.sizes, spec.sizes_field)
    return JumpProcess(float(spec.rate), float(spec.horizon), sizes, spec.line)
