"""Which methods a process gets follows from the protocols that its entry implements.

A protocol is matched by its members' names, so a renamed member would silently cost a method.
"""

import pytest

import rarecast
from rarecast_workers.model import Problem
from rarecast_workers.processes import capabilities
from rarecast_workers.processes.capabilities import (
    HasExcursions,
    HasMarginal,
    HasRandomWalkMaximum,
    IidInputs,
    LinearInItsInput,
    MarkovProcess,
    Regenerative,
    UnnormalisedDensity,
)
from tests.exact import MM1, NORMAL, gamblers_ruin, job, law
from tests.processes.catalogue import CASES

PROTOCOLS = [
    protocol
    for protocol in (getattr(capabilities, name) for name in capabilities.__all__)
    if getattr(protocol, "_is_runtime_protocol", False)
]
SUMS = {IidInputs, LinearInItsInput}
WALKS = SUMS | {HasRandomWalkMaximum}
BY_TYPE = {
    "poisson_process": WALKS,
    "compound_poisson": WALKS,
    "renewal_process": WALKS,
    "surplus": WALKS,
    "random_walk": WALKS,
    "queue": {IidInputs, HasRandomWalkMaximum},
    "recurrence": {IidInputs},
    "sde": {IidInputs},
}
"""A process that is not here has none."""
BY_CASE = {"random_walk in two dimensions": {IidInputs}}


def capabilities_of(data, name):
    entry = Problem(rarecast.Job.model_validate(data), {}).entries[name]
    return {protocol for protocol in PROTOCOLS if isinstance(entry, protocol)}


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "P" in case.model])
def test_a_process_of_the_catalogue(name):
    case = CASES[name]
    expected = BY_CASE.get(name) or BY_TYPE.get(case.model["P"]["type"], set())
    assert capabilities_of(case.job({"mean": "Y"}, "crude"), "P") == expected


@pytest.mark.parametrize(
    ("model", "mean", "expected"),
    [
        (NORMAL, "X", SUMS | {HasMarginal}),
        ({"X": law("density", log_density="-x^2", start=0)}, "X", {UnnormalisedDensity}),
        (MM1, "busy_peak(Q)", {Regenerative, HasRandomWalkMaximum, HasExcursions}),
        ({"Q": MM1["Q"] | {"servers": 2}}, "busy_peak(Q)", {HasExcursions}),
        ({"Q": MM1["Q"] | {"capacity": 9}}, "busy_peak(Q)", {HasExcursions}),
        (gamblers_ruin(5), "count(C)", {MarkovProcess}),
    ],
    ids=["variable", "density", "queue without steps", "servers", "capacity", "markov_chain"],
)
def test_another_entry(model, mean, expected):
    (name,) = model
    assert capabilities_of(job(model, {"mean": mean}), name) == expected
