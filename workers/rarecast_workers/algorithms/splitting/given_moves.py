"""MCMC moves of what a chain's paths are given, such as an uncertain rate, between two levels.

Restarts alone only choose among the values drawn at the start, so they miss an event that a rare
value drives. So each path's givens get a pCN move, and the path is replayed under the new ones:

    by the same uniforms   accepted if it still reaches the level
    by the same moves      also with Metropolis's ratio of those moves' probabilities

In continuous time the first way keeps each wait's exponential variate, and the second keeps the
wait itself, whose density joins the ratio.

Past the steps that are on record, a replay draws afresh. Either way the law of a path and its
givens, given the level, stays as it is, so splitting stays unbiased. The first way lets givens rise
that help the path, and the second lets a lucky path become an ordinary one. Both are local: they
find no rare atom of a given, and mix slowly on paths of thousands of steps.
"""

import numpy as np

from rarecast_workers.algorithms.model_chain import ModelChain
from rarecast_workers.noise import Noise, NoiseLayout, PcnProposal
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, kernel
from rarecast_workers.processes.capabilities.markov import COUNT, WAIT, Pick
from rarecast_workers.streams import Stream

SWEEPS = ((False, 0.95), (True, 0.9))
"""Whether each replay keeps the moves, and its correlation. At four standard deviations, where
givens seldom get by themselves, steps of this length are still often accepted."""

# 24 MB for the paths of an ordinary replicate.
_MOST_STEPS_ON_RECORD = 1024
# A step's record: the move, and where its share of the unit interval begins, and that share. In
# continuous time also the wait, and the total rate at which that was drawn.
_MOVE, _BELOW, _CHANCE, _WAIT, _RATE = range(5)


class Past:
    """How some paths came about: the noise of their givens, and a record of each step."""

    def __init__(self, layout: NoiseLayout, lanes: int, is_timed: bool) -> None:
        self.noise = Noise(layout, lanes)
        self.steps = np.zeros((lanes, 1, 1 + (_RATE if is_timed else _CHANCE)))

    def make_room(self, steps: int) -> None:
        room = self.steps.shape[1]
        if room < min(steps, _MOST_STEPS_ON_RECORD):
            more = min(max(steps, 2 * room), _MOST_STEPS_ON_RECORD) - room
            self.steps = np.pad(self.steps, ((0, 0), (0, more), (0, 0)))

    def copy_lanes(self, source: "Past", counts: Floats, origins: Ints, targets: Ints) -> None:
        """Overwrites the lanes `targets`. The source's paths have made `counts` moves."""
        self.noise.copy_lanes(source.noise, origins, targets)
        self.make_room(source.steps.shape[1])
        _copy_steps(source.steps, counts, origins, self.steps, targets)


class GivenMoves:
    """Draws and moves the givens of some paths.

    It appends two rows to them: their lanes, and their steps. A last step whose wait passes the
    horizon makes no move, and yet must be replayed, since that wait is known to be long.
    """

    def __init__(self, chain: ModelChain, stream: Stream, lanes: int) -> None:
        assert chain.at_the_start
        self._layout = chain.at_the_start.layout
        self._is_timed = bool(chain.process.dynamics and chain.process.dynamics.is_timed)
        self._lane_row, self._step_row = chain.rows, chain.rows + 1
        self._stream = stream
        self._source = PcnProposal(stream, lanes, self._layout)
        self._start = chain.starter(self._source)
        self._lanes = np.arange(lanes)
        self.past, self._proposed = self.empty_past(), self.empty_past()
        # The source moves the one noise into the other. It may have put first states in its own.
        self.past.noise, self._proposed.noise = self._source.current, self._source.proposal
        self._log_ratios = np.zeros(lanes)

    def empty_past(self) -> Past:
        return Past(self._layout, self._lanes.size, self._is_timed)

    def proposed_paths(self, correlation: float) -> Floats:
        """Paths at their start, whose givens are a pCN move of the present ones."""
        self._source.correlation = correlation
        self._log_ratios.fill(0)
        return np.vstack([self._start(), self._lanes, np.zeros(self._lanes.size)])

    def recording(self, paths: Floats) -> Pick:
        """What notes the further steps of the present paths, and overrules none."""
        paths[self._lane_row] = self._lanes
        return self._pick(self.past, np.zeros(self._lanes.size), keeps_moves=False)

    def replaying(self, present: Floats, keeps_moves: bool) -> Pick:
        """What takes the proposed paths through the steps that the present ones have taken."""
        on_record = np.minimum(present[self._step_row], _MOST_STEPS_ON_RECORD)
        return self._pick(self._proposed, on_record, keeps_moves)

    def accepted(self, paths: Floats, is_inside: Flags) -> Ints:
        """The lanes that take their proposed path, whose past this also takes."""
        uniforms = self._stream.uniform(np.empty(is_inside.size))
        lanes = np.flatnonzero(is_inside & (uniforms < np.exp(np.minimum(self._log_ratios, 0))))
        self.past.copy_lanes(self._proposed, paths[COUNT], lanes, lanes)
        return lanes

    def _pick(self, record: Past, replayed: Floats, keeps_moves: bool) -> Pick:
        def pick(paths: Floats, weights: Floats, chosen: Ints) -> Ints:
            counts, lanes = paths[self._step_row], paths[self._lane_row]
            waits = paths[WAIT] if self._is_timed else np.empty(0)
            record.make_room(int(counts.max()) + 1)
            if record is not self.past:
                uniforms = (
                    np.empty(0) if keeps_moves else self._stream.uniform(np.empty(lanes.size))
                )
                old, ratios = self.past.steps, self._log_ratios
                _replay(old, replayed, counts, lanes, weights, uniforms, chosen, waits, ratios)
            _note(record.steps, counts, lanes, weights, chosen, waits)
            counts += 1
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
    waits: Floats,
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
        if waits.size:
            wait, rate = old[lane, step, _WAIT], old[lane, step, _RATE]
            # A state with no move draws nothing, so there is nothing to keep.
            if wait == np.inf or waits[column] == np.inf:
                continue
            if uniforms.size:
                waits[column] = wait * rate / total
            else:
                waits[column] = wait
                log_ratios[lane] += np.log(total / rate) - (total - rate) * wait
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
def _note(
    steps: Floats, counts: Floats, lanes: Floats, weights: Floats, chosen: Ints, waits: Floats
) -> None:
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
            if waits.size:
                steps[lane, step, _WAIT], steps[lane, step, _RATE] = waits[column], total


@kernel
def _copy_steps(source: Floats, counts: Floats, origins: Ints, out: Floats, targets: Ints) -> None:
    for i in range(origins.size):
        # A path whose givens were not valid has a count of NaN, and no steps. Another may have
        # taken one step more than it has made moves.
        step = 0
        while step <= counts[origins[i]] and step < source.shape[1]:
            for part in range(source.shape[2]):
                out[targets[i], step, part] = source[origins[i], step, part]
            step += 1
