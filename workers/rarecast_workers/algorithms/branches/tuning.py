"""The constants of the survey of a model's branches, each with its reason."""

import math

# What counts as a branch

SELDOM = 0.015
"""Even the shortest run meets anything likelier a dozen times."""
PROBE_SAMPLES = 1024
"""Enough to tell a guard that is met that often from one that is not."""
FEW_SAMPLES = 256
"""Enough for an output's usual size, and for a guard that calls a user's function."""
MOST_GUARDS = 96
"""The outermost are listed first, and a formula of ten lines has far fewer."""
FEW_ITEMS = 16
"""Up to this many items of a vector are causes each on its own, where they are unlike."""
OUTSIZED = 20
"""An item whose weight is this many times the median is unlike the others of a long vector."""
MOST_ITEMS_READ = 4
"""Of a vector of unlike laws: those with the least and the most of two parameters."""
CHANCE_OF_A_LARGE_DRAW = 0.1
"""A heavy tail is forced from where one sample in ten has a draw. Its stretch does the rest."""

# What is too small to matter

LOG_NEGLIGIBLE_SHARE = math.log(1e-6)
"""Of the answer. An estimator that has almost no variance may claim an error nearly as small."""
LOG_NEGLIGIBLE_SHARE_OF_SEVERAL = math.log(1e-4)
"""For causes together, which are far more. It is a tenth of the tightest usual error."""
LOG_NEGLIGIBLE_CHANCE = math.log(1e-24)
"""A branch's value has no bound, so it is given up only at a probability as small as this."""
GREATEST_DEPTH = 690.0
"""A probability of exp(-690) is about the last that a double holds."""

# A climb

DRAWS = 128
"""A round's elite is then about 20, which places a shift to a quarter of a deviation."""
DRAWS_A_COORDINATE = 12
"""The elite's error adds (coordinates / elite) to the log of the variance, so this keeps it low."""
MOST_DRAWS = 2048
"""Many coordinates are mostly items of a few vectors, which share their shifts."""
FEWEST_DRAWS = 32
MOST_NUMBERS = 2**22
"""32 MiB for the noise that is evaluated at once."""
ELITE_SHARE = 0.15
"""A round then moves about one deviation toward the goal."""
ENOUGH_HITS = 40
"""So many draws in the goal are an elite, whatever share they are of a large round."""
LEAST_EFFECTIVE_SHARE = 0.3
"""Of the elite. On the way, weights are tempered to this, or one draw would decide the step."""
LONGEST_STRIDE = 3.0
"""A step is stretched up to this many times while the goal is far, which saves rounds."""
DEVIATIONS_A_STRIDE = 3.0
"""It then covers at most about half of the distance that is left."""
MOST_ROUNDS = 30
"""With strides, this reaches a probability of 1e-300."""
PATIENCE = 3
"""A climb has stalled if so many rounds in a row have not made its level rarer."""
LEAST_PROGRESS = 0.3
"""In the log of the level's probability. A round that climbs gains about 2 or more."""
ROUNDS_IN_THE_GOAL = 3
"""For a branch that matters: the first only arrives, and the others fit where the value lies."""
MOST_ROUNDS_IN_THE_GOAL = 8
"""A climb that overshot comes back by about two deviations a round."""
FEWEST_EFFECTIVE_DRAWS = 8
"""With fewer, a branch's value may be far more than it seems."""
LOG_SHARE_WORTH_FITTING = math.log(0.01)
FIRST_STRETCH = 2.0
"""Its weights vary little, whether the tail is one atom or all that lies beyond a level."""
FIRST_STRETCH_OF_A_HEAVY_TAIL = 12.0
"""It draws at every depth to 1e-15 at once, since a nearer draw may be lost in the other noise."""
USUAL_DEPTH = 2.5
"""Over nine in ten of a tail's own draws lie within this of its start."""
GROWTH_OF_A_USEFUL_STRETCH = 1.7
"""The deepest 15% lie 2.9 times as deep as the mean, and any other elite about as deep."""
MOST_STRETCH = 40.0
"""Such a draw passes the greatest depth once in ten million."""
STRETCH_TO_SPARE = 1.2
"""Too short a stretch gives an infinite variance, and too long a one costs little."""
RAMP = 0.5
"""In depth. A margin that is met farther than this before a tail is found by a climb of its own."""
SCALE_TO_SPARE = 1.2
"""Of a scale's logarithm, which also costs less when too large than when too small."""
LOG_WIDENING = 0.18
"""Of two shifted normals, and less of more. It bounds the weights where a boundary curves back."""
MOST_SCALE = 4.0
"""A normal that is shifted by 10 then stays inside the scores that quantiles serve."""
MOST_ADDED_POINTS = 1000
"""A tilted Poisson process has at most twice its points and this many, to bound its memory."""

