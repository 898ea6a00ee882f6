"""Your own quick Python function inside a job."""

import numpy as np

import rarecast


def peak_sway(gusts, stiffness):
    """A mast in the wind. Each argument has a row for each sample, so that a call does many."""
    sway = speed = peak = np.zeros(len(stiffness))
    for push in gusts.T:
        speed = speed + 0.3 * (push - stiffness * sway - 0.2 * speed)
        sway = sway + 0.3 * speed
        peak = np.maximum(peak, sway)
    return peak


job = {
    "model": {
        "gusts": {"type": "normal", "size": 12},
        "stiffness": {"type": "lognormal", "mean": 1, "sd": 0.1},
    },
    "estimate": {"probability": "peak_sway(gusts, stiffness) > 3"},
    # For a slow function, give `samples` too, as a limit on how often it is evaluated.
    "stop": {"relative_error": 0.02},
    "seed": 1,
}
result = rarecast.estimate(job, functions={"peak_sway": peak_sway})
print(f"{result.estimate:.3g} +/- {result.std_error:.1g}, from {result.samples:,} runs")
