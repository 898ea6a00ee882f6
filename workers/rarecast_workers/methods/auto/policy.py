"""Which offer `auto` prefers."""

import math

from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection

# Crude sampling has the surest interval, so another method must be clearly better.
_EDGE_OVER_CRUDE = 1.5
# A flawed pilot run overstates its own efficiency, so a last resort must look far better.
_GAIN_OF_A_LAST_RESORT = 100
# With its moves and its fits, a sample of a search costs at least this many crude ones.
_COST_OF_A_SEARCHING_SAMPLE = 3


def beats_the_best(offer: Offer, selection: Selection) -> bool:
    """Whether a sound offer should replace the best so far."""
    if not selection.best or selection.best.flaw:
        return True
    clearly_better_than_crude = _EDGE_OVER_CRUDE * (1 / selection.crude_cost)
    return offer.efficiency > max(selection.best.efficiency, clearly_better_than_crude)


def cannot_win(candidate: Candidate, selection: Selection) -> bool:
    """Whether it competes on efficiency alone, against an offer that is trusted above that."""
    competes = candidate.approach in (Approach.LEVEL_SEARCH, Approach.VARIANCE_REDUCTION)
    return competes and selection.best is not None and selection.best.efficiency == math.inf


def most_samples_of(candidate: Candidate, selection: Selection) -> float:
    """Those after which a search is given up, as the best offer would have finished the job."""
    is_a_search = candidate.approach is Approach.LEVEL_SEARCH
    if not is_a_search or selection.gain <= 1 or selection.problem.main.calls_user_function:
        return math.inf
    return selection.cost_to_beat / (_COST_OF_A_SEARCHING_SAMPLE * selection.crude_cost)


def last_resort(flawed: dict[str, Offer], selection: Selection) -> str | None:
    """The method whose flawed offer to take, if crude sampling is the best and would see nothing.

    It is the one that looked best of those that reached the event, or else one that got nowhere
    but can say why. What may be wrong with either, the run's own warnings say.
    """
    is_crude_beaten = selection.gain > 1 or (selection.best and selection.best.overrules)
    if not flawed or selection.crude_sees_the_answer or is_crude_beaten:
        return None
    name = max(flawed, key=lambda name: flawed[name].efficiency)
    if flawed[name].efficiency * selection.crude_cost > _GAIN_OF_A_LAST_RESORT:
        return name
    return next((name for name, offer in flawed.items() if not offer.efficiency), None)
