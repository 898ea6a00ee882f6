"""The cross-entropy pilot's tuning constants.

None can bias an estimate, which comes from fresh draws of a frozen proposal. They trade the pilot's
cost against that proposal's variance, and against the chance that it misses a region. Where a
comment gives a trade and no derivation, the value is a compromise and not an optimum. Below, d is
the number of normals, and ESS is an effective sample size.
"""

import math

from rarecast_workers.statistics.diagnostics.missed_mass import HARDLY_EVER

# ---- Dimensions

# A fitted mean is off by about d / ESS in squared length, and the weights' variance grows as exp of
# that. Past this, `MOST_NUMBERS_A_ROUND` allows hardly two draws a dimension.
MOST_DIMENSIONS = 2000
# Up to here one draw says where a region is. Beyond, it is mostly noise, so a fit needs more draws
# and no component can be centred on a few.
FEW_DIMENSIONS = 8

# ---- Factor models

# A sum of this many independent items varies far less than a factor that moves them all.
FEWEST_ITEMS = 50
# With more, a fit to the factors is itself one in many dimensions.
MOST_FACTORS = 32
# Past this relative second moment a round has too few hits to refit to, so the items must move.
MOST_SECOND_MOMENT_BY_FACTORS = 100

# ---- Draws along splitting levels

# One run's particles descend from few ancestors, and so lose regions. Independent runs lose others.
LEVEL_RUNS = 4
# They take one part in this many of the samples left, since refits and searches are still to come.
BUDGET_OVER_LEVEL_RUNS = 3
# With fewer chains, a level is too likely to have no survivor.
FEWEST_LANES = 8
# An event with more regions than this has probably lost some in the first runs, so they are redone.
FEW_COMPONENTS = 4
# So they are if the fit sees this many times less of the probability than splitting did.
SUSPECT_SHORTFALL = 2
# With the first, these are nine runs or more, which are unlikely all to lose the same region.
MOST_SPLITTING_TARGETS = 3

# ---- The target of a fit

# The cross-entropy method's usual rho: each intermediate level is about ten times rarer.
ELITE_SHARE = 0.1
# This many hits place a mean to within a fifth of a standard deviation.
ENOUGH_HITS = 30
# Likewise for weighted draws. It is raised to d, and capped so that a small sample can meet it.
LEAST_ESS = 30
MOST_ESS_SHARE_DEMANDED = 1 / 4
# A quantile's draws are still on the way if they mark a tail this many times too probable.
TAIL_TOO_PROBABLE = 10
# A draw with e^-30 of the largest weight adds nothing to a sum, and only slows the fit.
LOG_NEGLIGIBLE_WEIGHT = -30.0
# But flattened weights need such draws, so they go only if more than this many others remain.
AMPLE_DRAWS = 500
# No real output is this large. A fit that gets here is chasing an infinite mean.
HUGE_OUTPUT = 1e200

# ---- Rounds of refitting

# A tenth of a round is then some 400 elite draws, or 100 where samples are scarce.
DRAWS = 4096
FRUGAL_DRAWS = 1024
# Over the squared error, this is the shortest run that a good proposal is likely to need.
DRAWS_AT_UNIT_ERROR = 1.5
# A round grows with what is to be fitted: a mean in d dimensions, for each component.
DRAWS_A_DIMENSION = 16
DRAWS_A_COMPONENT = 256
# A round's normals travel between workers, so they are held to 64 MiB.
MOST_NUMBERS_A_ROUND = 2**23
# A round takes one part in this many of the samples left, so that others can follow.
BUDGET_OVER_ROUND = 4
# A smaller round would have three elite draws at most.
FEWEST_DRAWS = 32
# At a factor of ten or more a round, these reach a probability of 1e-30.
MOST_ROUNDS = 30
# A level may fall by chance. If it is no higher than this many rounds ago, the score leads nowhere.
PATIENCE = 3
# With this ESS a draw, the relative variance is under 6, though much of a round only explores.
GOOD_ESS_SHARE = 0.15
# An ESS is noisy, so it must grow by this factor to show that another round would help.
ESS_GROWTH_WORTH_A_ROUND = 1.5
# Uneven weights may even out slowly, but after this many rounds with no gain they will not. A gain
# is that growth of the best ESS, or an answer this much larger in its log: the fit is still moving.
PATIENCE_WITH_UNEVEN_WEIGHTS = 6
LOG_ANSWER_GROWTH_WORTH_A_ROUND = 1.0
# The first refits leave this share of the samples, or a slow fit would starve the region search.
SHARE_KEPT_FOR_SEARCH = 1 / 2

