"""The sizes past which a job is refused. Each keeps a worker's time and memory in bounds."""

FORMULA_LENGTH = 20_000
MODEL_ENTRIES = 10_000
DIMENSIONS = 100_000
EXPECTED_JUMPS = 100_000
LIST_LENGTH = 1_000_000
COMPONENTS = 100
VALUES = 4_000_000
NESTING = 32
JOB_BYTES = 32 * 2**20
# YAML is read hundreds of times more slowly than JSON.
YAML_BYTES = 2**20
LEVELS = 1_000
POINTS = 1_000
MOVES = 1_000
MATRIX_ROWS = 2_000
SAMPLED_VALUES = 10_000_000
REPLICATIONS = 10_000
NAME_LENGTH = 200
# The largest whole number that every JSON reader holds exactly.
WHOLE_NUMBER = 2**53 - 1
