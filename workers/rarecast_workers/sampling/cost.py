"""The cost model. Work is counted in nanoseconds from the model's graph, and is never timed.

So every choice that rests on it repeats, whatever the machine and its load. The cost of a user's
function is unknown and may dwarf all else, so with one only the number of evaluations counts.
A simulator declares its cost, and that sizes whatever the answer does not strictly need.
"""

import math

from rarecast_workers.model import Problem
from rarecast_workers.sampling.plan import Budget
from rarecast_workers.sampling.stopping import StopRule

# A splitting pilot takes about 10,000 samples a level, so below this it would take most of them.
_LEAST_AMPLE_BUDGET = 200_000
# A task costs the scheduler about 2 ms, so a pilot's chunk should take longer than that.
_NANOSECONDS_A_PILOT_CHUNK = 5e6
# A pilot waits for each stage to end, so more chunks would mostly add overhead.
_MOST_PILOT_CHUNKS = 16
# A user's function is called on arrays, and should get a few rows at least.
_FEWEST_SAMPLES_A_CALL = 8
# A surrogate takes some seconds of arithmetic, and saves some thousands of calls.
_SECONDS_OF_A_COSTLY_SAMPLE = 1e-3
# A fallback, a check or a wait for a hit may take this long in calls: what a user will sit through.
_SECONDS_TO_SPARE = 2.0
# However slow its calls, it gets these, which see an event of 1 in 100 ten times.
_FEWEST_SPARE_SAMPLES = 1000
# A good proposal has about this relative variance at most, so a check can match the job's error.
_VARIANCE_OF_A_CHECK = 10


def is_expensive(problem: Problem, budget: Budget) -> bool:
    """Whether few evaluations can be afforded, so that a pilot must be frugal with them."""
    return problem.main.calls_user_function or budget.samples < _LEAST_AMPLE_BUDGET


def has_costly_calls(problem: Problem) -> bool:
    """Whether a sample's calls are declared to take longer than a surrogate's arithmetic saves."""
    return _declared_seconds(problem) >= _SECONDS_OF_A_COSTLY_SAMPLE


def spare_samples(problem: Problem, usual: float) -> float:
    """The samples of work beside the main run, for which a quick formula gets the `usual` many."""
    seconds = _declared_seconds(problem)
    if not seconds:
        return usual
    error = StopRule.of(problem.job).relative_error or math.inf
    most = max(_SECONDS_TO_SPARE / seconds, _FEWEST_SPARE_SAMPLES, _VARIANCE_OF_A_CHECK / error**2)
    return math.floor(min(usual, most))


def _declared_seconds(problem: Problem) -> float:
    return sum(each.seconds for each in problem.main.simulators)


def cost_per_sample(problem: Problem, budget: Budget, counted: float) -> float:
    """What a sample of a method costs, given the nanoseconds `counted` for it.

    Where only the number of samples is scarce, a method's own overhead is free.
    """
    only_samples_end_it = (
        budget.samples < math.inf and not StopRule.of(problem.job).asks_for_precision
    )
    if problem.main.calls_user_function or only_samples_end_it:
        return problem.main.cost
    return counted


def fixed_cost(problem: Problem, nanoseconds: float) -> float:
    """What some arithmetic costs beside the samples: nothing, if they call a user's function."""
    return 0.0 if problem.main.calls_user_function else nanoseconds


def chunks_for(problem: Problem, samples: int) -> int:
    """Into how many chunks a pilot's stage is cut: enough to spread slow work over a cluster."""
    if problem.main.simulators:
        # It is the calls that are spread, and a larger block has more to run side by side.
        return 1
    if problem.main.calls_user_function:
        return max(min(_MOST_PILOT_CHUNKS, samples // _FEWEST_SAMPLES_A_CALL), 1)
    wanted = math.ceil(samples * problem.main.cost / _NANOSECONDS_A_PILOT_CHUNK)
    return min(wanted, _MOST_PILOT_CHUNKS, samples)