# A round draws mostly from the fit, and also from a loose copy and from one broad component at the
# origin, so that a fit that is too narrow or in the wrong place can recover. These are weights.
FIT_WEIGHT = 0.6
LOOSE_WEIGHT = 0.2
BROAD_WEIGHT = 0.2
# In many dimensions a broad component can be only a little broad, and hardly ever hits.
MOST_DIMENSIONS_TO_EXPLORE = 30
TOKEN_BROAD_WEIGHT = 0.02
# Before there is a fit, the model's own law takes most draws, in case the event is not rare.
NOMINAL_WEIGHT = 0.5
# A scale of 1 + e gives the log weights a variance of about 2 d e^2. So e is these over
# sqrt(d / 2), which makes that variance about 1 and 16 in any high dimension.
LOOSE_WIDENING = 0.5
BROAD_WIDENING = 2

# ---- The mixture fit

# Each component costs every sample of the main stage an exp and a dot product.
MOST_COMPONENTS = 64
# Six doublings reach that many. More are allowed, since EM drops components that get no weight.
MOST_DOUBLINGS = 13
# Separate regions sort themselves out in a few steps, and the next round goes on from there.
EM_STEPS = 6
# It ends sooner once no mean moves this far, in squared length. That is 1% of a variance or less.
SETTLED_MOVE = 0.01
# The exponent of uneven weights shrinks by this factor at a time, so it ends near the largest
# that will do.
FLATTENING = 0.8
# A component with less of the weight than this has no draws of its own to be fitted to.
EMPTY_COMPONENT = 1e-6
# Each of K components keeps this over K of the draws, since a region's weight may be underrated.
LEAST_PROBABILITY = 0.05
# A fit looks better on its own draws than it is. As in Akaike's criterion, its log second moment
# is charged this much for each parameter, over the ESS.
OPTIMISM = 1 / 4
# Twice the components must lower the log second moment by this much, to pay for their cost.
IMPROVEMENT_WORTH_DOUBLING = 0.15
# A unit Gaussian at a half-space r deviations out has a relative second moment of about 1 + 1.2 r.
# No more of them would do clearly better than that, so a mixture that comes near it is not doubled.
SECOND_MOMENT_A_DEVIATION = 1.2
# Above this log second moment doubling goes on regardless: with many regions, the first few
# doublings gain little.
FAIR_LOG_SECOND_MOMENT = 4.0
# A new mean starts within this multiple of the target's typical distance from the origin, which
# allows for a region that is a little farther out than most.
SEED_REACH = 1.2
# Unit Gaussians at this squared distance overlap so much that one serves for both.
MERGING_DISTANCE = 0.3

# ---- One component

# Draws with under this share of the largest weight hardly move the moments, and are left out.
NEGLIGIBLE_RESPONSIBILITY = 1e-4
# A coordinate of the mean within this many standard errors of 0 may be noise: pure noise goes
# beyond it once in 2,000 coordinates.
SIGNIFICANT_ERRORS = 3.5
# James and Stein's shrinkage gains nothing in two dimensions, and little in three.
MOST_UNSHRUNK_COORDINATES = 3
# A variance from an ESS this small is off by 45% or more, so the model's own is kept.
TOO_FEW_FOR_A_VARIANCE = 10
# The common variance leaves out one in this many coordinates at each end: those that the event
# singles out.
TRIMMED_ONE_IN = 8
# It must differ from 1 by this over sqrt(ESS d), which is 3.5 of its standard errors.
SIGNIFICANT_COMMON_VARIANCE = 5
# A full covariance takes d^2 operations a draw, and its eigenvalues are mostly noise without
# several draws a dimension.
MOST_DIMENSIONS_OF_COVARIANCE = 64
ESS_A_DIMENSION_OF_COVARIANCE = 5
# Repeated draws can have a variance of 0, which has no density.
LEAST_FITTED_VARIANCE = 1e-4
# An axis costs every sample a dot product, so its deviation must clear the noise by this much.
AXIS_MARGIN = 0.1

# ---- The defensive mixture

# The weights' k-th moment is finite for a variance above 1 - 1/k. This keeps the third finite.
LEAST_VARIANCE = 0.7
# Widening that costs less than this in log volume, a quarter of the density, needs no defence.
CHEAP_WIDENING = 0.3
# The wide component's share. Hesterberg advises from 0.1 to 0.5.
DEFENSIVE_SHARE = 0.3
# A narrow axis is widened by this factor, since too narrow costs far more than too wide.
NARROW_AXIS_MARGIN = 1.25
# Narrow components are the riskier choice, so they must look this many times more efficient.
EDGE_OF_NARROW_COMPONENTS = 1.1
# The relative variance is the second moment less 1. Taking a little less off keeps the noise in a
# nearly perfect fit from deciding the comparison.
DISCOUNTED_SQUARED_MEAN = 0.9
# Without an event to seek, the model's own law gets this weight. It bounds every likelihood ratio
# by about 20, and costs a twentieth of the samples.
NOMINAL_DEFENCE = 0.05

