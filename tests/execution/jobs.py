"""A job for each kind of estimator, and an executor that is as disorderly as a cluster."""

import random

from rarecast_workers.execution import InProcess
from rarecast_workers.execution.tasks import MainTask
from tests.exact import (
    MM1,
    NORMAL,
    RARE_RUIN,
    exponential,
    gamblers_ruin,
    job,
    law,
    queue,
    surplus,
)
from tests.exact_chains import in_line
from tests.exact_paths import sde

RUIN = {"probability": "min(R) <= 0"}
INDEPENDENT = {"type": "splitting", "scheme": "independent"}
SHIFT = {"type": "importance", "shift": 3}
FAR_QUANTILE = {"quantile": "X", "tail": 1e-9}
SHOCKS = NORMAL | {
    "a": law("bernoulli", p=1e-3),
    "b": law("bernoulli", p=1e-4),
    "K": law("compound_poisson", rate=1e-6, jumps=1e6, horizon=1),
}
HEAVY = {"R": surplus(100, 2, 1, law("lomax", shape=3, scale=2))}
IN_LINE = in_line(0.3, 0.4)
BOTH_LONG = {"probability": "steady(C.q0) + steady(C.q1) >= 6"}
TOP = {"probability": "final(C.n) == 20"}
BY_POWERS = {"type": "zero_variance", "approximation": "2^(n - 20)"}
PARTS = {"X": law("normal", mean=3, size=2), "share": 0.5, "loss": "share * sum(X)"}
REPORT = {
    "means": {"mean": "X"},
    "levels": {"quantile": "loss", "return_period": [10, 1e4, 1e6], "given": "X[0] > 3"},
    "capital": {"expected_shortfall": "loss", "tail": 1e-4, "contributions": "share * X"},
    "ruin": {"probability": "loss > 6", "sensitivities": "all", "design_points": True},
}
WELL = sde("x - x^3", 0.2, -1, 7, 70)
WAITS = queue(exponential(0.4), exponential(1), steps=40)
JOBS = {
    "crude probability": job(NORMAL, {"probability": "X > 3"}, relative_error=0.01),
    "crude mean": job(NORMAL, {"mean": "exp(X)"}, samples=3_000_001),
    "auto": job(RARE_RUIN, RUIN, "auto", relative_error=0.05),
    "independent levels": job(RARE_RUIN, RUIN, INDEPENDENT, relative_error=0.05),
    "own proposal": job(NORMAL, {"survival": "X", "at": [3, 4]}, SHIFT, samples=3e5),
    "fitted proposal": job(NORMAL, FAR_QUANTILE, "adaptive_importance", relative_error=3e-4),
    "forced causes": job(SHOCKS, {"mean": "X + 1e7 * a * b + final(K)"}, "auto", samples=2e5),
    "checked branches": job(SHOCKS, {"mean": "X + 1e7 * a * b"}, "crude", samples=2e5),
    "strata": job(NORMAL, {"mean": "X", "given": "X > 3"}, "splitting", relative_error=0.01),
    "tilting": job(MM1, {"mean": "overflow_time(Q, 20)"}, "tilting", relative_error=0.01),
    "conditional": job(HEAVY, {"probability": "min(R) < 0"}, "conditional", samples=1e5),
    "zero variance": job(gamblers_ruin(20), TOP, BY_POWERS, samples=5000),
    "listed states": job(IN_LINE, BOTH_LONG, "auto", samples=5000),
    "ensembles": job(IN_LINE, BOTH_LONG, law("weighted_ensemble", particles=256), samples=20_000),
    "trajectories": job(gamblers_ruin(20), TOP, "splitting", relative_error=0.1),
    "fitted by auto": job(
        {"X": law("normal", size=2)}, {"probability": "prod(X) > 9"}, "auto", relative_error=0.005
    ),
    "design points": job(WELL, {"probability": "max(X) > 0.9"}, "auto", relative_error=0.03),
    "bursts": job(WAITS, {"probability": "max(Q) > 20"}, "adaptive_importance", relative_error=0.1),
    "a path beside a cause": job(
        WELL | {"hit": law("bernoulli", p=1e-6)},
        {"probability": "max(X) + 5 * hit > 0.9"},
        "auto",
        relative_error=0.05,
    ),
    "rqmc": job(NORMAL, {"mean": "exp(X)"}, "rqmc", samples=2**16),
    "metropolis": job(
        {"X": law("density", log_density="-x^4", start=0)},
        {"mean": "X^2"},
        "metropolis",
        samples=1e5,
    ),
    "replications": job(NORMAL, {"probability": "X > 4"}, "splitting", relative_error=0.05)
    | {"replications": 5},
    "a whole report": job(PARTS, None, "auto", relative_error=0.01)
    | {"estimates": REPORT, "replications": 2},
}


class Disorderly(InProcess):
    """Many slots, large tasks, and results in any order."""

    slots = 12
    task_seconds = 0.01

    def __init__(self):
        super().__init__()
        self._luck = random.Random(1)
        self.most_at_once = {"replications": 0, "levels": 0}

    def wait(self, timeout):
        main = [task for task in self._waiting if isinstance(task, MainTask)]
        for name, firsts in (
            ("replications", {task.run.replication for task in self._waiting}),
            ("levels", {task.numbers.start % task.estimator.parts for task in main}),
        ):
            self.most_at_once[name] = max(self.most_at_once[name], len(firsts))
        self._luck.shuffle(self._waiting)
        return super().wait(timeout)
