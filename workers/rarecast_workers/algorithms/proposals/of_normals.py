"""What the proposals share that replace the law of all of a model's normals."""

from abc import abstractmethod
from collections.abc import Iterator

from rarecast_workers.model import Problem, on_given_normals
from rarecast_workers.noise import Noise
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, from_logs, in_blocks
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.streams import Stream


class ProposalOfNormals(Sampler):
    """A density q that can be drawn from and evaluated. Its arrays `z` have a column a draw."""

    @property
    @abstractmethod
    def overhead(self) -> float:
        """The counted nanoseconds that a sample costs, besides the model's own."""

    @abstractmethod
    def draw(self, stream: Stream, z: Floats) -> None:
        """Fills `z` with independent draws."""

    @abstractmethod
    def log_ratios(self, z: Floats) -> Floats:
        """The log likelihood ratios, log(phi(z) / q(z))."""

    def ratios(self, z: Floats) -> Floats:
        """The weights of a block."""
        return from_logs(self.log_ratios(z))

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.suited_to(problem.main, self.overhead)

    def may_miss(self, problem: Problem) -> bool:
        return True

    def log_ratios_at(self, problem: Problem, stream: Stream, noise: Noise) -> Floats:
        return self.log_ratios(noise.normals)

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        for count, lanes in in_blocks(stats.samples, problem.main.lanes):
            with on_given_normals(problem.main, lanes, stream) as (z, evaluate):
                for _ in range(count):
                    self.draw(stream, z)
                    yield Block(evaluate(), self.ratios(z), evaluate)
                    stats.cut_short += evaluate.binding.cut_short
