"""What a method may ask of a random entry, beyond drawing it.

Each capability is a protocol. A method finds the entries that have it with `Program.having`, and
never names a concrete process, so a new process gets every method whose protocol it implements.
"""

from rarecast_workers.processes.capabilities.density import (
    MetropolisChains,
    MetropolisTuning,
    UnnormalisedDensity,
)
from rarecast_workers.processes.capabilities.excursions import (
    Course,
    HasExcursions,
    Moves,
    Reading,
    Runs,
    SplitPaths,
)
from rarecast_workers.processes.capabilities.iid import (
    CountedDraws,
    FixedDraws,
    HasMarginal,
    IidInput,
    IidInputs,
    LinearInItsInput,
    PoissonMarks,
    Summands,
)
from rarecast_workers.processes.capabilities.lookup import has
from rarecast_workers.processes.capabilities.markov import MarkovProcess, MarkovStepper
from rarecast_workers.processes.capabilities.random_walk import (
    HasRandomWalkMaximum,
    RandomWalkMaximum,
    StepTerm,
)
from rarecast_workers.processes.capabilities.regenerative import (
    CyclePeak,
    Cycles,
    CycleSimulator,
    Regenerative,
    TimeToLevel,
    WayUp,
)

__all__ = [
    "CountedDraws",
    "Course",
    "CyclePeak",
    "CycleSimulator",
    "Cycles",
    "FixedDraws",
    "HasExcursions",
    "HasMarginal",
    "HasRandomWalkMaximum",
    "IidInput",
    "IidInputs",
    "LinearInItsInput",
    "MarkovProcess",
    "MarkovStepper",
    "MetropolisChains",
    "MetropolisTuning",
    "Moves",
    "PoissonMarks",
    "RandomWalkMaximum",
    "Reading",
    "Regenerative",
    "Runs",
    "SplitPaths",
    "StepTerm",
    "Summands",
    "TimeToLevel",
    "UnnormalisedDensity",
    "WayUp",
    "has",
]
