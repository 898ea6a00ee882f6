"""Small systems that fail and are repaired, as chains, and what is asked of them.

Each kind writes a chain `C` in its draft, and returns an estimate and its answer from `dense`.
"""

import re
from typing import NamedTuple

from tests.exact import law
from tests.random_models.dense import Dense, long_run
from tests.random_models.draft import rounded
from tests.random_models.tails import Unfit

# A path of many more moves than this would make a test slow, and show nothing new.
_MOST_MOVES_ON_A_MISSION = 2000


class Group(NamedTuple):
    """Parts that are alike. Its component counts those that are down, or else those that work."""

    name: str
    size: int
    counts_down: bool

    @property
    def down(self):
        return self.name if self.counts_down else f"({self.size} - {self.name})"

    def with_down(self, count):
        return count if self.counts_down else self.size - count

    def after(self, failures):
        """Its component, once that many more have failed."""
        if self.counts_down:
            return {self.name: f"min({self.name} + {failures}, {self.size})"}
        return {self.name: f"max({self.name} - {failures}, 0)"}

    def has_lost(self, count):
        return f"{self.name} {'>=' if self.counts_down else '<='} {self.with_down(count)}"

    def ever_loses(self, count):
        return read(self.has_lost(count), "max" if self.counts_down else "min")


class System(NamedTuple):
    groups: list[Group]
    chain: dict
    failed: str
    """A formula of the state."""
    unit: float
    """About the time of a repair."""

    @property
    def is_timed(self):
        return "rate" in self.chain["moves"][0]

    @property
    def is_whole(self):
        return " and ".join(f"{group.down} == 0" for group in self.groups)


def read(formula, how, *more):
    """A formula of the state, made one of the path."""
    return re.sub(
        r"\b[abc]\b", lambda name: f"{how}({', '.join([f'C.{name[0]}', *more])})", formula
    )


def system(draft):
    sizes = draft.one_of([8], [5], [3], [4, 2], [6, 3], [3, 3], [3, 2, 2], [4, 3, 2])
    groups = [
        Group(name, size, draft.sometimes(0.7)) for name, size in zip("abc", sizes, strict=False)
    ]
    is_timed = draft.sometimes(0.65)
    unit = draft.one_of(1, 1, 24, 1e-3, 3600) if is_timed else 1
    moves = []
    for number, group in enumerate(groups):
        repair = draft.between(0.1, 10) / unit
        failure = repair * min(draft.rarity ** (1 / group.size) * draft.between(0.03, 3), 1)
        working = f"({group.size} - {group.down})"
        crews = draft.one_of(group.down, f"({group.down} > 0)", f"min({group.down}, 2)")
        if number and draft.sometimes(0.3):
            crews += f" * ({groups[0].down} == 0)"
        at_risk = draft.one_of(working, f"({working} > 0)", f"{working} * (1 + {groups[0].down})")
        moves += [(failure, at_risk, group.after(1)), (repair, crews, group.after(-1))]
    moves += [_shock(draft, groups, unit) for _ in range(draft.one_of(0, 1, 1, 2))]
    if not is_timed or draft.sometimes(0.1):
        moves.append((draft.between(0.1, 30) / unit, "1", {}))
    pace = "rate" if is_timed else "weight"
    chain = law(
        "markov_chain",
        start={group.name: group.with_down(0) for group in groups},
        moves=[{pace: f"{rounded(size)} * {factor}", "to": to} for size, factor, to in moves],
    )
    draft.model["C"] = chain
    any_group = " or ".join(group.has_lost(group.size) for group in groups)
    in_all = f"{' + '.join(group.down for group in groups)} >= {max(sizes)}"
    return System(groups, chain, draft.one_of(any_group, any_group, in_all), unit)


def _shock(draft, groups, unit):
    """A rare move that takes several parts at once, maybe only while one is down."""
    struck = draft.sample(groups, draft.randint(1, len(groups)))
    to = {}
    for group in struck:
        to |= group.after(draft.one_of(2, group.size - 1, group.size))
    when = draft.one_of("1", f"({draft.choice(groups).down} > 0)")
    return min(draft.rarity * draft.between(1e-3, 100), 0.1) / unit, when, to


def _mission(draft, made):
    """Gives it a horizon or `steps`, and returns that."""
    length = draft.between(2, _MOST_MOVES_ON_A_MISSION)
    end = rounded(length * made.unit) if made.is_timed else round(length)
    made.chain["horizon" if made.is_timed else "steps"] = end
    return end