# The search among causes

WIDE_DRAWS = 1024
WIDE_SCALES = 1.5, 4.0
"""From the first draw to the last. A half-space at 1e-12 then gets about a dozen hits."""
MOST_COORDINATES_FOR_WIDE_DRAWS = 12
"""In more, a wide draw is all but orthogonal to every region."""
MOST_STARTS = 8
COSINE_OF_ANOTHER_DIRECTION = 0.7
"""Starts are 45 degrees apart or more, so that those many can go round a ring."""
START_DISTANCE = 2.5
"""In many dimensions. It is far enough out to choose a side, and nearer than any rare region."""
MOST_WAYS_FOR_STARTS = 8

CORRELATION_OF_A_PATH_THAT_REMEMBERS = 0.55
"""Between its middle and its end. A random walk's is 0.7, and one tilt covers its extreme."""
SAME_PLACE = 1.0
"""Tilts that are closer than one deviation cover each other's regions."""
STANDS_OUT = 2.0
"""An item that is shifted this far is one that the model's own law seldom puts there."""
COVERS_ITS_EXTENSIONS = 0.3
"""If a branch hits this often unaided, a further rare cause can add only a little, and is seen."""
LOG_LEAST_LIFT = math.log(3)
"""A cause that raises a branch's mean value by less than this is left to occur by itself."""
NUMBERS_A_ROUND = 2**24
"""Of all climbs of one size together. It takes about a third of a second."""
MOST_SINGLE_CAUSES = 1024
MOST_COMBINATIONS = 32
"""Of each size. The likeliest to matter are taken, so the work is linear in the causes."""
MOST_CANDIDATES = 4096
"""Those are chosen from this many, so that a thousand causes do not list a million pairs."""
MOST_CAUSES_TOGETHER = 10
MOST_CAUSES_FOR_A_VALUE = 2
"""Where no condition needs more. A product of more flags is a guard, and so one cause."""
LOG_SHARE_LEFT_OPEN = math.log(0.02)
"""A search that may have left out more of the answer than this says so."""

# The mixture

MOST_COMPONENTS = 1024
"""For one event. Each costs every sample a density."""
MIXTURE_DRAWS = 2048
"""These share the weights out to a few percent, and are the draws that check other methods."""
DRAWS_A_COMPONENT = 16
EVEN_SHARE = 0.1
"""It is spread evenly, so that a component whose share was underrated is still drawn."""
MOST_THRESHOLDS = 6
"""Of a curve. A proposal for one point also serves those a few decades rarer."""
MOST_PASSES = 12
"""Each pass toward a quantile gains two decades or more."""
DRAWS_PAST_A_THRESHOLD = 8
TAIL_TO_SPARE = 2.0
"""A quantile's proposal is for a tail this many times as likely, give or take the same factor."""

# The budget

FEWEST_SAMPLES = 250
"""One round and a small mixture, which is enough for plain logic alone."""
AMPLE_SAMPLES = 30_000
"""Enough to climb a few ways from each of their starts."""
BUDGET_OVER_ROUND = 24
BUDGET_OVER_MIXTURE = 5
