"""The memory that a solve will take at its peak, found before any of it is allocated.

Copies and factors that are kept only for speed are left out: they are made only if they fit too.
"""

from dataclasses import dataclass, replace

from .._support import machine
from .._support.arrays import in_precision
from .._support.resources import may_not_fit, require_memory
from .._tensor.packed_columns import chunk_width, tile_kernels
from .._tensor.tables import LANES, vector_tiles
from .._tensor.tensor import require_room
from .._tensor.transforms.transform import spectrum_of
from .options import Options
from .request import Request

_EQUATION = 32  # bytes in a table of equations, for each row and frequency
_NORM = 8  # the same, for slices that differ
_ROW = 48  # for each row: its exponent, its sizes, and its place in the orders
_SAMPLE_COLUMNS = 256  # beyond these, a packed array grows in proportion
_LSQR_VECTORS = 5  # like x: itself, A^H B, and the three that a step needs; damping adds one
_DUAL_TENSORS = 5  # beside the ring: Z, X, the best X, the swept one and the answer
_DESCENT_TENSORS = 14  # two points with their gradients, a trial, and conjugate gradients
_SLACK = 16  # times A, B and x: a rough bound on all that a solve with the default tau takes
_LARGE_B = 1 << 28  # bytes from which a split solve spares memory in a factorisation too


def streams(request: Request, options: Options) -> bool:
    """Whether the columns of B go through a part at a time."""
    return options.split and (options.method != "direct" or request.B.nbytes > _LARGE_B)


def has_long_tubes(request: Request) -> bool:
    """With tiny slices. A factorisation of those takes about as long as one epoch."""
    shape = request.A.shape
    return shape[2] >= machine.LONG_TUBES and machine.is_tiny(shape, request.B.shape[1])


def _starts_direct(request: Request) -> bool:
    """Whether the call is sure to factorise first, which takes the least memory on long tubes."""
    options = request.options
    is_free = options.method == "auto" or not options.is_binding
    is_plain = request.constraints is None and request.entry_shares is None
    return has_long_tubes(request) and is_free and is_plain and not options.is_watched


@dataclass(frozen=True)
class Footprint:
    """For a request of `solve`, or with a `damp`, of `lstsq`."""

    request: Request
    damp: float | None = None

    def require_at_start(self) -> float:
        """For the first attempt. "auto" can always split, unless it is watched or told not to."""
        options = self.request.options
        if self._surely_fits(options):
            return 0
        if _starts_direct(self.request):
            options = options._replace(method="direct")
        elif self.damp is not None and not options.names_a_way:
            options = options.choosing("lsqr")
        elif options.method == "auto":
            options = options.choosing("gs-tkgk", tau=2)
        return self.require(options)

    def require(self, options: Options, is_transformed: bool = False) -> float:
        """Refuse a solve with these options if it cannot fit. Returns the bytes that it takes."""
        request = self.request
        if self._surely_fits(options):
            return 0
        if not is_transformed:  # that has advice of its own
            require_room("A", request.A.outline(request.dtype).fresh)
        size = self._peak(options, is_transformed)
        advice = "use float32, fewer columns of B at a time, or tkgk.distributed"
        if not streams(request, options):
            advice = "use split=True, a smaller tau, float32, or fewer columns of B at a time"
        require_memory(size, "this solve", advice)
        return size

    def _surely_fits(self, options: Options) -> bool:
        request, (m, l, n) = self.request, self.request.A.shape
        slots = max(_SLACK, 2 * options.first_slots)
        numbers = n * (slots * (m + l) * max(request.B.shape[1], 4) + 2 * request.A.stored)
        return not may_not_fit(numbers * request.dtype.itemsize)

    def _peak(self, options: Options, is_transformed: bool) -> float:
        request, (m, l, n), p = self.request, self.request.A.shape, self.request.B.shape[1]
        A, is_streamed = request.A.outline(request.dtype), streams(request, options)
        held, is_separable = (0 if is_transformed else A.fresh), A.is_separable
        is_direct = options.method == "direct" and request.constraints is None
        if self.damp and (request.given_reg if is_direct else request.reg) is not None:
            assert request.reg is not None
            reg = request.reg.outline(request.dtype)
            both = sum(part.nbytes * (n if part.is_separable else 1) for part in (A, reg))
            held += 0 if is_transformed else reg.fresh + both
            A, m, is_separable = replace(A, nbytes=both), m + request.reg.shape[0], n == 1

        dtype = in_precision(request.A.dtype, request.dtype)
        columns = min(p, chunk_width((m, l, n), dtype, A.is_sparse, p)) if is_streamed else p
        x = l * p * n * request.dtype.itemsize
        if is_direct:  # the matrices of B give way to x, and those of x0 and its residual may join
            column = n * request.dtype.itemsize * columns
            working: float = (m + l) * column * (1 + (request.x0 is not None))
            return held + m * _ROW + (x + working if is_streamed else max(x + l * column, working))
        parts, is_real_matrix = 1 + (dtype != request.dtype), is_separable and A.is_real_matrix
        kernels = tile_kernels((m, l, n), dtype, A.is_sparse, columns * parts)
        sample, transform = min(columns * parts, _SAMPLE_COLUMNS), request.A.transform
        layout = vector_tiles(sample, transform, dtype, kernels, is_real_matrix)
        row = layout.lanes * kernels.itemsize * columns * parts / sample  # of a packed array
        per_frequency = _EQUATION + (0 if is_separable else _NORM)
        per_row = _ROW + spectrum_of(transform, dtype).count * per_frequency
        held += m * per_row
        given = (request.x0 is not None) + (request.x_true is not None)

        # The rows of the packed arrays that last through a run, and those of its unknown.
        lasting, height = m + given * l, l
        if request.constraints is not None:  # these tensors lie outside the transform
            tensors = 2 * options.first_slots + _DUAL_TENSORS
            tensors = tensors if self.damp is None else _DESCENT_TENSORS
            return held + x + tensors * x * columns / p + 2 * (m + l) * row
        if options.method == "lsqr":
            working = (lasting + m + (_LSQR_VECTORS + bool(self.damp)) * l) * row
            return held + (x + working if is_streamed else max(x + l * row, working))
        if self.damp is not None and self.damp > 0 and m < l:
            lasting, height = lasting + l, m + l
            held += m * per_row
        elif self.damp is not None:  # sweeps over the columns, of a transposed copy
            lasting, height = lasting + 2 * m + 3 * l, m + l
            held += A.nbytes + l * per_row
        workers, arrays = min(options.workers, len(layout.tiles)), options.first_slots + 2
        scratch = workers * height * int(layout.tiles[0, LANES]) * kernels.itemsize
        if options.split:
            return held + x + (lasting + l) * row + (arrays + 1) * scratch
        return held + (lasting + arrays * height) * row + scratch
