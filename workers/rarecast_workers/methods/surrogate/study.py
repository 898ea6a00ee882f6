"""One round of a surrogate's arithmetic: fit to the calls so far, and choose the next."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rarecast_workers.methods.surrogate.belief import Belief
from rarecast_workers.methods.surrogate.calls import Calls
from rarecast_workers.methods.surrogate.coordinates import Quantiles
from rarecast_workers.methods.surrogate.gradients import basis_of
from rarecast_workers.methods.surrogate.leads import Lead, deepest_call, strongest_lead
from rarecast_workers.methods.surrogate.reach import Reach, farthest_apart
from rarecast_workers.methods.surrogate.sampler import SurrogateSampler
from rarecast_workers.methods.surrogate.survey import Survey
from rarecast_workers.methods.surrogate.targets import Goal
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats

# A batch is spread out among this many times as many doubtful points.
_CANDIDATES_A_CALL = 4
# One call in four is chosen as if the error bars were this many times as wide, to try far places.
_BOLDNESS, _CALLS_TO_A_BOLD_ONE = 2.5, 4
# An early belief may put the answer absurdly far out, so the reach grows by this much a round.
_FASTEST_FALL = 1e-3
_LEAST_PROBABILITY = 1e-30
# A target that seems to be known exactly keeps this claim on a batch.
_LEAST_NEED = 1e-3


@dataclass(frozen=True)
class Knowledge:
    """All that a surrogate has found out. Each round's random numbers follow from its `seed`."""

    calls: Calls
    reach: Reach
    seed: int
    belief: Belief | None = None
    doubts: list[float] = field(default_factory=list)
    """For each formula, how many times too small its error bars were for the last batch."""
    lasting_doubt: float = 1.0
    """The least factor on every error bar, since a belief that seemed good was wrong."""
    gradients: Floats | None = None
    """The unit vectors, as rows, of a gradient start."""
    searched_for: float = 1.0
    """The probability of the answer for which other regions were sought."""
    followed: tuple[int, ...] = ()
    """The places of the calls that were followed as leads."""

    @property
    def basis(self) -> Floats | None:
        return None if self.gradients is None else basis_of(self.gradients)


@dataclass(frozen=True)
class Study:
    sampler: SurrogateSampler
    skirt: float
    """The largest of the targets', with no blur."""
    probability: float
    """That of the rarest."""
    next_points: Floats
    lead: Lead | None
    deepest: Lead


def studied(knowledge: Knowledge, batch: int, problem: Problem) -> Study:
    random = np.random.default_rng([knowledge.seed, knowledge.calls.samples])
    quantiles = problem.once(Quantiles.of, partial(Quantiles.of, problem))
    belief = Belief.from_calls(knowledge.calls, knowledge.basis, quantiles, knowledge.belief)
    belief = belief.doubted(knowledge.doubts, knowledge.lasting_doubt)
    survey = Survey.of(belief, Goal.of(problem).targets, knowledge.reach, random)
    skirts = np.array(list(map(survey.skirt, survey.targets)))
    probability = min(map(survey.probability, survey.targets))
    least_kept = min(map(survey.kept, survey.targets))
    # While there is much doubt, what might be inside is a safer guide than what seems to be.
    likely = max(probability, least_kept / 10, _FASTEST_FALL * knowledge.reach.probability)
    reach = Reach(float(np.clip(likely, _LEAST_PROBABILITY, 0.5)), knowledge.reach.dimension)

    needs = np.clip(skirts, _LEAST_NEED, 1)
    features = _next_features(survey, needs, batch, knowledge.calls, random)
    points = reach.clipped(belief.points_with(reach.pulled_in(features), random))
    lead = strongest_lead(survey, knowledge.calls, knowledge.followed)
    deepest = deepest_call(survey, knowledge.calls)
    sampler = SurrogateSampler.of(survey, reach)
    return Study(sampler, float(skirts.max()), probability, points, lead, deepest)


def _next_features(
    survey: Survey, needs: Floats, batch: int, calls: Calls, random: np.random.Generator
) -> Floats:
    """Where the targets' edges are most in doubt, with more for the targets that need more."""
    taken = survey.belief.features_of(calls.points)
    bold = batch // _CALLS_TO_A_BOLD_ONE
    for count, boldness in ((batch - bold, 1.0), (bold, _BOLDNESS)):
        counts = np.ceil(_CANDIDATES_A_CALL * count * needs / needs.sum()).astype(int)
        candidates = [
            survey.doubtful(target, own, boldness, random)
            for target, own in zip(survey.targets, counts, strict=True)
        ]
        taken = np.vstack([taken, farthest_apart(np.vstack(candidates), count, taken)])
    return taken[-batch:]
