"""A job's `proposal`: other laws for some variables, and other parameters for some processes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.errors import InvalidJob
from rarecast_spec.job.proposals import MixturePart, ProcessChange, Replacement
from rarecast_workers.algorithms.proposals.law_mixture import LawMixture, checked_rate
from rarecast_workers.distributions import law_for
from rarecast_workers.distributions.measure_change.changes import Replaced
from rarecast_workers.methods.importance.support import InputName, ReplacedLaws, require_covered
from rarecast_workers.model import Problem
from rarecast_workers.noise import ModelProposal
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import FixedDraws, PoissonMarks
from rarecast_workers.sampling.suitability import entry_named, require_at_most


def sampler(components: Mapping[str, MixturePart], problem: Problem) -> LawMixture:
    """The mixture of a job's components. The keys are their fields."""
    require_at_most(Randomness.STOPPING_TIME, problem)
    read = [_read(field, component, problem) for field, component in components.items()]
    require_covered(next(iter(components)), [laws for _, laws in read], problem)
    weights = np.array([component.weight for component in components.values()], dtype=float)
    return LawMixture([proposal for proposal, _ in read], weights / weights.sum())


def settings_of(field: str, given: Replacement, allowed: Collection[str]) -> dict[str, Any]:
    """The laws and rate that replace an entry's, by parameter. A variable's has the empty name."""
    settings = given.changed if isinstance(given, ProcessChange) else {"": given}
    for name in settings:
        if name not in allowed:
            wanted = " or ".join(f"`{each}`" if each else "a distribution" for each in allowed)
            remedy = f"give {wanted}" if wanted else "use `shift` or `scale` for this entry"
            raise InvalidJob.at(f"{field}.{name}".rstrip("."), f"does not apply here; {remedy}")
    return settings


def _read(
    field: str, component: MixturePart, problem: Problem
) -> tuple[ModelProposal, ReplacedLaws]:
    """One component as a change of measure, and the laws that it draws from."""
    proposal = ModelProposal()
    laws = {}
    for name, given in (component.proposal or {}).items():
        entry = entry_named(f"{field}.proposal", name, problem)
        at = f"{field}.proposal.{name}"
        # An entry that is a formula of its noise has no one law to replace.
        is_its_own_noise = problem.names.get(name) is entry
        iid_inputs = problem.main.iid_inputs_of(entry) if is_its_own_noise else {}
        marks = [each for each in iid_inputs.values() if isinstance(each, PoissonMarks)]
        allowed = [*iid_inputs, "rate"] if marks else [*iid_inputs]
        for parameter, value in settings_of(at, given, allowed).items():
            if parameter == "rate":
                proposal.rates[marks[0].slot] = checked_rate(f"{at}.rate", value, marks[0].span)
                continue
            iid_input = iid_inputs[parameter]
            law = law_for(value, f"{at}.{parameter}".rstrip("."))
            laws[InputName(entry, parameter)] = law
            change = Replaced(iid_input.law, law)
            if not isinstance(iid_input, FixedDraws):
                proposal.sizes[iid_input.slot] = change
            elif isinstance(value, Distribution) and value.size not in (None, iid_input.count):
                raise InvalidJob.at(f"{at}.size", "differs from the entry's; leave it out")
            else:
                proposal.rows[iid_input.rows.start] = [(slice(None), change)]
    return proposal, laws
