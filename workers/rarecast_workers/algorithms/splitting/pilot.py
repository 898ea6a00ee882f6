"""The adaptive choice of levels, as in subset simulation (Au and Beck, 2001), for either kernel.

For each level in turn, until the event is reached:

1. Explore: make a few trials, and note their scores. pCN tunes its correlation meanwhile.
2. Put the threshold where about `SHARE` of those scores lie above it.
3. Make fresh trials until enough particles have hit. That measures the level for sizing.
4. Resample.

Whatever the settings fix is taken as it is. The product of the shares is slightly biased, as the
levels depend on the particles, so it is never reported. The pilot stalls where the score is flat.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarecast_spec import limits
from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.algorithms.splitting.levels import (
    Level,
    LevelSchedule,
    LevelSettings,
    probability_of,
)
from rarecast_workers.algorithms.splitting.particle_system import (
    EVENT,
    Kernel,
    ParticleSystem,
    Population,
)
from rarecast_workers.algorithms.splitting.thresholds import highest_left_out, roundest_cut
from rarecast_workers.formulas.analysis.score import Score
from rarecast_workers.model import Problem, sightings
from rarecast_workers.noise import Noise
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.sampling.plan import NO_DRAWS
from rarecast_workers.statistics.hits import Hits
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class _OpenLevel:
    """A level whose hits are being gathered, perhaps over several chunks."""

    score_threshold: float
    threshold: float | None
    """In the user's units. On a plateau it is None, until the hits show where a round one fits."""
    trials: int = 0
    hits_by_lane: Ints | None = None
    survivors: Population | None = None

    @property
    def left_out(self) -> float:
        """The highest score that is not a hit."""
        return math.nextafter(self.score_threshold, -math.inf)


