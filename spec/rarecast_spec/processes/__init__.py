"""The random processes, and the parameters that each takes."""

from rarecast_spec.processes.chains import MarkovChain
from rarecast_spec.processes.jumps import CompoundPoisson, PoissonProcess, Surplus
from rarecast_spec.processes.walks import Queue, RandomWalk

AnyProcess = PoissonProcess | CompoundPoisson | Surplus | RandomWalk | Queue | MarkovChain
