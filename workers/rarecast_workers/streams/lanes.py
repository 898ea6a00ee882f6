"""64 SFC64 generators stepped side by side, and the transforms that turn their bits into draws.

Each lane is Doty-Humphrey's Small Fast Chaotic generator, bit for bit as NumPy has it. Its counter
gives it a period of at least 2^64. Normals and exponentials come from the ziggurat method of
`ziggurats`, which is exact up to the 52 bits of a uniform. Lanes make the bits in a vectorised
loop; over 99% of draws then take one product.

A call uses the lanes from the first, so a stream's draws depend on the sizes that are asked for.
"""

import math

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from rarecast_workers.numerics.compiled import Floats, aligned, inlined, kernel
from rarecast_workers.numerics.intrinsics import bits_of, from_bits, start_of, zeros_on_the_stack
from rarecast_workers.numerics.packs import PACK, Pointer, Value, looped, traced, two_columns
from rarecast_workers.streams.ziggurats import EDGES, EXPONENTIAL, HEIGHTS, LAYERS, NORMAL

Words = NDArray[np.uint64]

# Enough to fill several vector registers of any width, while the state, 2 KiB, stays in the nearest
# cache. Every seed's draws depend on it.
LANES = 64
# Where each of SFC64's four words starts in the state, which holds one word of all lanes together.
_A, _B, _C, _COUNTER = (LANES * word for word in range(4))
# Outputs that are thrown away after seeding, as many as NumPy throws away.
_WARM_UP_STEPS = 12
# Words are made this many at a time, so that each lane's state stays in registers for two steps.
_RUN = 2 * LANES


@traced(types.uint64)
def _step(state: Pointer, lane: Value) -> Value:
    """Advances one lane by a step of SFC64, and returns its 64 random bits."""
    own = state + lane
    a, b, c, counter = own[_A], own[_B], own[_C], own[_COUNTER]
    bits = a + b + counter
    own[_COUNTER] = counter + 1
    own[_A] = b ^ (b >> 11)
    own[_B] = c + (c << 3)
    own[_C] = ((c << 24) | (c >> 40)) + bits
    return bits


@traced(types.float64)
def _uniform(bits: Value) -> Value:
    """The middle of one of 2^52 equal cells of (0, 1), so never 0 or 1."""
    one_to_two = ((bits >> 12) | (0x3FF << 52)).as_float()
    return one_to_two - (1 - 2.0**-53)


def seeded(words: Words) -> Words:
    """The state of all lanes from three words a lane, set up as NumPy sets up its SFC64."""
    state = aligned(4 * LANES).view(np.uint64)
    state[_COUNTER:] = 1
    state[:_COUNTER] = words.reshape(LANES, 3).T.ravel()
    fill_uniform(state, np.empty(_WARM_UP_STEPS * LANES))
    return state


@kernel
def fill_uniform(state: Words, out: Floats) -> None:
    for start in range(0, out.size, LANES):
        for lane in range(min(LANES, out.size - start)):
            out[np.uint64(start + lane)] = _uniform(_step(state, lane))


@traced(types.int64)
def _layer(bits: Value) -> Value:
    """The lowest bits choose it and the highest 52 a place in it, so the two are independent."""
    return bits & (LAYERS - 1)


@traced(types.float64)
def _share_of_edge(bits: Value, low: Value) -> Value:
    """Uniform between `low`, which is -1 or 0, and 1."""
    return _uniform(bits) * (abs(low) + 1) + low


@traced(types.int64)
def _set_candidates(
    out: Pointer, start: Value, shares: Pointer, layers: Pointer, row: Value, edges: Pointer
) -> Value:
    """Sets a row of `LANES` places. Returns a word with a bit for each that is not in a core."""

    def set_pack(number: Value, flags: Value) -> list[Value]:
        i = row + number * PACK
        edge, core = two_columns([edges + layers[i + k].as_bits() for k in range(PACK)], 0)
        out[start + i] = x = edge * (shares + i).pack()
        return [(flags >> PACK) | ((abs(x) < core).as_word() << (LANES - PACK))]

    (are_in_cores,) = looped(row.constant(LANES // PACK), set_pack, row.constant(0))
    return are_in_cores ^ -1


@inlined
def _beyond_the_core(state: Words, x: float, layer: int, table: Floats, low: float) -> float:
    """The ziggurat's slow path, for a candidate `x` that may lie above the density.

    In an upper layer it draws a height, and starts again if that is above the density. In the
    lowest layer it draws from the tail past r: r + E for the exponential, which has no memory, and
    for the normal r + E / r, accepted with probability exp(-(E / r)^2 / 2) (Marsaglia's method).
    """
    is_normal = low < 0
    while layer:
        bottom, top = table[HEIGHTS, layer], table[HEIGHTS, layer + 1]
        height = bottom + _uniform(_step(state, 0)) * (top - bottom)
        if height < math.exp(-x * x / 2 if is_normal else -x):
            return x
        bits = _step(state, 0)
        layer = _layer(bits)
        x = table[EDGES, layer] * _share_of_edge(bits, low)
        if abs(x) < table[EDGES, layer + 1]:
            return x
    tail_start = table[EDGES, 1]
    while True:
        excess = -math.log(_uniform(_step(state, 0)))
        if not is_normal:
            return tail_start + excess
        excess /= tail_start
        if excess * excess < -2 * math.log(_uniform(_step(state, 0))):
            return math.copysign(tail_start + excess, x)


@kernel
def _ziggurat(state: Words, out: Floats, table: Floats, low: float) -> None:
    """Fills `out` with candidates, and then sends those outside a layer's core to the slow path."""
    draws, edges = start_of(out), start_of(table)
    shares, layers = zeros_on_the_stack(_RUN), zeros_on_the_stack(_RUN)
    # Each is a place and its layer. It is written either way and counted if slow, with no branch.
    slow = np.empty(out.size, np.int64)
    slow_count = 0
    in_runs = out.size - out.size % _RUN
    for start in range(0, in_runs, _RUN):
        for lane in range(LANES):
            for row in range(0, _RUN, LANES):
                bits = _step(state, lane)
                shares[row + lane] = _share_of_edge(bits, low)
                layers[row + lane] = from_bits(_layer(bits))
        for row in range(0, _RUN, LANES):
            are_slow = _set_candidates(draws, start, shares, layers, row, edges)
            while True:
                i = row + trailing_zeros(are_slow) % LANES
                slow[np.uint64(slow_count)] = (start + i) * LAYERS + bits_of(layers[i])
                slow_count += are_slow != 0
                are_slow &= are_slow - 1
                if not are_slow:
                    break
    for i in range(in_runs, out.size):
        bits = _step(state, i % LANES)
        draws[i] = edges[_layer(bits)] * _share_of_edge(bits, low)
        slow[np.uint64(slow_count)] = i * LAYERS + _layer(bits)
        slow_count += abs(draws[i]) >= edges[_layer(bits) + 1]
    for k in range(slow_count):
        i, layer = slow[k] // LAYERS, _layer(slow[k])
        draws[i] = _beyond_the_core(state, draws[i], layer, table, low)


def fill_exponential(state: Words, out: Floats) -> None:
    _ziggurat(state, out, EXPONENTIAL, 0.0)


def fill_normal(state: Words, out: Floats) -> None:
    _ziggurat(state, out, NORMAL, -1.0)
