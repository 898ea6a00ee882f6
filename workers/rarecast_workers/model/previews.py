"""As many draws of a model as are worth a look, and are quick to make."""

from contextlib import suppress
from typing import Any

from rarecast_spec.errors import InvalidJob
from rarecast_spec.results.tied_samples import TiedSamples
from rarecast_workers.model import Functions
from rarecast_workers.model.samples import sample

# A preview takes the most draws, unless the first few show that those would be bulky and slow.
_FIRST_DRAWS = 10
MOST_DRAWS = 2000
_BYTES_OF_DRAWS = 3 * 2**20


def preview(
    data: Any, functions: Functions | None, most_bytes: float | None = None
) -> tuple[int, TiedSamples]:
    """The number of draws, and those of each entry that needs no simulator."""
    first = sample(data, _FIRST_DRAWS, functions, most_bytes=most_bytes)
    size = len(first.__pydantic_serializer__.to_json(first))
    count = min(MOST_DRAWS, _FIRST_DRAWS * _BYTES_OF_DRAWS // size)
    if count > _FIRST_DRAWS:
        # A model that is too slow for so many is shown by the first few.
        with suppress(InvalidJob):
            return count, sample(data, count, functions, most_bytes=most_bytes)
    return _FIRST_DRAWS, first
