"""One loop over the candidates, which records why each lost."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_workers.algorithms.chains.additions import with_ways
from rarecast_workers.methods.auto import policy
from rarecast_workers.model import Problem
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Retracted, Selection
from rarecast_workers.sampling.suitability import Unsuited


class MethodSelector:
    """Tries each candidate in turn, if the best so far would take longer than setting it up."""

    def __init__(self, methods: Sequence[Method], problem: Problem, budget: Budget) -> None:
        pairs = [(method, candidate) for method in methods for candidate in method.candidates]
        self._candidates = sorted(pairs, key=lambda pair: pair[1].approach)
        self._selection = Selection(problem, budget)
        self._winner = ""
        self._offers: dict[str, Offer] = {}
        """By method, the sound offers."""
        self._flawed: dict[str, Offer] = {}
        self._withdrawn: dict[str, str] = {}
        """By method, why it made no offer."""
        self._suited: set[str] = set()
        self._not_worth_trying: set[str] = set()

    def check(self) -> None:
        """Raises `Unsuited` if no method can serve the problem, as for some runs without end."""
        reasons = []
        for method, candidate in self._candidates:
            if candidate.approach > Approach.CRUDE:
                break
            if candidate.set_up_cost(self._selection) is None:
                continue
            try:
                return method.check_defaults(self._selection.problem)
            except (Unsuited, InvalidJob) as reason:
                if candidate.approach is Approach.NO_PILOT:
                    reasons.append(f"`{method.name}`, and {reason}")
        raise Unsuited(f"a process with no `horizon` or `steps` needs {'; or '.join(reasons)}")

    def plan(self) -> Plan:
        """Runs the pilots, and then the plan of the method that won."""
        for method, candidate in self._candidates:
            yield from self._try(method, candidate)
        selection = self._selection
        name = policy.last_resort(self._flawed, selection) or self._winner
        if not name:
            raise JobFailed(self._why_none_can_serve())
        offer = self._offers[name] if name == self._winner else self._flawed[name]
        losers = dict.fromkeys(each.name for each, _ in self._candidates if each.name != name)
        estimator = yield from offer.plan()
        for check in selection.last_checks:
            estimator = yield from check(estimator)
        estimator = yield from with_ways(estimator, selection.problem, selection.budget)
        return replace(
            estimator,
            reason=f"{self._why_it_won(offer)}.",
            not_chosen={loser: self._why_it_lost(loser, name) for loser in losers},
            warnings=(*estimator.warnings, *selection.warnings),
        )

    def _try(self, method: Method, candidate: Candidate) -> Pilot[None]:
        selection = self._selection
        # Once a method has won outright, even counting the model's cost would be wasted.
        cost = candidate.set_up_cost(selection) if selection.cost_to_beat else math.inf
        if cost is None:
            return
        if cost >= selection.cost_to_beat or policy.cannot_win(candidate, selection):
            self._not_worth_trying.add(method.name)
            return
        try:
            candidate.screen(selection.problem)
            method.check_defaults(selection.problem)
            self._suited.add(method.name)
            offer = yield from self._while_it_could_pay(candidate)
        except (Unsuited, InvalidJob) as reason:
            self._withdrawn[method.name] = str(reason)
            if isinstance(reason, Retracted):
                self._take_back(method.name)
            return
        if offer.overrules:
            del self._offers[self._winner]
            self._withdrawn[self._winner] = offer.overrules
            self._flawed.clear()
            selection.best = None
        elif offer.flaw:
            self._flawed[method.name] = offer
            return
        self._consider(method.name, offer)

    def _while_it_could_pay(self, candidate: Candidate) -> Pilot[Offer]:
        """Its pilot, which is given up once it has cost more than the best offer's whole job."""
        samples_left = policy.most_samples_of(candidate, self._selection)
        pilot = candidate.pilot(self._selection)
        results: Any = None
        while samples_left > 0:
            try:
                chunks = pilot.send(results)
            except StopIteration as end:
                return end.value
            results = yield chunks
            samples_left -= sum(result.samples for result in results)
        raise Unsuited("its pilot was taking longer than the whole job would")

    def _consider(self, name: str, offer: Offer) -> None:
        if policy.beats_the_best(offer, self._selection):
            self._winner, self._selection.best = name, offer
        elif name == self._winner:
            return
        self._offers[name] = offer

    def _take_back(self, name: str) -> None:
        """Chooses again among the other offers, if there are any."""
        others = {other: offer for other, offer in self._offers.items() if other != name}
        if others:
            self._flawed.pop(name, None)
            self._offers, self._selection.best = {}, None
            for other, offer in others.items():
                self._consider(other, offer)

    def _why_none_can_serve(self) -> str:
        """The last that was tried has the last word. Only a run without end can be left so."""
        return [reason for name, reason in self._withdrawn.items() if name in self._suited][-1]

    def _why_it_won(self, offer: Offer) -> str:
        if offer.flaw and offer.efficiency:
            return "No method's pilot looked sound, but this one reached the event"
        if not offer.reason:
            return self._why_crude_sampling_won()
        gain = self._gain_of(offer)
        return f"{offer.reason}, and it looked {gain}" if gain else offer.reason

    def _why_crude_sampling_won(self) -> str:
        if len(self._suited) > 1:
            return "No other method that suits the model did clearly better in its pilot"
        if self._not_worth_trying:
            return "Crude sampling would finish before another method could be set up"
        if self._selection.crude_sees_the_answer:
            return "No other method suits the model"
        return "No method for rare events suits the model, so crude sampling is all that is left"

    def _why_it_lost(self, name: str, winner: str) -> str:
        if name in self._offers:
            return self._why_its_offer_lost(self._offers[name], winner)
        if name in self._flawed:
            return str(self._flawed[name].flaw)
        if name in self._withdrawn:
            return self._withdrawn[name]
        if self._selection.cost_to_beat or (self._selection.best and self._selection.best.run):
            return "it was not tried, as the job would be done before it was set up"
        return f"it was not tried, as `{winner}` needed no pilot"

    def _why_its_offer_lost(self, offer: Offer, winner: str) -> str:
        if not offer.reason and not self._selection.crude_sees_the_answer:
            return "the event is too rare for it"
        gain = self._gain_of(offer)
        return f"it looked only {gain}" if gain else f"it looked less efficient than `{winner}`"

    def _gain_of(self, offer: Offer) -> str | None:
        """An offer's measured gain in words, if it has one."""
        if not offer.is_measured:
            return None
        gain = float(f"{offer.efficiency * self._selection.crude_cost:.2g}")
        if not 1 < gain < math.inf:
            return None
        times = f"{gain:,.0f}" if 10 <= gain < 1e9 else f"{gain:.2g}"
        return f"{times} times as efficient as crude sampling"
