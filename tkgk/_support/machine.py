"""Every constant that chooses between routes. `benchmarks/machine.py` measures the rates.

Times are nanoseconds of a nominal AVX2 core, and only their ratios matter. They are fixed, not
measured at run time, so that results repeat.
"""

# Rates
CORES = 2  # that the planner assumes, whatever `workers` is
TILE_DOUBLES = 16  # in a row of a tile, on the nominal core
BYTE_NS = 0.035  # to read a byte of a dense A
FRESH_BYTE_NS = 0.5  # to map and fill a byte of factors, and to estimate their condition
MULTIPLY_ADD_NS = 0.065  # of real doubles, in a dense sweep or in BLAS 3
SPARSE_MULTIPLY_ADD_NS = 0.4  # of single numbers that wait for each other, as in sparse factors
PROJECTION_LATENCY_NS = 8  # projections cannot overlap, so each costs at least this
ASSEMBLY_NS = 20  # to move an entry into another layout, such as a band
SUPERLU_ROW_NS = 600  # SuperLU's overhead for each row, with its ordering
SET_UP_NS = 3e5  # the Python around a run of an engine, or around one sparse factorisation
PYTHON_EPOCH_NS = SET_UP_NS / 8  # what a loop in Python adds to each pass over A
SVD_OVER_CHOLESKY = 12  # the time of an SVD, over that of a Gram matrix and its Cholesky factor

# Patience
AUTO_FIRST_CHECK = 4  # epochs after which "auto" judges the rate of an iteration
PLAIN_FIRST_CHECK = 250  # the same for a plain call, since the rate often picks up late
TRIAL_EPOCHS = 20  # a factorisation that takes longer than these is worth a trial of an iteration
EASY_SWEEPS = 100  # a system that needs more is faster with symmetric ones
MOST_EPOCHS = 20_000  # of an iteration, where nothing else is left
LONGEST_FACTORISATION_NS = 60e9  # unless MOST_EPOCHS take longer still
PATIENT_NS = 1e9  # a user waits this long for a surer answer
UNNOTICED_NS = 5e7  # a user does not notice this time, so accuracy decides within it

# Sizes
TINY_WORK = 30_000  # of a slice, up to which LAPACK's calls take longer than their arithmetic
LONG_TUBES = 1024  # tiny slices, from which an epoch takes as long as factorising them all
SMALL_MATRIX = 1 << 22  # entries, up to which a dense form may stand in for what has no factors
NARROW_SLICE = 256  # columns, up to which the inverse of each Gram matrix repays its cost
FEW_COLUMNS = 4  # so few numbers leave a tile idle: fetching A or visiting it is most of the work
SMALL_PRODUCT = 1 << 17  # numbers in A, X and A * X, up to which tiles do not repay their set-up
MOST_MADE_DENSE = 1 << 30  # bytes of a sparse A, unless the caller names "direct"
ADMM_ROWS, ADMM_SLICES = 16, 64  # the most rows, and the fewest slices, for which ADMM wins

# Structure
SPARSE_DENSITY = 0.25  # below this share of nonzero tubes, the sparse kernels are the faster
WIDEST_BAND = 16  # times the stored entries: no other factors are much smaller than such a band
GRADED_RATIO = 10  # scales repay their cost where many columns are so much smaller than the rest
SHORT_WINDOW = 4  # a support is short if the tubes are this many times as long
GRID_RELAXATIONS = 1.3, 1.75  # for a grid in order: while it looks easy, and once it is not


def is_tiny(shape: tuple[int, ...], columns: int) -> bool:
    """Whether slices of that shape are best solved with one in each lane of a vector."""
    side = min(shape[:2])
    return (shape[0] + shape[1]) * side * (side + columns) <= TINY_WORK
