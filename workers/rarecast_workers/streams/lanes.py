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
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(10)))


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
    """Of an even number of terms, as two chains that the processor can run side by side."""
    square, odd, even = x * x, coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[k], even * square + coefficients[k + 1]
    return even + x * odd


@inlined
def _uniform(bits: np.uint64) -> float:
    """The middle of one of 2^52 equal cells of (0, 1), so never 0 or 1."""
    one_to_two = np.uint64((bits >> np.uint64(12)) | np.uint64(0x3FF << 52)).view(np.float64)
    return float(one_to_two - (1 - 2.0**-53))


@inlined
def _as_float(small: np.uint64) -> float:
    """For a number below 2^52. Without AVX-512 there is no vector instruction for this."""
    return float(np.uint64(small | np.uint64(0x433 << 52)).view(np.float64) - 2.0**52)


@inlined
def _fine_uniform(bits: np.uint64) -> float:
    """Of 63 bits, so that its -log reaches 44.4, and takes a normal to 9.4."""
    high, low = bits >> np.uint64(33), (bits >> np.uint64(1)) & np.uint64(2**32 - 1)
    return min((_as_float(high) * 2.0**32 + _as_float(low) + 0.5) * 2.0**-63, 1 - 2.0**-53)


@inlined
def _minus_log(uniform: float) -> float:
    pattern = np.float64(uniform).view(np.uint64)
    halvings = (np.uint64(_SQRT_HALF_BITS + 2**52 - 1) - pattern) >> np.uint64(52)
    mantissa = np.uint64(pattern + (halvings << np.uint64(52))).view(np.float64)
    ratio = float((mantissa - 1) / (mantissa + 1))
    return float(_as_float(halvings) * _LOG_2 - ratio * _polynomial(ratio * ratio, _ATANH))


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
        count = min(LANES, out.size - start)
        # Short loops, since a long one runs out of registers and of instructions in flight.
        for lane in range(count):
            out[_at(start, lane)] = _fine_uniform(_step(state, lane))
        for lane in range(count):
            out[_at(start, lane)] = _minus_log(out[_at(start, lane)])


@kernel
def fill_normal(state: Words, out: Floats) -> None:
    """Box and Muller's transform: a radius and a direction give two independent normals."""
    pairs = out.size // 2
    for start in range(0, pairs, LANES):
        count = min(LANES, pairs - start)
        for lane in range(count):
            out[_at(start, lane)] = _fine_uniform(_step(state, lane))
        for lane in range(count):
            out[_at(start, lane)] = 2 * _minus_log(out[_at(start, lane)])
        for lane in range(count):
            x, y = _direction(_step(state, lane))
            radius = math.sqrt(out[_at(start, lane)])
            out[_at(start, lane)] = radius * x
            out[_at(pairs + start, lane)] = radius * y
    if out.size % 2:
        radius = math.sqrt(2 * _minus_log(_fine_uniform(_step(state, 0))))
        out[-1] = radius * _direction(_step(state, 0))[0]
