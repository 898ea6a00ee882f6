"""Every tuning constant of splitting, with its reason. None of them can bias a frozen run."""

from dataclasses import dataclass

# Thresholds

SHARE = 0.2
"""The probability p of each level given the last.

Variance times cost is proportional to (1 - p) / (p log(p)^2), which is least near this.
"""
MOST_SHARE = 0.8
"""A level that keeps more than this, for the sake of tied scores, gains too little for its cost."""
ROUNDING_SLACK = 0.05
"""The share of a level's scores that may be given up to get a threshold with few digits."""
LEAST_SHARE_OF_THE_LAST = SHARE / 2
"""A last level a little rarer than the others is cheaper than one more level."""
LEAST_SHARE_OFF_A_PLATEAU = SHARE / 10
"""Fewer scores than this above a plateau are too few to place a threshold among."""
LEAST_PROBABILITY = 1e-300
"""Below this, a product of shares is about to underflow."""


# Kernels


@dataclass(frozen=True)
class KernelTuning:
    """The constants that differ between the kernels."""

    lanes: int
    """The particles of a system: enough to share the cost of each step's calls from Python."""
    fewest_lanes: int
    """The particles that it keeps however much memory each takes."""
    most_numbers: int
    """The numbers that its particles may hold together."""
    pilot_steps: int
    """The trials that each particle of a pilot makes to see scores, and again to count hits."""
    share_of_lanes_hit: float
    """A pilot stays on a level until this share of its particles has hit, so that many go on."""
    least_budget: int
    """With fewer samples than this, `auto` does not look for levels."""
    least_steps: int
    """The fewest trials that a particle of a replicate makes on a level."""
    replicate_variance: float
    """The relative variance to which a replicate is sized."""
    fewest_lanes_of_a_replicate: int
    """The particles that a replicate has, however few its levels need."""


PCN = KernelTuning(
    lanes=512,
    fewest_lanes=16,
    # 8 MB for each copy of the noise.
    most_numbers=2**20,
    # Resampling makes copies of a hit, which take several steps to part.
    pilot_steps=8,
    share_of_lanes_hit=1 / 4,
    # The pilot's half of less would pay for too few chains to find levels.
    least_budget=10_000,
    # Chains of 8 steps gave the variance of half as many of 16, in half the calls. Those of 4
    # gave more.
    least_steps=8,
    # Enough of these give 8%. Rougher ones would be too skewed for their interval.
    replicate_variance=0.15,
    # With fewer, a region that holds a small share of a level is too often lost.
    fewest_lanes_of_a_replicate=32,
)

RESTARTS = KernelTuning(
    # Paths drop out as they end, so more are needed to keep a step's arrays long.
    lanes=1024,
    fewest_lanes=64,
    # 16 MB for the weights and targets of a step.
    most_numbers=2**21,
    # A restart is independent of the one before, so there is no chain to mix.
    pilot_steps=1,
    # Below `SHARE`, so that one trial a particle is usually enough.
    share_of_lanes_hit=1 / 8,
    # What a job of 10,000 samples has left after the pilot of crude sampling.
    least_budget=9000,
    least_steps=1,
    # Lower than pCN's, as the prediction leaves out that some entrance states are better placed
    # than others, which no restart evens out.
    replicate_variance=0.04,
    # A step's calls cost as much as this many paths, so fewer would be no quicker.
    fewest_lanes_of_a_replicate=1024,
)

LANES_OF_CALLS = 64
"""Chains that call a simulator have no overhead to share. A level still gets some 100 hits."""

NANOSECONDS_A_PCN_STEP = 20
"""Accepting, counting and keeping a move, besides evaluating it."""
NANOSECONDS_A_PATH_STEP = 30
NANOSECONDS_A_NUMBER_OF_A_PATH = 4
"""A path's step costs what it does in a plain run of the chain, and then its score."""

TARGET_ACCEPTANCE = 0.44
"""The best rate of a random-walk Metropolis step in one dimension. A level's edge is one wall."""
LOW_ACCEPTANCE = 0.2
"""Below this rate, tuning goes on past its usual steps, and in large strides."""
FAST_GAIN = 3.0
SLOW_GAIN = 1.5
"""The change in log(1 - correlation) for a unit of error in the rate: early, and then to settle."""
MOST_TUNING_STEPS = 40
"""Steps that reject everything take 1 - correlation down to its least within this many."""
INNOVATION_AT_A_WALL = 1e-6
"""Such steps fit a level 0.001 deviations thick. That of a half-space is never under 0.02."""
SHARE_FAILING_AT_A_WALL = 0.15
"""Half of the moves that leave a thin level go upward, which is about a quarter of all."""
LEAST_INNOVATION = 1e-14
"""The least 1 - correlation, which a double near 1 still holds to two digits."""
LOWEST_ACCEPTANCE = 0.02
"""Below this rate most chains of the shortest length never move, and the result warns."""


# The pilot

PILOT_SHARE_OF_BUDGET = 0.5
"""A pilot that stalls is worth little, so it may take as much as the run itself."""
LEVELS_ON_A_TIGHT_BUDGET = 20
"""A pilot has few enough particles to pay for this many levels, which reach 1e-14."""
FEWEST_PILOT_LANES = 16
"""Fewer would leave a level with a handful of hits."""
LANES_OF_A_SIDE_PILOT = 256
"""A pilot that only checks another method needs an outline of the event, and no sizing."""
NANOSECONDS_A_PILOT_CHUNK = 1e8
"""A chunk ends after about this long, so that the job can be stopped or saved in between."""
NANOSECONDS_ON_A_PLATEAU = 2e9
"""How long pCN chains wait for a hit before the pilot gives up: what a user will sit through."""
RESTARTS_ON_A_PLATEAU = 2**16
"""The same for paths. It is less, as their run goes on with the levels found so far."""
EARLY_ON_A_PLATEAU = 0.01
LANES_HIT_ON_A_PLATEAU = 16
"""After that share of the wait, this many particles with a hit will do: a share to 25%."""

