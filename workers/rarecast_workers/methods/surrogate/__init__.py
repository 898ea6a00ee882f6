"""`surrogate`: a learned model chooses where to sample, and only true calls make the estimate.

    targets                           the formulas to learn, and the regions to fill
    coordinates                       how a point may be read
    gaussian_process, regression      what is learnt of one formula
    belief                            how surely a point lies in each region
    pool, survey                      where those are, by cheap draws
    reach, calls                      which points are worth a call, and the calls
    gradients, leads                  what slopes show, in many variables or at an odd call
    failed_calls                      whether a failure far out may be passed over
    study, learning                   the pilot
    sampler, estimator                the main stage

The estimate is a mean of independent weighted calls, after Dubourg, Sudret and Deheeger's (2013)
metamodel importance sampling. For any frozen surrogate it is unbiased, but for a ten-thousandth of
the answer that lies out of reach. Starting again when a heavy weight shows biases it slightly low.
It fails, with no warning, if a region shows in none of its calls and nothing slopes toward it.
"""

from rarecast_spec.job import methods
from rarecast_workers.distributions.rare_tails import rare_tails
from rarecast_workers.methods.surrogate import estimator
from rarecast_workers.methods.surrogate.learning import fewest_calls
from rarecast_workers.methods.surrogate.targets import Goal
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import FixedDraws
from rarecast_workers.sampling.cost import has_costly_calls
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Pilot, Plan, at_once
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.suitability import GaveUp, Unsuited, require_at_most

# One gradient then takes as many calls as a whole run of another method.
_MOST_DIMENSIONS = 2000


def _check(spec: methods.Surrogate, problem: Problem) -> None:
    require_at_most(Randomness.NORMALS, problem)
    if not 0 < problem.main.layout.normals <= _MOST_DIMENSIONS:
        raise Unsuited(f"it needs from 1 to {_MOST_DIMENSIONS:,} random variables")
    inputs = [each for each in problem.main.iid_inputs if isinstance(each, FixedDraws)]
    rare = sum(each.count for each in inputs if rare_tails(each.law))
    if rare + len(problem.main.naming.flags) > 1:
        raise Unsuited("it could miss several rare discrete causes that act together")
    Goal.of(problem)


def _plan(spec: methods.Surrogate, problem: Problem, budget: Budget) -> Plan:
    if budget.samples < fewest_calls(problem):
        raise GaveUp(f"it needs {fewest_calls(problem):,} calls at least")
    return (yield from estimator.plan(problem, budget))


def _pilot(selection: Selection) -> Pilot[Offer]:
    """If it learns the region it wins outright, as another's pilot would cost more than its run."""
    frozen = yield from _plan(methods.Surrogate(), selection.problem, selection.budget)
    reason = "Calls are costly, and a surrogate learnt where the answer lies"
    return Offer(lambda: at_once(frozen), reason, float("inf"), 0.0, is_measured=False)


METHOD = Method(
    methods.Surrogate,
    _check,
    _plan,
    candidates=[
        Candidate(
            Approach.SURROGATE,
            lambda selection: 0.0 if has_costly_calls(selection.problem) else None,
            _pilot,
        )
    ],
)