# ---- Tilts that stop with a path

# Where fewer paths in the event stop early, a mixture that tells the steps apart does better.
LEAST_SHARE_STOPPED = 0.5
# Quarters by stopping time, and then ever fewer of the latest, which have the largest weights.
RANKS_BETWEEN_GROUPS = (0.25, 0.5, 0.75, 0.92, 0.98)
# Narrowing adds up over the steps, so it is held to less than `LEAST_VARIANCE` allows.
LEAST_VARIANCE_OF_A_STEP = 0.8

# ---- Components for thin parts of a region

# Each costs every sample, and the worst parts are covered first.
MOST_ADDED_COMPONENTS = 4
# Where terms are 25 times the answer, this share of it adds 0.05 or more to the relative variance.
LOG_LARGE_TERM = math.log(25)
SHARE_WORTH_A_COMPONENT = 0.002
# A unit Gaussian covers the draws within a squared distance of d, and this much more.
COMPONENT_REACH = 4
# It gets this multiple of the share seen, as a pilot sees too little of what it covers badly, and
# at least enough to be drawn from in a short run.
ADDED_WEIGHT_FACTOR = 2
LEAST_ADDED_WEIGHT = 0.03

# ---- The failure region search

# A search is repeated only if the last one changed the fit, and each costs more refits.
MOST_SEARCHES = 4
# It takes one part in this many of the samples left, since what it finds must then be refitted.
BUDGET_OVER_SEARCH = 3
# A region is uncovered where a term is this many times the answer. That is ten times stricter
# than the check that the frozen proposal must pass.
UNCOVERED_TERM = HARDLY_EVER / 10
# Half a round of refitting. A region that takes one draw in 500, or in 130, is hit four times.
SEARCH_DRAWS = 2048
FRUGAL_SEARCH_DRAWS = 512
# With fewer, a region that holds half of the answer often gets no chain, and the result says so.
FEWEST_SEARCH_DRAWS_TO_TRUST = 128
# The wide draws are held to 16 MiB.
MOST_NUMBERS_A_SEARCH = 2**21
# One draw in this many goes on as a chain, so the chains cost at most about three times the draws.
DRAWS_A_CHAIN = 16
# A search that cannot afford two chains cannot end in two regions.
FEWEST_CHAINS = 2
# A user's function may be slow, so its search is spread over workers. More chunks would leave each
# call only a few chains.
SEARCH_CHUNKS_OF_A_USER_FUNCTION = 4
# The wide law puts the known event this many of its deviations out, where a half-space takes one
# draw in ten.
DEVIATIONS_TO_THE_EVENT = 1.3
# A narrower law would see little that the rounds of refitting do not.
LEAST_SPREAD = 1.5
# With no event known, these are tried in turn. The last reaches the rarest that a float can hold,
# at 38 deviations.
BLIND_SPREADS = (3.0, 9.0, 27.0)
# These place the boundary to 1/32 of a draw's length.
BISECTIONS = 5
# In two dimensions or fewer, bisection alone ends near the likeliest part of a region. In more, a
# chain must shed the wide law's excess in the other directions, for as long as can be afforded.
MOST_DIMENSIONS_WITHOUT_MOVES = 2
MOVES_A_DIMENSION = 2
MOST_MOVES = 48
# A move's size is 1 less its pCN correlation. At a distance r, an event's mass lies within 1 / r of
# its boundary, so sizes start at this over the squared spread, and never large.
FIRST_MOVE_SIZE = 0.5
LARGEST_FIRST_MOVE_SIZE = 0.2
# A size grows on acceptance and shrinks on rejection. These balance when 47% are accepted.
MOVE_GROWTH = 1.5
MOVE_SHRINKAGE = 0.7
# A point this much farther out, in squared length, lies in a region that is e^8 times rarer. It is
# dropped if it is farther still, by this many standard deviations of a squared length.
MUCH_FARTHER = 16.0
FARTHER_DEVIATIONS = 3
# In more dimensions the chains may not have come all the way in, so length says little.
MOST_DIMENSIONS_TO_JUDGE_BY_LENGTH = 10
