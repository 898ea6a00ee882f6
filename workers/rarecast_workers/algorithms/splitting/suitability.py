"""Which problems can be split, and by which kernel."""

from rarecast_workers.algorithms.proposals import markov
from rarecast_workers.algorithms.splitting.levels import LevelSettings
from rarecast_workers.algorithms.splitting.particle_system import Kernel
from rarecast_workers.algorithms.splitting.path_restarts import RestartKernel
from rarecast_workers.algorithms.splitting.pcn_moves import PcnKernel
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.suitability import Unsuited, require_at_most

NOTHING_FIXED = LevelSettings()


def kernel_for(problem: Problem, settings: LevelSettings = NOTHING_FIXED) -> Kernel:
    """Restarts if the problem has one Markov process, and otherwise pCN moves."""
    if markov.chain_in(problem):
        return RestartKernel(settings.state_score)
    # Given thresholds are in the units of one score, which is the condition's if there is one.
    return PcnKernel(stops_at_condition=bool(settings.thresholds))


def require_splittable(problem: Problem, settings: LevelSettings = NOTHING_FIXED) -> None:
    """Raises `Unsuited` unless a kernel can move the model, and has a score to climb."""
    kernel = kernel_for(problem, settings)
    if kernel.is_mcmc:
        require_at_most(Randomness.VARIABLE_DIMENSION, problem)
        if not problem.estimand.importance_function:
            raise Unsuited("it needs an event to approach level by level, and this mean has none")
    else:
        require_at_most(Randomness.STOPPING_TIME, problem)
        kernel.score(problem)