@dataclass
class AdaptiveLevelsPilot:
    """A pilot's state. Called as a chunk, it works on a copy for a short while and returns that."""

    kernel: Kernel
    settings: LevelSettings
    lanes: int
    steps: int
    """The trials that a particle makes to explore, and then at a time to count hits."""
    samples_left: float
    islands: int = 1
    """How many such pilots share the work. With several, they choose each level together."""
    levels: tuple[Level, ...] = ()
    is_finished: bool = False
    stalled: str | None = None
    correlation: float = 0.0
    population: Population | None = None
    open_level: _OpenLevel | None = None
    explored: Floats | None = None
    """The scores from which the next level is to be chosen."""
    samples: int = 0
    """The samples that its latest chunk took."""
    plain_draws: Hits = NO_DRAWS
    """Those of them that were independent draws of the model, and how many may be in the event."""

    @property
    def schedule(self) -> LevelSchedule:
        return LevelSchedule(
            self.kernel, self.levels, self.stalled, self.correlation, self.population
        )

    @property
    def is_waiting(self) -> bool:
        """Whether it can do no more by itself."""
        return self.is_finished or self.explored is not None

    @property
    def progress(self) -> str:
        """What it has shown so far, for the message that says why it stopped."""
        if not self.levels:
            return "before it had found a level"
        climbed = (
            f"after it had climbed to the level at {self.levels[-1].threshold:.6g}, whose "
            f"probability looked like {probability_of(self.levels):.1g}"
        )
        level = self.open_level
        if level and level.hits_by_lane is not None and not level.hits_by_lane.any():
            return f"{climbed}, and had got no higher in {self.islands * level.trials:,} tries"
        return climbed

    def __call__(self, problem: Problem, stream: Stream) -> "AdaptiveLevelsPilot":
        pilot = replace(self, plain_draws=NO_DRAWS)
        particles = self.kernel.start(problem, stream, self.lanes)
        pilot._resume(particles)
        pilot._climb(problem, particles)
        pilot._suspend(particles)
        return pilot

    def has_arrived(self, problem: Problem) -> bool:
        """Whether the levels reach the event or, where there is none, as far as is needed."""
        if self.levels and self.levels[-1].score_threshold == EVENT:
            return True
        estimand = problem.estimand
        if self.settings.thresholds and not estimand.target_event:
            return len(self.levels) == len(self.settings.thresholds)
        tail = estimand.tail_probability
        return tail is not None and probability_of(self.levels) * tuning.SHARE <= tail

    def next_level(self, explored: Floats, problem: Problem) -> _OpenLevel:
        """The level that the job gives, or else one that about `SHARE` of these scores pass."""
        score = self.kernel.score(problem)
        the_event = _OpenLevel(EVENT, score.sign * score.target)
        if self.settings.thresholds:
            given = self.settings.thresholds[len(self.levels) :]
            if not given or score.sign * given[0] == score.target:
                return the_event
            return _OpenLevel(score.floor(given[0]), given[0])

        left_out = highest_left_out(explored)
        if left_out >= score.target or np.mean(explored == EVENT) >= tuning.LEAST_SHARE_OF_THE_LAST:
            return the_event
        if np.sum(explored > left_out) < explored.size * tuning.LEAST_SHARE_OFF_A_PLATEAU:
            return _OpenLevel(math.nextafter(left_out, math.inf), None)
        threshold = roundest_cut(score, left_out, explored)
        return _OpenLevel(score.floor(threshold), threshold)

    def _climb(self, problem: Problem, particles: ParticleSystem) -> None:
        while not self.is_waiting and particles.nanoseconds < tuning.NANOSECONDS_A_PILOT_CHUNK:
            if particles.samples >= self.samples_left:
                self.stalled = (
                    f"its pilot used up its share of `stop.samples` {self.progress}; allow more"
                )
            else:
                samples, failed = particles.samples, sightings.count_so_far()
                self._work_on_level(particles, problem)
                failed = sightings.count_so_far() - failed
                self._stall_at_a_wall(failed, particles.samples - samples)
            self.is_finished = bool(self.stalled) or self.has_arrived(problem)
        samples_inside = (
            problem.variant.needs_whole_samples or not problem.estimand.is_event_probability
        )
        if self.is_finished and not self.stalled and samples_inside and self.kernel.is_mcmc:
            self.explored = self._explore(particles)

    def _stall_at_a_wall(self, failed: int, samples: int) -> None:
        """If samples fail short of the event, the levels would crowd toward there without end."""
        is_thin = 1 - self.correlation < tuning.INNOVATION_AT_A_WALL
        if is_thin and failed > tuning.SHARE_FAILING_AT_A_WALL * samples:
            self.stalled = f"the samples fail just past where it got, {self.progress}"

    def _work_on_level(self, particles: ParticleSystem, problem: Problem) -> None:
        """Opens a level if none is open, makes some trials, and closes it if they are enough."""
        if not self.open_level:
            has_more_to_learn = self.kernel.is_mcmc or not self.settings.thresholds
            explored = self._explore(particles) if has_more_to_learn else np.empty(0)
            if self.islands > 1:
                self.explored = explored
                return
            self.open_level = self.next_level(explored, problem)
            particles.set_next_level(self.open_level.score_threshold)
        if not particles.cut_short:
            self._count_hits(self.open_level, particles)
        if particles.cut_short:
            self.stalled = "some of its paths never ended"
            return
        score, trials = self.kernel.score(problem), self.islands * particles.trials
        waited = trials / self.kernel.trials_on_a_plateau(problem)
        if np.count_nonzero(particles.hits_by_lane) >= self._lanes_that_must_hit(waited):
            self._close_level(self.open_level, particles, score)
        elif waited >= 1:
            self.stalled = _why_no_hit(self.open_level, score, trials)

    def _count_hits(self, level: _OpenLevel, particles: ParticleSystem) -> None:
        hits_before = particles.hits
        particles.advance(self.steps, self.correlation)
        # Any hit may be in the event, so only a level that is seldom hit could help to bound it.
        if level.threshold is None or level.score_threshold == EVENT:
            self._note_draws(particles, particles.hits - hits_before, self.steps)

    def _note_draws(self, particles: ParticleSystem, hits: int, steps: int) -> None:
        """Trials are plain draws below the first level. One that was cut short may have hit."""
        if not self.levels:
            self.plain_draws += Hits(hits + particles.cut_short, steps * self.lanes)

    def _explore(self, particles: ParticleSystem) -> Floats:
        """Returns the scores of a few trials, and tunes the correlation unless that is fixed."""
        fixed = self._fixed_correlation()
        if fixed is not None:
            self.correlation = fixed
        scores: list[Floats] = []
        is_stuck = False
        while len(scores) < self.steps or (is_stuck and len(scores) < tuning.MOST_TUNING_STEPS):
            particles.set_next_level(EVENT)
            particles.advance(1, self.correlation, keeps_survivors=False)
            self._note_draws(particles, particles.hits, 1)
            scores.append(particles.outcomes.scores.copy())
            if fixed is None:
                rate = particles.accepted / particles.trials
                is_stuck = rate < tuning.LOW_ACCEPTANCE
                is_early = len(scores) < self.steps / 2
                gain = tuning.FAST_GAIN if is_early or is_stuck else tuning.SLOW_GAIN
                self.correlation = _steered(self.correlation, rate, gain)
        return np.concatenate(scores[-self.steps :])

    def _fixed_correlation(self) -> float | None:
        """Trials are independent below the first level, where nothing can be rejected."""
        if not (self.levels and self.kernel.is_mcmc):
            return 0.0
        given = self.settings.correlations
        return given[min(len(self.levels), len(given) - 1)] if given else None

    def _lanes_that_must_hit(self, waited: float) -> float:
        """The longer a level has taken, as a share of the longest wait, the fewer will do."""
        usual = self.lanes * self.kernel.tuning.share_of_lanes_hit
        if waited < tuning.EARLY_ON_A_PLATEAU:
            return usual
        return min(usual, tuning.LANES_HIT_ON_A_PLATEAU / self.islands) if waited < 1 else 1

    def _close_level(self, level: _OpenLevel, particles: ParticleSystem, score: Score) -> None:
        threshold = level.threshold
        if threshold is None:
            hit_scores = particles.survivors.scores[: min(particles.hits, self.lanes)]
            lowest = hit_scores.min(keepdims=True)
            if lowest[0] == EVENT:
                threshold = score.sign * score.target
                particles.next_level = EVENT
            else:
                threshold = roundest_cut(score, level.left_out, lowest)
                particles.next_level = score.floor(threshold)
        share = particles.hits / particles.trials
        steps = particles.trials // self.lanes
        closed = Level(
            threshold=threshold,
            score_threshold=particles.next_level,
            correlation=self.correlation,
            probability=share,
            correlation_time=_correlation_time(particles.hits_by_lane, steps, share),
            trial_cost=particles.trial_cost,
        )
        self.levels = (*self.levels, closed)
        self.open_level = None
        particles.resample()

        has_too_many = closed.score_threshold != EVENT and len(self.levels) >= limits.LEVELS
        if has_too_many or probability_of(self.levels) < tuning.LEAST_PROBABILITY:
            self.stalled = f"the level at {threshold:.6g} is already too rare to represent"

    def _resume(self, particles: ParticleSystem) -> None:
        every_lane = np.arange(self.lanes)
        if self.population:
            origins = every_lane % self.population.scores.size
            particles.population.fill_from(self.population, origins)
        if self.levels:
            particles.current_level = self.levels[-1].score_threshold
        level = self.open_level
        if level:
            particles.set_next_level(level.score_threshold)
        if level and level.survivors and level.hits_by_lane is not None:
            particles.trials = level.trials
            particles.hits_by_lane[:] = level.hits_by_lane
            particles.hits = int(particles.hits_by_lane.sum())
            particles.survivors.fill_from(level.survivors, every_lane)

    def _suspend(self, particles: ParticleSystem) -> None:
        if self.open_level:
            self.open_level = replace(
                self.open_level,
                trials=particles.trials,
                hits_by_lane=particles.hits_by_lane,
                survivors=particles.survivors,
            )
        self.population = particles.population
        if self.explored is not None and not self.is_finished:
            self.population = _thinned(self.population)
        self.samples = particles.samples
        self.samples_left -= particles.samples


