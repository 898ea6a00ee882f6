"""A splitting job whose samples are costly, so that its pilot is a real share of its time."""

from tests.exact import job

BUMPS = " ".join(
    f"{'+-'[number % 2]} 0.1 * exp(-5 * abs(x - {number / 10}))" for number in range(24)
)
UNEVEN_WELL = {
    "X": {
        "type": "sde",
        "start": 0,
        "drift": f"-x {BUMPS}",
        "diffusion": "sqrt(0.16 + 0.1 * exp(-x * x))",
        "horizon": 4,
        "steps": 2000,
    }
}


def uneven_well(**stop: float) -> dict[str, object]:
    """A particle in an uneven well is far out at the end."""
    return job(UNEVEN_WELL, {"probability": "final(X) > 1.75"}, "splitting", **stop)
