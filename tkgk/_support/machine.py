"""Every fitted constant that chooses between routes. `benchmarks/machine.py` measures the rates.

Times are nanoseconds of a nominal AVX2 core, and only their ratios matter. They are fixed, not
measured at run time, so that results repeat.
"""

CORES = 2  # that the planner assumes, whatever `workers` is

# Memory
BYTE = 0.06  # to read from memory
CACHED_BYTE = 0.03  # to read from the last cache
CACHE_BYTES = 1 << 24
FRESH_BYTE = 0.5  # to map and fill a byte of factors, and to estimate their condition

# An epoch of sweeps
TILE_DOUBLES = 16  # in a row of a tile, on that nominal core
EPOCH = 1500  # whatever its size
DENSE_MULTIPLY_ADD = 0.055  # of real doubles, in a sweep or in BLAS 3
SPARSE_ENTRY = 0.4  # the latency of an entry, under a narrow tile
SPARSE_LANE = 0.17  # each real multiply-add beyond that
PROJECTION = 8  # each waits for the one before
BASIS_NUMBER = 1.2  # the step, for each number of X
ATTEMPT = 6e5  # to set up another attempt

WIDE_TILE_ROW, WIDE_TILE_WORK = 32, 1 << 21  # entries and multiply-adds, from which AVX-512 wins

# A factorisation
DIRECT_SET_UP = 3e5  # beyond that of sweeps
LAPACK_OVER_GEMM = 1.3  # the time of a multiply-add in a factorisation, over that in a product
SVD_OVER_CHOLESKY = 12  # the time of an SVD, over that of a Gram matrix and its Cholesky factor
BANDED_MULTIPLY_ADD = 0.25
BANDED_ROW = 15  # LAPACK's overhead for each row and right-hand side
SUPERLU_MULTIPLY_ADD = 0.5
SUPERLU_ROW = 600  # its overhead for each row, with the ordering
ASSEMBLY_ENTRY = 25  # to hand an entry of a sparse slice to either
SPARSE_SLICE = 3e5  # Python's overhead for each sparse slice
FILL_ENTRY = 50  # to estimate the fill, for each entry
# Nested dissection of a mesh whose widest cut has w points takes about this many w^3 operations
# and w^2 entries in SuperLU, as measured on grids in two and three dimensions.
CUT_WORK, CUT_ENTRIES = 40, 40
TWIG_FRONT = 3  # the front of a tree's node in SuperLU, over its links: it orders A^T A
WIDEST_BAND = 8  # times the stored entries: beyond this, SuperLU is considered
SVD_DAMPINGS = 30  # of one matrix, from which an SVD costs less than a Cholesky for each

# Sharing a factorisation among threads
JOB_WORK = 1e7  # multiply-adds that repay a call from Python on another thread
THREAD_WORK = 3_000_000  # the same for starting a thread in the core
PIECE_COLUMNS = 256  # of B, which are enough for BLAS to reach its full rate
BATCH_NUMBERS = 1 << 17  # so that a batch stays in cache from its factors to its solves
LARGE_SLICE = 1500  # rows and columns from which all threads work on one slice at a time
SHARED_SLICE, FEW_SLICES = 384, 3  # the same, where there are at most that few slices
READING_ENTRY = 64  # multiply-adds in the time that a solve with few columns reads an entry

# Tiny slices, and LU on some rows
TINY_WORK = 30_000  # of a slice, up to which LAPACK's calls take longer than their arithmetic
LONG_TUBES = 1024  # slices, from which 250 epochs on tiny ones take far longer than their factors
SUBSET_COLUMNS = 32  # of A, below which LU on some rows saves nothing

# Sweeps or a factorisation
SMALL_WORK = 1e6  # of m l min(m, l) n, up to which an SVD takes about a millisecond
TRIAL_SWEEPS = 20  # a factorisation that costs more is worth the few sweeps that show their rate
EASY_SWEEPS = 100  # a system that needs more is faster with symmetric ones
LSQR_MARGIN = 2  # LSQR must promise this gain, since its steps are a guess and BLAS is often faster
STACKING_SWEEPS = 30  # to stack dampings by frequency below A, as LSQR needs them
SMALL_FIT = 5e6  # nanoseconds: explicit matrices that take so little are not worth a trial of LSQR
EXPLICIT_ENTRY = 10  # to make an entry of an explicit matrix
CHEAP_SVD, SVD_SWEEPS = 5e7, 300  # the time, or the steps, that LSQR takes to choose a damping
GRADED_RATIO, GRADED_SHARE = 10, 0.2  # scales repay if that share of columns is so much smaller
OUTLYING_RATIO = 1e3  # or if any one is
MESH_ASPECT = 1.25  # sparse slices this near to square are taken for a mesh's
GRID_RELAXATIONS = 1.3, 1.75  # for a grid in order: while it looks easy, and once it is not
REORDER_COLUMNS = 4  # of B, up to which fetching A takes most of a sweep's time

# Bounds and l1
PYTHON_EPOCH = 4e4  # beyond its pass over A, where the loop is in Python
ACTIVE_SET_ENTRY = 0.3  # for each entry of the explicit matrix, and each free unknown
TALL_ASPECT, EXPLICIT_ENTRIES = 2, 1 << 18  # beyond both, the active set takes a Cholesky factor
HESSIAN_UNKNOWNS = 1500  # in a complex column of x, up to which Newton's steps factorise
ADMM_ROWS, ADMM_SLICES = 16, 64  # the most rows, and the fewest slices, for which ADMM wins
PRECONDITIONED_COLUMNS = 256  # of A, up to which a factor of each slice always repays its cost
GRAM_UNKNOWNS = 1500  # in a short support, up to which eigenvalues choose the damping
SHORT_WINDOW = 4  # a support is short if the tubes are this many times as long


def is_tiny(shape: tuple[int, ...], columns: int) -> bool:
    """Whether slices of that shape are best solved with one in each lane of a vector."""
    side = min(shape[:2])
    return (shape[0] + shape[1]) * side * (side + columns) <= TINY_WORK
