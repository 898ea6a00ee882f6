"""The sizes past which a job is refused. Each keeps a worker's time and memory in bounds."""

# Characters in one formula.
FORMULA_LENGTH = 20_000
# Entries in a model, and copulas.
MODEL_ENTRIES = 10_000
# Random numbers in one sample, and the jumps that one path may expect: a block holds them all.
DIMENSIONS = 100_000
EXPECTED_JUMPS = 100_000
# Items in one list.
LIST_LENGTH = 1_000_000
# Cells of one table or matrix, and columns of a table, each of which is a node of the graph.
TABLE_CELLS = 2_000_000
TABLE_COLUMNS = 2_000
# Parts of a mixture, a state or a path, and lags: each adds work to every sample or step.
COMPONENTS = 100
# Cells of a matrix that a formula or a process makes.
MADE_CELLS = 4_000_000
# Values in a whole job, and its depth, with YAML's aliases expanded. A matrix of `MATRIX_ROWS`
# takes 4,002,000, and the rest is room for its variables and questions.
VALUES = 4_100_000
NESTING = 32
JOB_BYTES = 32 * 2**20
# YAML is read hundreds of times more slowly than JSON.
YAML_BYTES = 2**20
# Levels of splitting, points of a curve, and moves of a chain.
LEVELS = 1_000
POINTS = 1_000
MOVES = 1_000
# Questions of one job, each of which may take a run of its own.
QUESTIONS = 100
# Rows of one allocation.
CONTRIBUTIONS = 100_000
# Sensitivities of one question that are differences, each of which compiles the model twice.
DIFFERENCES = 100
# Rows of a matrix that is factorised, in cubic time.
MATRIX_ROWS = 2_000
# Numbers that one call of `sample` returns.
SAMPLED_VALUES = 10_000_000
# The data of a fit, its bootstrap's resamples, their product, and a data file.
FITTED_VALUES = 5_000_000
RESAMPLES = 10_000
RESAMPLED_VALUES = 100_000_000
DATA_BYTES = 128 * 2**20
# Return periods of a fit, each of which takes two searches for every family.
RETURN_PERIODS = 20
# Independent runs of one job, each of which the result lists.
REPLICATIONS = 10_000
# Characters in the name of a job or an entry.
NAME_LENGTH = 200
# The largest whole number that every JSON reader holds exactly.
WHOLE_NUMBER = 2**53 - 1
