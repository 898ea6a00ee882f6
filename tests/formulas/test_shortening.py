"""A shortened list of instructions gives the digits of the same steps in NumPy."""

import numpy as np

from rarecast_workers.formulas import instructions
from rarecast_workers.formulas.machine import TILE, Instructions, Operand
from rarecast_workers.formulas.shortening import Line, shortened

IN_NUMPY = {
    instructions.copy: np.positive,
    instructions.multiply: np.multiply,
    instructions.add: np.add,
    instructions.subtract: np.subtract,
}


def test_random_lists_that_reuse_a_few_buffers():
    rng = np.random.default_rng(1)
    size, steps = TILE + 5, 3
    for _ in range(1000):
        kept, passing = list(rng.uniform(-1, 1, (3, size))), list(np.zeros((3, size)))
        buffers, listed, lines = [*kept, *passing], Instructions(size), []
        expected, readable = np.array(buffers), {0, 1, 2}
        for instruction in rng.choice(list(IN_NUMPY), 8):
            read = rng.choice(list(readable), IN_NUMPY[instruction].nin)
            out = rng.choice([n for n in range(len(buffers)) if n not in read])
            if out >= len(kept):
                listed.forget(buffers[out])
            listed.add(
                instruction, [Operand.of(buffers[n]) for n in read], Operand.of(buffers[out])
            )
            lines.append((IN_NUMPY[instruction], read, out))
            readable.add(out)
        for buffer in passing:
            listed.forget(buffer)
        listed(0, steps)
        for function, read, out in lines * steps:
            expected[out] = function(*expected[read])
        np.testing.assert_array_equal(kept, expected[: len(kept)])


def test_an_euler_step_takes_two_joined_lines_and_one_copy():
    x, noise, length, sd = (1000, 8, 0), (2000, 8, 64), (3000, 0, 0), (4000, 0, 0)
    lines = [
        Line(instructions.copy, 0, [noise]),
        Line(instructions.multiply, 1, [x, length]),
        Line(instructions.subtract, 2, [x, 1]),
        Line(instructions.multiply, 3, [sd, 0]),
        Line(instructions.add, 4, [2, 3]),
        Line(instructions.copy, x, [4]),
        Line(instructions.copy, noise, [x]),
    ]
    assert shortened(lines) == [
        Line(instructions.subtract_product, 2, [x, length, x]),
        Line(instructions.multiply_add, x, [sd, noise, 2]),
        Line(instructions.copy, noise, [x]),
    ]