def _require_rare(draft, chance):
    low, high = draft.rarities
    if not low <= chance <= high:
        raise Unfit


def _probability(draft, event, chance):
    _require_rare(draft, chance)
    return {"probability": event}, float(chance)


def _with_penalty(draft, made, chance):
    """Gives it a routine cost, and one on failing that matters about as much."""
    _require_rare(draft, chance)
    penalty, routine = (
        rounded(draft.between(0.1, 100) / chance),
        draft.one_of(0, 1, made.groups[0].down),
    )
    if made.is_timed and draft.sometimes():
        made.chain["cost_rate"] = f"{routine} + {penalty} * ({made.failed})"
    else:
        failing = re.sub(r"\b[abc]\b", r"next.\g<0>", made.failed)
        made.chain["cost"] = f"{routine} + {penalty} * ({failing})"
    return {"mean": "total_cost(C)"}


def missions(draft):
    """Whether it fails by a time, or is down at one."""
    made = system(draft)
    end, group = _mission(draft, made), draft.choice(made.groups)
    asked = draft.one_of("final", "stop", "extreme", "duration", "at")
    if asked == "stop" or asked == "duration" or draft.sometimes(0.3):
        made.chain["until"] = made.failed
    if asked == "extreme":
        dense = Dense(made.chain, stop=group.has_lost(group.size))
        chance = dense.at(end, dense.of(group.has_lost(group.size)))
        return _probability(draft, group.ever_loses(group.size), chance)
    time = end if asked in ("final", "stop") else rounded(end * draft.uniform(0.5, 0.9))
    event = {"duration": f"duration(C) <= {time}", "at": read(made.failed, "at", str(time))}
    if asked == "at" and draft.sometimes():
        del made.chain["horizon" if made.is_timed else "steps"]
    dense = Dense(made.chain)
    chance = dense.at(time, dense.of(made.failed))
    return _probability(draft, event.get(asked, read(made.failed, "final")), chance)


def excursions(draft):
    """Whether it fails before it is whole again."""
    made = system(draft)
    made.chain["until"] = f"({made.is_whole}) or {made.failed}"
    group = draft.choice(made.groups)
    if draft.sometimes():
        dense = Dense(made.chain)
        chance = dense.at_the_stop(dense.of(made.failed))
        return _probability(draft, read(made.failed, "final"), chance)
    lost = draft.randint(2, group.size)
    dense = Dense(made.chain, stop=group.has_lost(lost))
    chance = dense.at_the_stop(dense.of(group.has_lost(lost)))
    return _probability(draft, group.ever_loses(lost), chance)


def lifetimes(draft):
    """The mean time, moves or cost until it fails."""
    made = system(draft)
    made.chain["until"] = made.failed
    asked = draft.one_of("duration", "duration", "count", "total_cost")
    if asked == "total_cost":
        made.chain["cost_rate" if made.is_timed else "cost"] = f"1 + {made.groups[0].down}"
    dense = Dense(made.chain)
    rates = {"duration": dense.of(1), "count": dense.rates.sum(axis=1), "total_cost": dense.costs}
    _require_rare(draft, 1 / dense.in_all(rates["count"]))
    return {"mean": f"{asked}(C)"}, float(dense.in_all(rates[asked]))


def costs(draft):
    """The mean cost of a mission or an excursion, with a rare penalty."""
    made = system(draft)
    if draft.sometimes():
        end, stopped = _mission(draft, made), Dense(made.chain, stop=made.failed)
        estimate = _with_penalty(draft, made, stopped.at(end, stopped.of(made.failed)))
        dense = Dense(made.chain)
        return estimate, float(dense.accrued(end, dense.costs))
    made.chain["until"] = made.is_whole
    stopped = Dense(made.chain, stop=made.failed)
    estimate = _with_penalty(draft, made, stopped.at_the_stop(stopped.of(made.failed)))
    dense = Dense(made.chain)
    return estimate, float(dense.in_all(dense.costs))


def long_runs(draft):
    """How much of the time it is down, or a mean that this dominates."""
    made = system(draft)
    chance = long_run(made.chain, made.failed)
    if draft.sometimes(0.7):
        return _probability(draft, read(made.failed, "steady"), chance)
    _require_rare(draft, chance)
    loss = f"{made.groups[0].down} + {rounded(draft.between(0.01, 10) / chance)} * ({made.failed})"
    return {"mean": read(loss, "steady")}, float(long_run(made.chain, loss))


CHAINS = {
    "missions": missions,
    "excursions": excursions,
    "lifetimes": lifetimes,
    "costs": costs,
    "long runs": long_runs,
}
