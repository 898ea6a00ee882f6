"""Seeded random jobs with exact answers, to hunt for results that are wrong with no warning.

A job is a kind of model (`kinds`), made of `routines`, `causes`, `events` and `logic` over random
`laws`, or of `dependent` laws and `arrays`, and one of the `questions`.
Its answer comes from enumeration, quadrature (`tails`) and
convolution (`totals`), in which Rarecast has no part. The `chains` ask their own questions, which
`dense` answers. `verdicts` judges a result.
"""

import random
from typing import Any, NamedTuple

from tests.random_models import kinds
from tests.random_models.chains import CHAINS
from tests.random_models.draft import Draft
from tests.random_models.questions import AVERAGES, QUESTIONS
from tests.random_models.tails import Unfit

# Several times what splitting needs for 2% at 1e-12.
SAMPLES = 30_000_000
FAMILIES = kinds.FAMILIES | {"chains": CHAINS}


class Case(NamedTuple):
    """`exact` is a list for a curve."""

    kind: str
    job: dict[str, Any]
    exact: float | list[float]


def kind_of(seed, family="fixed"):
    """The kinds take turns."""
    names = list(FAMILIES[family])
    return names[seed % len(names)]


def case(seed, family="fixed", rarities=(1e-12, 1e-2)):
    """The job of this seed. Models are drawn until one suits the question."""
    dice, kind = random.Random(seed), kind_of(seed, family)
    [question] = dice.choices(list(QUESTIONS), weights=list(QUESTIONS.values()))
    stop = {"relative_error": dice.choice([0.02, 0.03, 0.05]), "samples": SAMPLES}
    while True:
        draft = Draft(dice.getrandbits(64), rarities, averages=question in AVERAGES)
        try:
            made = FAMILIES[family][kind]
            estimate, exact = made(draft) if family == "chains" else question(draft, made)
        except Unfit:
            continue
        job = {"model": draft.model, "estimate": estimate, "stop": stop, "seed": seed}
        return Case(kind, job, exact)
