"""MCMC moves of what a chain's paths are given, such as an uncertain rate, between two levels.

Restarts alone only choose among the values drawn at the start, so they miss an event that a rare
value drives. So each path's givens get a pCN move, and the path is replayed under the new ones:

    by the same uniforms   accepted if it still reaches the level
    by the same moves      also with Metropolis's ratio of those moves' probabilities

Past the steps that are on record, a replay draws afresh. Either way the law of a path and its
givens, given the level, stays as it is, so splitting stays unbiased. The first way lets givens rise
that help the path, and the second lets a lucky path become an ordinary one. Both are local: they
find no rare atom of a given, and mix slowly on paths of thousands of steps.
"""

import numpy as np

from rarecast_workers.algorithms.model_chain import ModelChain
from rarecast_workers.noise import Noise, NoiseLayout, PcnProposal
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, kernel
from rarecast_workers.processes.capabilities.markov import COUNT, Pick
from rarecast_workers.streams import Stream

SWEEPS = ((False, 0.95), (True, 0.9))
"""Whether each replay keeps the moves, and its correlation. At four standard deviations, where
givens seldom get by themselves, steps of this length are still often accepted."""

# 24 MB for the paths of an ordinary replicate.
_MOST_STEPS_ON_RECORD = 1024
# A step's record: the move, and where its share of the unit interval begins, and that share.
_MOVE, _BELOW, _CHANCE = range(3)


class Past:
    """How some paths came about: the noise of their givens, and a record of each step."""

    def __init__(self, layout: NoiseLayout, lanes: int) -> None:
        self.noise = Noise(layout, lanes)
        self.steps = np.zeros((lanes, 1, 3))

    def make_room(self, steps: int) -> None:
        room = self.steps.shape[1]
        if room < min(steps, _MOST_STEPS_ON_RECORD):
            more = min(max(steps, 2 * room), _MOST_STEPS_ON_RECORD) - room
            self.steps = np.pad(self.steps, ((0, 0), (0, more), (0, 0)))

    def copy_lanes(self, source: "Past", counts: Floats, origins: Ints, targets: Ints) -> None:
        """Overwrites the lanes `targets`. The source's paths have taken `counts` steps."""
        self.noise.copy_lanes(source.noise, origins, targets)
        self.make_room(source.steps.shape[1])
        _copy_steps(source.steps, counts, origins, self.steps, targets)


class GivenMoves:
    """Draws and moves the givens of some paths, to which it appends a row of their lanes."""

    def __init__(self, chain: ModelChain, stream: Stream, lanes: int) -> None:
        assert chain.at_the_start
        self.layout = chain.at_the_start.layout
        self._lane_row = chain.rows
        self._stream = stream
        self._source = PcnProposal(stream, lanes, self.layout)
        self._start = chain.starter(self._source)
        self._lanes = np.arange(lanes)
        self.past = Past(self.layout, lanes)
        self._proposed = Past(self.layout, lanes)
        # The source moves the one noise into the other. It may have put first states in its own.
        self.past.noise, self._proposed.noise = self._source.current, self._source.proposal
        self._log_ratios = np.zeros(lanes)

    def proposed_paths(self, correlation: float) -> Floats:
        """Paths at their start, whose givens are a pCN move of the present ones."""
        self._source.correlation = correlation
        self._log_ratios.fill(0)
        return np.vstack([self._start(), self._lanes])

    def recording(self, paths: Floats) -> Pick:
        """What notes the further steps of the present paths, and overrules none."""
        paths[self._lane_row] = self._lanes
        return self._pick(self.past, np.zeros(self._lanes.size), keeps_moves=False)

    def replaying(self, counts: Floats, keeps_moves: bool) -> Pick:
        """What takes the proposed paths through the steps that the present ones have taken."""
        return self._pick(self._proposed, np.fmin(counts, _MOST_STEPS_ON_RECORD), keeps_moves)

    def accepted(self, paths: Floats, is_inside: Flags) -> Ints:
        """The lanes that take their proposed path, whose past this also takes."""
        uniforms = self._stream.uniform(np.empty(is_inside.size))
        lanes = np.flatnonzero(is_inside & (uniforms < np.exp(np.minimum(self._log_ratios, 0))))
        self.past.copy_lanes(self._proposed, paths[COUNT], lanes, lanes)
        return lanes

    def _pick(self, record: Past, replayed: Floats, keeps_moves: bool) -> Pick:
        def pick(paths: Floats, weights: Floats, chosen: Ints) -> Ints:
            counts, lanes = paths[COUNT], paths[self._lane_row]
            record.make_room(int(counts.max()) + 1)
            if record is not self.past:
                uniforms = (
                    np.empty(0) if keeps_moves else self._stream.uniform(np.empty(lanes.size))
                )
                old = self.past.steps
                _replay(old, replayed, counts, lanes, weights, uniforms, chosen, self._log_ratios)
            _note(record.steps, counts, lanes, weights, chosen)
            return chosen

        return pick


@kernel
def _replay(
    old: Floats,
    replayed: Floats,
    counts: Floats,
    lanes: Floats,
    weights: Floats,
    uniforms: Floats,
    chosen: Ints,
    log_ratios: Floats,
) -> None:
    """Overrules `chosen` where a step is on record: by its move or, given uniforms, its share."""
    for column in range(chosen.size):
        lane, step = int(lanes[column]), int(counts[column])
        if step >= replayed[lane]:
            continue
        total = 0.0
        for move in range(len(weights)):
            total += weights[move, column]
        if uniforms.size:
            # Given its move, the uniform that chose it is uniform on that move's share.
            point = old[lane, step, _BELOW] + uniforms[column] * old[lane, step, _CHANCE]
            below = 0.0
            for move in range(len(weights)):
                if below <= point * total and weights[move, column] > 0:
                    chosen[column] = move
                below += weights[move, column]
        else:
            move = int(old[lane, step, _MOVE])
            log_ratios[lane] += np.log(weights[move, column] / total / old[lane, step, _CHANCE])
            # A path that cannot take the move is rejected, and must not reach a state by it.
            chosen[column] = move if weights[move, column] > 0 else chosen[column]


@kernel
def _note(steps: Floats, counts: Floats, lanes: Floats, weights: Floats, chosen: Ints) -> None:
    for column in range(chosen.size):
        lane, step = int(lanes[column]), int(counts[column])
        if step < steps.shape[1]:
            below = total = 0.0
            for move in range(len(weights)):
                below += weights[move, column] * (move < chosen[column])
                total += weights[move, column]
            steps[lane, step, _MOVE] = chosen[column]
            steps[lane, step, _BELOW] = below / total
            steps[lane, step, _CHANCE] = weights[chosen[column], column] / total


@kernel
def _copy_steps(source: Floats, counts: Floats, origins: Ints, out: Floats, targets: Ints) -> None:
    for i in range(origins.size):
        # A path whose givens were not valid has a count of NaN, and no steps.
        step = 0
        while step < counts[origins[i]] and step < source.shape[1]:
            for part in range(source.shape[2]):
                out[targets[i], step, part] = source[origins[i], step, part]
            step += 1
