"""The kinds of model. Each composes a loss from routine parts and rare causes.

`stakes(terms)` gives a chance and a size at which a cause competes with those routine terms for
the answer to the question.
"""

from collections.abc import Callable
from typing import NamedTuple

from scipy import stats

from tests.exact import law
from tests.random_models import arrays, causes, dependent, events, laws, logic, routines
from tests.random_models.causes import triggered_by
from tests.random_models.draft import rounded
from tests.random_models.routines import Loss, poisson_jumps
from tests.random_models.tails import continuous, either
from tests.random_models.totals import Compound, Copies

SHOCKS = (
    triggered_by(events.flag),
    triggered_by(events.stated),
    causes.rare_atoms,
    causes.rare_count,
    causes.defaults,
)


def plain(routine):
    return lambda draft, stakes: routine(draft, draft.size)


def one_of(*losses):
    return lambda draft, stakes: draft.choice(losses)(draft, stakes)


def beside(*options, routine=routines.any_routine):
    """A routine loss with one of these causes, and at times a shock as well."""

    def loss(draft, stakes):
        usual = routine(draft, draft.size)
        whole = draft.choice(options)(draft, usual, *stakes(usual.terms))
        if draft.sometimes(0.2):
            return draft.choice(SHOCKS)(draft, whole, *stakes(usual.terms))
        return whole

    return loss


def mixed(draft, usual, chance, size):
    """The entry and the `Tail` of a mixture of a usual law with a rare large one."""
    p, (entry, rare) = rounded(chance), laws.severity(draft, size)
    components, weights = [usual.entry, entry], [events.complement(p), p]
    if draft.sometimes(0.3):
        components, weights = components[::-1], weights[::-1]
    return law("mixture", components=components, weights=weights), either(p, rare, usual.tail)


def mixed_variable(draft, stakes):
    usual = laws.unbounded(draft, draft.size)
    entry, tail = mixed(draft, usual, *stakes([usual.tail]))
    loss = Loss(draft.add("X", entry), [tail])
    return loss.plus(routines.variable(draft, draft.size / 3)) if draft.sometimes(0.3) else loss


def mixed_items(draft, stakes):
    """The items of a vector, or the jumps of a process, are from a mixture."""
    n, usual = draft.one_of(2, 5, 10), laws.claim(draft, draft.size)
    summed = draft.one_of(lambda tail: Copies(tail, n), lambda tail: Compound(n, tail))
    chance, size = stakes([summed(usual.tail)])
    entry, tail = mixed(draft, usual, chance / n, size)
    if isinstance(term := summed(tail), Copies):
        return Loss(f"sum({draft.add('X', entry | {'size': n})})", [term])
    return Loss(f"final({poisson_jumps(draft, 'L', n, entry)[0]})", [term])


def regime(draft, stakes):
    """A mixture that the formula makes: in a rare state the loss is multiplied."""
    usual = laws.claim(draft, draft.size)
    chance, size = stakes([usual.tail])
    x, event = draft.add("X", usual.entry), events.stated(draft, chance)
    extra = rounded(size / draft.size)
    formula = draft.one_of(
        f"{x} * (1 + {extra} * {event.formula})", f"where({event.formula}, {1 + extra} * {x}, {x})"
    )
    return Loss(formula, [either(event.chance, usual.tail.times(1 + extra), usual.tail)])


def jump_diffusion(draft, stakes):
    """A cost that jumps up, or a price that crashes."""
    drift, volatility = rounded(draft.size / 2), draft.size
    diffusion = continuous(stats.norm(drift, volatility))
    rate, size = map(rounded, stakes([diffusion]))
    if crashes := draft.sometimes():
        fall = laws.narrow_normal(draft, size)
        drift, entry, jump = -drift, fall.entry | {"mean": -size}, fall.tail
    else:
        entry, jump = laws.severity(draft, size)
    moves = {"drift": drift, "volatility": volatility, "rate": rate, "jumps": entry}
    path = draft.add("P", law("jump_diffusion", **moves, horizon=1, steps=draft.one_of(1, 4, 12)))
    formula = f"(-final({path}))" if crashes else f"final({path})"
    return Loss(formula, [diffusion, Compound(rate, jump)])


def layer_alone(draft, stakes):
    """The whole answer lies in a far tail."""
    return causes.ceded(draft, min(draft.rarity * draft.between(2, 100), 0.3), draft.size)


def fined(draft, stakes):
    """The penalty falls on the routine loss's own excess."""
    usual = laws.unbounded(draft, draft.size)
    chance, size = stakes([usual.tail])
    x, level, fine = draft.add("X", usual.entry), rounded(usual.scipy.isf(chance), 3), rounded(size)
    formula = draft.one_of(
        f"{x} + {fine} * ({x} > {level})", f"where({x} <= {level}, {x}, {x} + {fine})"
    )
    return Loss(formula, [usual.tail.fined(level, fine)])


class Kind(NamedTuple):
    """How to write its loss, and an event that may be asked about by itself."""

    loss: Callable
    event: Callable | None = None


FIXED_LAWS = {
    "sums": Kind(plain(routines.any_sum)),
    "products": Kind(one_of(plain(routines.any_product), plain(routines.any_product), regime)),
    "mixtures": Kind(one_of(mixed_variable, mixed_items)),
    "shocks": Kind(beside(*SHOCKS)),
    "jumps": Kind(
        one_of(
            beside(causes.catastrophes),
            beside(causes.catastrophes, routine=routines.small_claims),
            jump_diffusion,
        )
    ),
    "joint causes": Kind(
        one_of(*[beside(triggered_by(events.all_of))] * 3, plain(routines.least_item)),
        events.all_of,
    ),
    "layers": Kind(one_of(layer_alone, beside(causes.layer))),
    "unions": Kind(
        one_of(plain(routines.any_worst), beside(triggered_by(events.union))), events.union
    ),
    "penalties": Kind(one_of(*[beside(triggered_by(events.comparison))] * 2, fined)),
    "logic": Kind(beside(triggered_by(logic.system)), logic.system),
}

STRUCTURED = {
    "drawn parameters": Kind(
        one_of(
            plain(dependent.uncertain_variable),
            beside(*SHOCKS, routine=dependent.uncertain_variable),
            beside(dependent.uncertain_catastrophe),
            dependent.rare_regime,
        )
    ),
    "drawn chances": Kind(
        beside(triggered_by(dependent.flags_with_one_chance), dependent.uncertain_count),
        dependent.flags_with_one_chance,
    ),
    "random sizes": Kind(
        one_of(
            plain(dependent.counted_claims),
            plain(dependent.largest_claim),
            beside(*SHOCKS, routine=dependent.counted_claims),
            beside(dependent.counted_catastrophes),
            dependent.counted_with_a_rare_kind,
        )
    ),
    "tables": Kind(beside(arrays.event_loss_table, arrays.book_of_loans)),
    "arrays": Kind(one_of(plain(arrays.any_array), beside(*SHOCKS, routine=arrays.any_array))),
    "networks and trees": Kind(beside(triggered_by(arrays.any_system)), arrays.any_system),
    "recurrences and extremes": Kind(
        one_of(
            plain(arrays.any_path),
            beside(*SHOCKS, routine=arrays.any_path),
            arrays.steps_with_shocks,
        )
    ),
}

# Each family numbers its own cases, so that a new one changes no old seed's job.
FAMILIES = {"fixed": FIXED_LAWS, "structured": STRUCTURED}
