"""The worked jobs of the manual give their exact answers, and print what the page quotes."""

import re
import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

import rarecast
from rarecast_spec.parsing.yaml_text import read_yaml
from tests.quoted_output import NUMBER, assert_quoted_from, rounding_of

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parent.parent / "docs" / "worked-jobs.md").read_text()
WORKED_JOB = re.compile(
    r"`(\w+\.\w+)`[^\n]*:\n\n```\w+\n(.*?)```\n\n```text\n(.*?)```\n\n(The exact .*?\.)\s", re.S
)
JOBS = {file: parts for file, *parts in WORKED_JOB.findall(PAGE)}
"""By the name of its file: the job, its output, and the sentence that gives its exact answers."""

# Gauss-Hermite quadrature over a standard normal.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def gumbel(mean, sd):
    scale = sd * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def lognormal_at(normals, mean, cov):
    log_sd = np.sqrt(np.log1p(cov**2))
    return mean * np.exp(log_sd * normals - log_sd**2 / 2)


def beam():
    """The live load's tail, averaged over the dead load and the resistance."""
    dead, resistance = 12 + 1.2 * NODES, lognormal_at(NODES, 220, 0.08)
    bearable = resistance[:, None] * 8 / 6**2 - dead
    return [WEIGHTS @ gumbel(8, 2).sf(bearable) @ WEIGHTS]


def claims():
    """The law of a compound Poisson sum by the FFT, with claims rounded to a fine grid."""
    step, retention = 0.002, 5
    grid = step * np.arange(2**20)
    claim = stats.lognorm(np.sqrt(np.log(5)), scale=1 / np.sqrt(5))
    below = claim.cdf(grid + step / 2)

    def cdf_of_the_total(cdf_of_a_claim):
        transform = np.fft.rfft(np.diff(cdf_of_a_claim, prepend=0))
        return np.cumsum(np.fft.irfft(np.exp(12 * (transform - 1))))

    gross = cdf_of_the_total(below)
    net = cdf_of_the_total(np.where(grid + step / 2 < retention, below, 1))
    return [
        grid[np.argmax(gross >= 0.995)],
        grid[np.argmax(net >= 0.995)],
        12 * claim.expect(lambda size: size - retention, lb=retention),
        1 - np.interp(40, grid + step / 2, net),
    ]


def loans():
    """The joint law of the two counts of defaults, averaged over the economy."""
    economy = np.linspace(-9, 9, 1801)

    def law_of_defaults(count, pd):
        chance = stats.norm.cdf((stats.norm.ppf(pd) - np.sqrt(0.15) * economy) / np.sqrt(0.85))
        return stats.binom.pmf(np.arange(count + 1)[:, None], count, chance)

    density = stats.norm.pdf(economy)
    joint = (law_of_defaults(200, 0.002) * density / density.sum()) @ law_of_defaults(500, 0.02).T
    corporate, retail = np.meshgrid(5 * np.arange(201), np.arange(501), indexing="ij")
    loss = corporate + retail
    quantile = np.argmax(np.bincount(loss.ravel(), joint.ravel()).cumsum() >= 0.999)
    beyond, at = joint * (loss > quantile), joint * (loss == quantile)
    tail = beyond + at * (0.001 - beyond.sum()) / at.sum()
    return [(tail * part).sum() / 0.001 for part in (loss, corporate, retail)]


def cooling_fails(grid=2e-3, diesel=0.02, pump=1e-3):
    """By listing every state of the six parts."""
    chances = np.array([grid, diesel, diesel, pump, pump, pump])
    return sum(
        np.where(failed, chances, 1 - chances).prod()
        for failed in product([0, 1], repeat=6)
        if all(failed[:3]) or sum(failed[3:]) >= 2
    )


def pumps():
    """By the exponential of the chain's generator."""
    rates = np.diag([3 / 20000, 2 / 20000, 1 / 20000], 1) + np.diag([1 / 48, 1 / 48, 0], -1)
    return [linalg.expm((rates - np.diag(rates.sum(axis=1))) * 20 * 8760)[0, 3]]


def ward():
    """Erlang's loss formula, which holds for any law of the stay."""
    return [stats.poisson.pmf(20, 8) / stats.poisson.cdf(20, 8)]


def mast():
    """A damped oscillator's overshoot has a closed form, and is in proportion to the force."""
    near = abs(NODES) < 7  # Farther out, the damping can pass the critical one.
    stiffness = lognormal_at(NODES[near], 100, 0.1)[:, None]
    ratio = lognormal_at(NODES[near], 1, 0.3) / (2 * np.sqrt(stiffness))
    overshoot = np.exp(-np.pi * ratio / np.sqrt(1 - ratio**2))
    return [WEIGHTS[near] @ gumbel(10, 2).sf(0.5 * stiffness / (1 + overshoot)) @ WEIGHTS[near]]


EXACT = {
    "beam.yaml": (beam, 0.01),
    "claims.yaml": (claims, 0.01),
    "loans.yaml": (loans, 0.02),
    "cooling.yaml": (lambda: [cooling_fails()], 0.01),
    "pumps.yaml": (pumps, 0.01),
    "ward.yaml": (ward, 0.05),
    "mast.py": (mast, 0.1),
}
"""Each job's exact answers, and the largest relative error that it may report for them."""


def run(file):
    code = JOBS[file][0]
    if file.endswith(".yaml"):
        return rarecast.estimate(read_yaml(code))
    Path(file).write_text(code)
    return runpy.run_path(file)["result"]


def numbers_in(result):
    if result.estimates:
        return list(result.estimates.values())
    return [result, *(result.contributions or ())]


def test_every_job_of_the_page_has_an_exact_answer():
    assert JOBS.keys() == EXACT.keys()
    assert len(JOBS) == len(re.findall(r"^```(?:yaml|python)", PAGE, re.M))


@pytest.mark.parametrize("file", EXACT)
def test_a_job_gives_its_exact_answer_and_prints_what_is_quoted(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, quoted, sentence = JOBS[file]
    exact_answers, largest_error = EXACT[file]
    result = run(file)
    assert (result.stopped_by, result.warnings) == ("relative_error", [])
    stated = re.findall(NUMBER, sentence)
    for answer, exact, said in zip(numbers_in(result), exact_answers(), stated, strict=True):
        assert answer.std_error <= largest_error * answer.estimate
        assert abs(answer.estimate - exact) <= 4 * answer.std_error
        assert abs(float(said) - exact) <= rounding_of(said)
    assert_quoted_from(quoted, str(result))


def test_the_fault_tree_has_its_exact_elasticities():
    found = {row.name: row for row in run("cooling.yaml").sensitivities}
    parts = {"grid.p": ("grid", 2e-3), "diesels.p": ("diesel", 0.02), "pumps.p": ("pump", 1e-3)}
    for name, (part, chance) in parts.items():
        up, down = (cooling_fails(**{part: chance * factor}) for factor in (1.001, 0.999))
        slope = (up - down) / (0.002 * chance)
        assert found[name].std_error <= 0.05 * slope
        assert abs(found[name].estimate - slope) <= 4 * found[name].std_error