def _thinned(population: Population) -> Population:
    """The chains that an island takes to confer. It goes on from copies of them."""
    noise, scores = population.noise, population.scores
    if noise.layout.normals <= tuning.MOST_NORMALS_SENT_WHOLE:
        return population
    kept = np.arange(0, scores.size, tuning.THINNING)
    thinned = Population(Noise(noise.layout, kept.size), np.empty(kept.size))
    thinned.fill_from(population, kept)
    return thinned


def _steered(correlation: float, acceptance_rate: float, gain: float) -> float:
    """The correlation after one step toward the target rate."""
    innovation = (1 - correlation) * math.exp(gain * (acceptance_rate - tuning.TARGET_ACCEPTANCE))
    return rounded_correlation(innovation)


def rounded_correlation(innovation: float) -> float:
    """1 minus the innovation, of which two digits are kept."""
    innovation = min(max(innovation, tuning.LEAST_INNOVATION), 1.0)
    return round(1 - innovation, 1 - math.floor(math.log10(innovation)))


def _correlation_time(hits_by_lane: Ints, steps: int, share: float) -> float:
    """The variance of a particle's hits, over what it would be if its trials were independent."""
    binomial = steps * share * (1 - share)
    return max(float(np.var(hits_by_lane)) / binomial, 1.0) if binomial else 1.0


def _why_no_hit(level: _OpenLevel, score: Score, trials: int) -> str:
    tries = f"in {trials:,} tries"
    if level.threshold is None:
        return (
            f"no score passed {score.sign * level.left_out:.6g} {tries} (the score is the "
            "quantity that the event compares), so the event is impossible or its formula "
            "gives no direction; compare a quantity that grows gradually toward it"
        )
    place = f"the level at {level.threshold:.6g}" if math.isfinite(level.threshold) else "the event"
    return (
        f"no sample reached {place} {tries}, so it is impossible or too far from the level before"
    )
