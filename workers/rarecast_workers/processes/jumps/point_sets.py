"""Processes made from the jumps of others, and Poisson points in space. All are exact."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarecast_spec import limits
from rarecast_spec.catalogue.processes import drawn_jumps, jumps
from rarecast_spec.catalogue.validity import are_valid
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families import counts
from rarecast_workers.distributions.families.elementary import UNIT_UNIFORM
from rarecast_workers.noise import NoiseLayout, Points
from rarecast_workers.noise.sequences import UNIT_GAPS
from rarecast_workers.numerics.compiled import Floats, Ints, aligned
from rarecast_workers.processes.entry import (
    Binding,
    Probe,
    RandomEntry,
    Randomness,
    Readers,
    entry_for,
    functional_of,
)
from rarecast_workers.processes.jumps.jump_paths import JumpPaths, lanes_with_nan, spoiled
from rarecast_workers.processes.jumps.poisson_sampling import kept_offsets

# The jumps are counted with the entries that they come from, so this is only a nominal share.
_NOMINAL_NUMBERS = 8


class _FromOthers(RandomEntry):
    """A jump process whose jumps are taken from its inputs."""

    @property
    def numbers_per_sample(self) -> float:
        return _NOMINAL_NUMBERS

    def sample_in(self, value: JumpPaths, lane: int) -> Any:
        return value.sample(lane)

    def figures_in(self, value: JumpPaths) -> dict[str, Floats]:
        return value.figures()


class Superposition(_FromOthers):
    """The sum of some jump processes, with all their jumps merged in order of time."""

    def claim(self, layout: NoiseLayout) -> None:
        return None

    def bind(self, binding: Binding, place: None, readers: Readers) -> JumpPaths:
        parts: list[JumpPaths] = binding.inputs
        starts, slopes = np.empty((2, binding.source.lanes))
        paths = JumpPaths(starts, slopes, 1.0, parts[0].ends)
        all_lanes = np.arange(binding.source.lanes)

        def step() -> None:
            paths.starts[:] = sum(p.starts for p in parts)
            paths.slopes[:] = sum(p.slopes for p in parts)
            lanes = np.concatenate([np.repeat(all_lanes, np.diff(p.points.offsets)) for p in parts])
            arrival_times = np.concatenate([p.points.arrival_times for p in parts])
            sizes = np.concatenate([p.sign * p.points.sizes for p in parts])
            order = np.lexsort((arrival_times, lanes))
            offsets = np.sum([p.points.offsets for p in parts], axis=0)
            paths.points = Points(offsets, arrival_times[order], sizes[order])

        binding.steps.append(step)
        return paths


@dataclass(frozen=True)
class Resized(_FromOthers):
    """Another jump process, with the sizes that a formula gives to its jumps."""

    spec: drawn_jumps.Resized

    def claim(self, layout: NoiseLayout) -> None:
        return None

    def bind(self, binding: Binding, place: None, readers: Readers) -> JumpPaths:
        whole, given, *rows = binding.inputs
        parameters = {at: row[0] for at, row in zip(self.spec.varying, rows, strict=True)}
        paths = whole.on_the_same_lines()

        def step() -> None:
            offsets, arrival_times, noise = whole.points
            # A fixed number of sizes has a column a lane. Its `noise` is 1, or NaN if invalid.
            sizes = given.T.ravel() * noise if isinstance(given, np.ndarray) else given.values
            is_invalid = lanes_with_nan(offsets, sizes) | ~are_valid(self.spec, parameters)
            paths.points = spoiled(Points(offsets, arrival_times, sizes), is_invalid)

        binding.steps.append(step)
        return paths


@dataclass(frozen=True)
class Thinned(_FromOthers):
    """Another jump process, each of whose jumps is kept with probability `keep`."""

    keep: float | None
    """None if its second input gives it."""

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.VARIABLE_DIMENSION

    def claim(self, layout: NoiseLayout) -> int:
        return layout.claim_list()

    def bind(self, binding: Binding, place: int, readers: Readers) -> JumpPaths:
        whole, *drawn = binding.inputs
        paths = whole.on_the_same_lines()
        read = binding.source.tape(UNIT_GAPS, UNIT_UNIFORM, place)

        def step() -> None:
            offsets, arrival_times, sizes = whole.points
            counts = np.diff(offsets)
            is_invalid = lanes_with_nan(offsets, sizes)
            keep: Any = self.keep
            if keep is None:
                keep, is_invalid = (
                    np.repeat(drawn[0][0], counts),
                    is_invalid | np.isnan(drawn[0][0]),
                )
            kept = read(counts.astype(float)).sizes < keep
            points = Points(kept_offsets(offsets, kept), arrival_times[kept], sizes[kept])
            paths.points = spoiled(points, is_invalid)

        binding.steps.append(step)
        return paths


class _Pattern(dict[object, Floats]):
    """The counts that are read, and the points of all lanes end to end, a row a point."""

    offsets: Ints
    points: Floats


@dataclass(frozen=True)
class SpatialPoisson(RandomEntry):
    """A Poisson number of points, each uniform in the box."""

    count: Law | Node
    """The law of that number or, if the rate is drawn, the input that gives it."""
    expected: float
    box: Floats

    @property
    def numbers_per_sample(self) -> float:
        # Each coordinate is a gap and a uniform on the tape, and its value in the box.
        return 2 + 3 * self.expected * len(self.box)

    @property
    def expected_points(self) -> float:
        return self.expected

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.VARIABLE_DIMENSION

    def sized_by(self, probe: Probe) -> "SpatialPoisson":
        if not isinstance(self.count, Node):
            return self
        expected = float(np.nan_to_num(probe(self.count, 1.0)).mean())
        if expected > limits.EXPECTED_JUMPS:
            raise InvalidJob.at(
                "rate", f"expects over {limits.EXPECTED_JUMPS:,} points a sample; shrink the `box`"
            )
        return replace(self, expected=expected)

    def claim(self, layout: NoiseLayout) -> tuple[slice, int]:
        return layout.claim_normals(0 if isinstance(self.count, Node) else 1), layout.claim_list()

    def bind(self, binding: Binding, place: tuple[slice, int], readers: Readers) -> _Pattern:
        source = binding.source
        axes = len(self.box)
        is_given = isinstance(self.count, Node)
        count: Any = self.count
        (number,) = binding.inputs[0] if is_given else binding.variates(count, place[0])
        read = source.tape(UNIT_GAPS, UNIT_UNIFORM, place[1])
        pattern = _Pattern({reader.functional: aligned((1, source.lanes)) for reader in readers})

        def step() -> None:
            offsets, _, uniforms = read(np.nan_to_num(number) * axes)
            pattern.offsets = offsets // axes
            pattern.points = self.box[:, 0] + np.ptp(self.box, axis=1) * uniforms.reshape(-1, axes)
            for reader in readers:
                lows, highs = np.reshape(functional_of(reader).argument or self.box, (-1, 2)).T
                inside = np.all((lows <= pattern.points) & (pattern.points <= highs), axis=1)
                counts = np.diff(kept_offsets(pattern.offsets, inside))
                pattern[reader.functional][0] = np.where(np.isnan(number), np.nan, counts)

        binding.steps.append(step)
        return pattern

    def sample_in(self, value: _Pattern, lane: int) -> Any:
        return {"points": value.points[value.offsets[lane] : value.offsets[lane + 1]].tolist()}

    def figures_in(self, value: _Pattern) -> dict[str, Floats]:
        return {"count": np.diff(value.offsets).astype(float)}


@entry_for.register
def _superposition(spec: jumps.Superposition, inputs: Sequence[Node]) -> Superposition:
    return Superposition()


@entry_for.register
def _resized(spec: drawn_jumps.Resized, inputs: Sequence[Node]) -> Resized:
    return Resized(spec)


@entry_for.register
def _thinned(spec: jumps.Thinned, inputs: Sequence[Node]) -> Thinned:
    return Thinned(None if spec.varying else float(spec.keep))


@entry_for.register
def _spatial(spec: jumps.SpatialPoisson, inputs: Sequence[Node]) -> SpatialPoisson:
    box = np.array(spec.box, float)
    if inputs:
        return SpatialPoisson(inputs[0], 0.0, box)
    expected = spec.rate * spec.volume
    return SpatialPoisson(counts.poisson(expected), expected, box)
