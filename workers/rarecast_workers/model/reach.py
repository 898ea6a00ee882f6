"""How far out a simulator's variables may go, since a solver may fail or hang far out."""

from scipy import special

# Holding a variable within this normal score changes the model with a probability of 2.6e-12.
_USUAL_REACH = 7.0
# Of a tail that is known beforehand, this share lies out of reach: little, even of many variables.
_SHARE_OF_A_TAIL = 1e-6
# Past this score a probability underflows.
_FARTHEST = 38.0


def reach_for(tail_probability: float | None) -> float:
    """The normal score within which each variable is held, for a question that may fix its tail."""
    needed = -float(special.ndtri(_SHARE_OF_A_TAIL * (tail_probability or 1.0) / 2))
    return min(max(needed, _USUAL_REACH), _FARTHEST)
