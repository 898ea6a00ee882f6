"""A splitting job whose samples are costly, so that its pilot is a real share of its time."""

from tests.exact import job

UNEVEN_WELL = {
    "X": {
        "type": "sde",
        "start": 0,
        "drift": "-x + 0.3 * x * exp(-4 * x * x) - 0.2 / (1 + exp(-9 * x)) - 0.1 * log(1 + exp(x))"
        " + 0.1 * exp(-5 * abs(x - 0.5)) - 0.1 * exp(-5 * abs(x + 0.5)) + 0.02 * log(1 + t)",
        "diffusion": "sqrt(0.16 + 0.1 * exp(-x * x) + 0.05 / (1 + exp(5 * x)))",
        "horizon": 4,
        "steps": 2000,
    }
}


def uneven_well(**stop: float) -> dict[str, object]:
    """A particle in an uneven well is far out at the end."""
    return job(UNEVEN_WELL, {"probability": "final(X) > 1.6"}, "splitting", **stop)
