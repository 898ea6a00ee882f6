"""`MarkovProcess` is all that restarts and twists need: a process that is no `Chain` gets them.

A job can name only the catalogue's types, so the new process stands in for a `markov_chain`.
"""

import numpy as np
import pytest

import rarecast
from rarecast_spec.catalogue.processes.chains import MarkovChain
from rarecast_spec.parsing.local import local_scope
from rarecast_workers.processes import RandomEntry, Randomness, entry_for
from rarecast_workers.processes.capabilities.markov import COST, COUNT, STOPPED, StateFormula
from rarecast_workers.processes.markov.moves import Stepper
from tests.exact import assert_close, gamblers_ruin, job, law

TOP = 12
POSITION = COST + 1
# The job's own chain has the odds 1 to 2, so an answer shows which of the two was run.
UP, DOWN = 1.0, 3.0
REACHES_THE_TOP = (DOWN - 1) / (DOWN**TOP - 1)


class Ruin(RandomEntry):
    """A walk from 1 that stops at 0 or at the top. It keeps its position and nothing else."""

    moves = 2
    numbers_per_sample = 4
    state_rows = slice(POSITION, POSITION + 1)
    move_targets = dynamics = None

    def __init__(self):
        self._scope = local_scope()
        self.state_variables = [self._scope.declare("n")]

    def state_formula(self, formula):
        return StateFormula(self._scope.read(str(formula)), {})

    def reading(self, readers):
        return self

    def row_of(self, reader):
        return {"count": COUNT, "final.n": POSITION}[reader.functional.name]

    def new_paths(self, inputs):
        paths = np.zeros((POSITION + 1, inputs.shape[1]))
        paths[POSITION] = 1
        return paths

    def stepper(self, stream):
        return RuinStepper(stream, most_steps=10_000)

    def randomness(self, readers):
        return Randomness.STOPPING_TIME

    def claim(self, layout):
        return None

    def bind(self, binding, place, readers):
        stepper = self.stepper(binding.source.stream)
        paths = self.new_paths(np.empty((0, binding.source.lanes)))

        def step():
            paths[:] = self.new_paths(np.empty((0, 1)))
            binding.cut_short += stepper.run(paths)

        binding.steps.append(step)
        return {reader.functional: paths[self.row_of(reader)][None] for reader in readers}


class RuinStepper(Stepper):
    def options(self, paths):
        weights = np.repeat([[UP], [DOWN]], paths.shape[1], axis=1)
        return weights, np.array([paths[POSITION] + 1, paths[POSITION] - 1])

    def move(self, paths, targets, chosen):
        paths[POSITION] = targets[chosen, np.arange(chosen.size)]
        paths[COUNT] += 1
        paths[STOPPED] = np.isin(paths[POSITION], (0, TOP))

    def ahead(self, paths, targets, moves):
        after = np.tile(paths, moves)
        self.move(after, targets.reshape(1, -1), np.zeros(targets.size, dtype=int))
        return after

    def describe(self, paths, lane):
        return f"n = {paths[POSITION, lane]:g}"


@pytest.fixture(autouse=True)
def ruin_for_every_chain():
    built_in = entry_for.dispatch(MarkovChain)
    entry_for.register(MarkovChain, lambda spec, inputs: Ruin())
    yield
    entry_for.register(MarkovChain, built_in)


def estimate(question, method):
    return rarecast.estimate(job(gamblers_ruin(TOP), question, method, relative_error=0.03))


def test_crude_sampling_gives_the_mean_duration():
    drift = (UP - DOWN) / (UP + DOWN)
    # Wald's identity.
    exact = (TOP * REACHES_THE_TOP - 1) / drift
    assert_close(estimate({"mean": "count(C)"}, "crude"), exact, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        law("splitting"),
        law("splitting", score="n"),
        law("zero_variance", approximation="2.8^(n - 12)"),
        law("importance", proposal={"C": {"weights": [3, 1]}}),
    ],
    ids=lambda method: ", ".join([method["type"], *list(method)[1:]]),
)
def test_a_method_for_chains_finds_the_rare_escape(method):
    result = estimate({"probability": f"final(C.n) >= {TOP}"}, method)
    assert_close(result, REACHES_THE_TOP, 0.03)