NANOSECONDS_AN_ISLAND = 1e7
"""An island's work on a level is long beside a task's overhead, and the sending of its noise."""
FEWEST_LANES_OF_AN_ISLAND = 64
"""These get some 100 hits of a level, and fill the vectors of a path's steps."""
MOST_NORMALS_SENT_WHOLE = 128
THINNING = 4
"""Sending long paths takes nearly as long as moving them, so an island keeps one in this many.

As many chains then go on as in plain subset simulation, which keeps only a level's hits.
"""
ISLANDS_OF_A_USER_FUNCTION = 8
"""Its cost is unknown. If it is slow these spread it, and if not they add some milliseconds."""
HEAVIEST_OVER_LIGHTEST_ISLAND = 4
"""Chance seldom parts two islands by this much, but a better region does. It is over 2, so that
copying the heaviest over the lightest comes to an end."""

SCENARIO_NANOSECONDS = 3e8
SCENARIO_LANES = 128
SCENARIO_LEVELS = 10
"""A pilot for scenarios alone explains and does not measure, so it is short, narrow and shallow."""


# Sizing

LEAST_MISS_SHARE = 0.05
"""A level that the pilot always hit may yet be missed, so it is sized as if it were this often."""
CORRELATION_TIME_OF_LEAST_STEPS = 4
"""A kernel's `least_steps` suit chains with this correlation time. Slower ones get more."""
VARIANCE_OF_CALLS = 0.3
"""A replicate that calls a simulator is this rough, at which enough of them give 10%."""
FEWEST_LANES_OF_CALLS = 16
"""Its chains run side by side, so these keep as many workers busy, and seldom all die out."""
FEWEST_REPLICATES = 8
"""These give an error bar with seven degrees of freedom, a fifth wider than with many."""
FEWEST_LANES_ON_A_BUDGET = 8
"""Chains are shortened sooner than made fewer than this, or most replicates would die out."""
MOST_TRIALS_A_CHUNK = 2**22
"""The trials of one level in one chunk, so that a task stays short."""
WIDENING = 4
"""A long run's replicates grow to this many times the usual lanes. More would gain little."""
LENGTHENING = 2
"""Their chains then grow this much longer, so that starting and resampling cost less of a step."""
ROUNDS_A_DOUBLING = 16
"""Weighted by their widths, the rounds so far then count as 32 to 48 of one width."""
SHARE_OF_LEAST_LANES = 1 / 8
"""With this share of the lanes that a process asks for, a sample takes about a quarter longer."""
WIDENING_IN_ADVANCE = 3
NANOSECONDS_A_WEIGHTED_STEP = 25_000
"""Replicates of weighted samples cannot widen as they go, so they suit a long run from the start.

They have this many times the lanes, which enough of them take to 5%, and at least so many that a
step's calls, which take this long, are not most of its cost.
"""
WIDEST_OVER_MEDIAN = 1.5
"""A replicate is as wide as its neediest level, up to this multiple of the median level's need.

A level that needs more takes more steps, so that it alone pays for them.
"""
LEAST_STEPS_INSIDE = 8
"""The steps inside the last level, which are as many as on any other level at least."""
STEPS_BELOW_OVER_INSIDE = 4
"""A mean with no condition has most of its variance from the levels, so it stays inside less."""

APPROACH_VARIANCE = 0.25
LEAST_APPROACH_STEPS = 6
"""An independent level's run up to its start gives only a weight, so it may be rough and short."""
ROUNDS_TO_SETTLE = 16
"""The rounds of independent levels before a run may stop.

Any sooner, the degrees of freedom decide when it stops, and they rise when the error dips.
"""


# Reading a run

EVEN_ENOUGH = 0.65
"""The least effective share of replicates that mix as planned, whose variance gives 1 / 1.15."""
ROUNDS_WITH_SCENARIOS = 16
"""The first rounds also gather scenarios, at the cost of one more step."""
NANOSECONDS_AFTER_A_STALL = 5e7
FEWEST_SAMPLES_AFTER_A_STALL = 1000
"""Crude sampling stands in after a stall only to give a bound, so it is kept short."""


# Draws for a fit

STEPS_OF_DRAWS = 6
"""A fit needs only an outline of each level, so the chains are short."""
STEPS_LEFT_WHEN_DRAWN = (0, 3)
"""Neighbouring states of a chain are much alike, so only two are kept."""
LAST_STAGES_DRAWN = 3
"""The levels below these hold next to none of an answer that lies in the last."""
MOST_NUMBERS_DRAWN = 2**21
FEWEST_LANES_DRAWN = 8
"""The draws go back to the driver, so their normals are held to 16 MB if a few lanes fit in it."""


# `auto`

PILOT_SAMPLES_A_LEVEL = 12_000
"""A level takes some 24 steps of 512 chains, to tune its kernel and then count its hits."""
FEWEST_LEVELS_WORTH_SPLITTING = 4
"""An event that is worth splitting is rarer than 1 in 600."""
PILOT_SAMPLES_OF_A_SHARE = 2048
"""A level's share is counted over 4 steps of 512 chains at least."""
STANDARD_ERRORS_OF_DISAGREEMENT = 5
ALLOWANCE_FOR_PILOT_BIAS = 0.2
"""Two answers disagree if their logarithms differ by this many standard errors, and this much more.

Levels that are chosen adaptively bias the pilot's own answer.
"""
VARIANCE_OVER_PREDICTED = 1.5
"""The levels of a run are not independent, as their predicted variance takes them to be."""
