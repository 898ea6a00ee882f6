"""64 SFC64 generators stepped side by side, and the transforms that turn their bits into draws.

Every loop here is straight-line arithmetic, so that LLVM vectorises it. That is why the
logarithm, sine and cosine are polynomials: a call into libm would be made one lane at a time.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rarecast_workers.compiled import Floats, inlined, kernel

Words = NDArray[np.uint64]

LANES = 64
_A, _B, _C, _COUNTER = (LANES * word for word in range(4))
_WARM_UP_STEPS = 12

_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_2 = math.log(2)
# Taylor coefficients, highest first. Each series is cut where it is exact to double precision.
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(10)))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(8)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(9)))


@inlined
def _step(state: Words, lane: int) -> np.uint64:
    a, b, c = state[_A + lane], state[_B + lane], state[_C + lane]
    bits = a + b + state[_COUNTER + lane]
    state[_COUNTER + lane] += np.uint64(1)
    state[_A + lane] = b ^ (b >> np.uint64(11))
    state[_B + lane] = c + (c << np.uint64(3))
    state[_C + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    return bits


@inlined
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def _uniform(bits: np.uint64) -> float:
    """The middle of one of 2^52 equal cells of (0, 1), so never 0 or 1."""
    one_to_two = np.uint64((bits >> np.uint64(12)) | np.uint64(0x3FF << 52)).view(np.float64)
    return float(one_to_two - (1 - 2.0**-53))


@inlined
def _exponential(bits: np.uint64) -> float:
    """-log of a 63-bit uniform, which reaches 44.4, and so takes a normal to 9.4."""
    uniform = min((np.int64(bits >> np.uint64(1)) + 0.5) * 2.0**-63, 1 - 2.0**-53)
    pattern = np.float64(uniform).view(np.int64)
    exponent = (pattern - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(pattern - (exponent << 52)).view(np.float64)
    ratio = float((mantissa - 1) / (mantissa + 1))
    return float(-exponent * _LOG_2 - ratio * _polynomial(ratio * ratio, _ATANH))


@inlined
def _direction(bits: np.uint64) -> tuple[float, float]:
    """A uniform point on the circle: an angle within a quarter turn, and two bits for which."""
    angle = (_uniform(bits) - 0.5) * (math.pi / 2)
    sine = angle * _polynomial(angle * angle, _SINE)
    cosine = _polynomial(angle * angle, _COSINE)
    cosine = -cosine if bits & np.uint64(1) else cosine
    swapped = bits & np.uint64(2)
    return (sine if swapped else cosine), (cosine if swapped else sine)


@kernel
def seeded(words: Words) -> Words:
    """The state of all lanes from three words a lane, set up as NumPy sets up its SFC64."""
    state = np.ones(4 * LANES, dtype=np.uint64)
    for lane in range(LANES):
        for word in range(3):
            state[word * LANES + lane] = words[3 * lane + word]
        for _ in range(_WARM_UP_STEPS):
            _step(state, lane)
    return state


@inlined
def _at(start: int, lane: int) -> np.uint64:
    """An unsigned index spares the loop a test for negative ones, and costs less than a slice."""
    return np.uint64(start + lane)


@kernel
def fill_uniform(state: Words, out: Floats) -> None:
    for start in range(0, out.size, LANES):
        for lane in range(min(LANES, out.size - start)):
            out[_at(start, lane)] = _uniform(_step(state, lane))


@kernel
def fill_exponential(state: Words, out: Floats) -> None:
    for start in range(0, out.size, LANES):
        for lane in range(min(LANES, out.size - start)):
            out[_at(start, lane)] = _exponential(_step(state, lane))


@kernel
def fill_normal(state: Words, out: Floats) -> None:
    """Box and Muller's transform: a radius and a direction give two independent normals."""
    pairs = out.size // 2
    for start in range(0, pairs, LANES):
        count = min(LANES, pairs - start)
        for lane in range(count):
            out[_at(start, lane)] = math.sqrt(2 * _exponential(_step(state, lane)))
        for lane in range(count):
            x, y = _direction(_step(state, lane))
            radius = out[_at(start, lane)]
            out[_at(start, lane)] = radius * x
            out[_at(pairs + start, lane)] = radius * y
    if out.size % 2:
        radius = math.sqrt(2 * _exponential(_step(state, 0)))
        out[-1] = radius * _direction(_step(state, 0))[0]
