"""A program as a function of given normals, on buffers that later chunks of the job use again.

Laying a program out takes as long as some 10,000 samples of a small model, and a short job has a
dozen chunks. Nothing of one use is read by the next, so this changes no digit.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from rarecast_workers.model.evaluator import Evaluator
from rarecast_workers.model.program import Program
from rarecast_workers.noise import GivenNormals
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.job_caches import job_cache
from rarecast_workers.processes import Randomness
from rarecast_workers.streams import Stream

# A pilot's stages take turns with about this many programs and sizes of block.
_LAYOUTS_KEPT = 4


@job_cache(_LAYOUTS_KEPT)
def _idle(program: Program, lanes: int) -> list[tuple[Floats, Evaluator]]:
    return []


@contextmanager
def on_given_normals(
    program: Program, lanes: int, stream: Stream
) -> Iterator[tuple[Floats, Evaluator]]:
    """The normals to fill before each block, and their evaluator. Both are valid only inside it.

    Any other noise comes from the stream, so an evaluator that has such noise is not used again.
    """
    idle = [] if program.beyond(Randomness.NORMALS) else _idle(program, lanes)
    try:
        pair = idle.pop()
    except IndexError:
        source = GivenNormals(stream, lanes, program.layout.normals)
        pair = source.normals, Evaluator(program, source)
    yield pair
    idle.append(pair)
