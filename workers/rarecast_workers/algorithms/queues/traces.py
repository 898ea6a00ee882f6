"""A result's scenarios from paths of a queue."""

from collections.abc import Iterable, Mapping

from rarecast_workers.estimands.scenarios import ScenarioKey, ScenarioSample
from rarecast_workers.estimands.ways import START, Trace, scenarios_of
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.capabilities import Moves
from rarecast_workers.streams import Stream
from rarecast_workers.streams.choice import in_proportion

_PATHS = 32


def drawn_by_weight(weights: Floats, stream: Stream) -> Ints:
    """The places of some paths, which are then equally likely."""
    return in_proportion(weights, _PATHS, stream)


def shown(
    name: str, paths: Iterable[Moves], means: Mapping[ScenarioKey, float], most_moves: int
) -> ScenarioSample:
    """The scenarios from the first of these paths, and from others up to that many moves."""
    traces = []
    for path in paths:
        traces.append(Trace(["present"], path.times, [START, *path.names], path.present[:, None]))
        most_moves -= path.times.size
        if most_moves <= 0:
            break
    return scenarios_of(name, traces, means)
