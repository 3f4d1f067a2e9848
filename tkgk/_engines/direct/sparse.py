"""Factorisations of one sparse slice. None can tell a rank: `least` is only an estimate.

A damping is one number, or for a matrix that is not wide, one for each column.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ... import _core
from ..._support.rank import probe
from ..._tensor.tensor import whole_rows
from . import lapack
from .batches import Batch
from .dense import MOST_CONTRACTION
from .routes import Band
from .scales import SliceScales

# The identity block of an augmented system, beside A's norm. It is best near A's least singular
# value, and at this size resolves condition numbers up to about 1e9.
_AUGMENTED = 1e-3
_BLOCK_ENTRIES = 1 << 17  # go into a band at a time, so that their indices take little memory
_QR_CONDITION = 16  # the normal equations are refined until their error is this many eps cond
_TREE_ENTRIES = 3.5  # in a column, on average: a tree has 3, and a mesh at least 5
_DENSE_COLUMN = 10  # times the root of the size: ordering by least degree is slow beyond this
_DOMINANCE = 2.01  # a column's sum over its diagonal entry, with room for rounding


class SparseSlice:
    """The cheapest factors that the condition allows, for the stored matrix of a batch.

    `norm` is about its largest singular value. Its estimates are without the batch's gains.
    """

    def __init__(
        self, matrix: Any, batch: Batch, norm: float, scales: SliceScales, band: Band | None
    ) -> None:
        gain, damp = scales.gains_of(batch.numbers)[0], scales.damps_of(batch.numbers)[0]
        real, sizes = np.finfo(matrix.dtype).dtype, scales.columns + damp
        self.dtype, self.least_scale, self._sizes = matrix.dtype, float(sizes.min()), None
        if scales.rows is not None:
            matrix.data = matrix.data * scales.rows.astype(real).repeat(np.diff(matrix.indptr))
        unit = sizes[0]
        if scales.is_graded:
            self._sizes = sizes.astype(real)[:, None]
            matrix.data = matrix.data / self._sizes[matrix.indices, 0]
            damp, norm, unit = damp / sizes, scales.largest * norm / scales.norm, 1.0
        self._factors = _factorised(matrix, damp / gain, norm / gain, band)
        self.scaled_least, self.scaled_norm = self._factors.least / unit, norm / gain / unit
        self._rows = matrix.shape[0]

    def solve(self, b: np.ndarray) -> np.ndarray:
        """B is zero in any rows that it lacks."""
        if len(b) < self._rows:
            b = np.pad(b, [(0, self._rows - len(b)), (0, 0)])
        x = self._factors.solve(b)
        return x if self._sizes is None else x / self._sizes


def _factorised(matrix: Any, damp: Any, norm: float, band: Band | None) -> Any:
    if band is not None and matrix.shape[0] == matrix.shape[1] and not np.any(damp):
        return BandedLU(matrix, band.below, band.above)
    if band is not None:
        cholesky = BandedCholesky(matrix, damp, norm, band.gram)
        if cholesky.contraction <= MOST_CONTRACTION:
            return cholesky
    return SparseLU(matrix, damp, norm)


def _least_singular(
    size: int,
    dtype: np.dtype,
    divide: Callable[[np.ndarray], np.ndarray],
    divide_by_adjoint: Callable[[np.ndarray], np.ndarray],
) -> float:
    """From two divisions of a column. Zero if they overflow.

    The estimate is never too small, and is nearly exact where that value stands apart, as it does
    in a singular matrix.
    """
    first = divide(probe(size).astype(dtype)[:, None])
    least = np.linalg.norm(first) / np.linalg.norm(divide_by_adjoint(first))
    return float(least) if np.isfinite(least) else 0.0


def _diagonals(matrix: Any, rows: int, main: int) -> np.ndarray:
    """LAPACK's band storage, with the main diagonal in row `main`, and none above row 0."""
    matrix = matrix.tocsr()
    band = np.zeros((rows, matrix.shape[1]), matrix.dtype, "F")
    for block in whole_rows(matrix.indptr, _BLOCK_ENTRIES):
        bounds = matrix.indptr[block.start : block.stop + 1]
        columns, values = (each[bounds[0] : bounds[-1]] for each in (matrix.indices, matrix.data))
        places = main + block.start + np.arange(len(bounds) - 1).repeat(np.diff(bounds)) - columns
        is_held = places >= 0
        band[places[is_held], columns[is_held]] = values[is_held]
    return band


class BandedLU:
    """For square slices."""

    def __init__(self, matrix: Any, below: int, above: int) -> None:
        band = _diagonals(matrix, 2 * below + above + 1, below + above)
        size, pivots = matrix.shape[0], np.empty(matrix.shape[0], np.intc)
        self._sides, self._factors = (size, below, above), (band, len(band), pivots)
        lapack.call("gbtrf", band.dtype, size, *self._sides, *self._factors)
        adjoint_solve = functools.partial(self.solve, how=b"C")
        self.least = _least_singular(matrix.shape[0], matrix.dtype, self.solve, adjoint_solve)

    def solve(self, b: np.ndarray, how: bytes = b"N") -> np.ndarray:
        x = b.copy("F")
        lapack.call("gbtrs", x.dtype, how, *self._sides, x.shape[1], *self._factors, x, len(x))
        return x


class BandedCholesky:
    """Of the smaller Gram matrix, which has `width` diagonals below the main one.

    That squares the condition number, which refinement on the residual makes up for.
    """

    def __init__(self, matrix: Any, damp: Any, norm: float, width: int) -> None:
        self._matrix, self._adjoint = matrix, matrix.conj().T.tocsr()
        self._is_wide, real = matrix.shape[0] < matrix.shape[1], np.finfo(matrix.dtype)
        gram = matrix @ self._adjoint if self._is_wide else self._adjoint @ matrix
        self._band = _diagonals(gram, width + 1, 0)
        self._shifts = np.reshape(np.square(damp), (-1, 1)).astype(real.dtype)
        self._band[0] += self._shifts[:, 0]
        self._sides = b"L", gram.shape[0], width
        has_failed = lapack.call("pbtrf", gram.dtype, *self._sides, self._band, width + 1)
        least_sq = _least_singular(gram.shape[0], matrix.dtype, self._divide, self._divide)
        self.least = 0.0 if has_failed else math.sqrt(least_sq)
        self._condition = math.hypot(norm, np.max(damp)) / self.least if self.least else math.inf
        self.contraction = float(real.eps) * self._condition * self._condition

    def _divide(self, b: np.ndarray) -> np.ndarray:
        y = b.copy("F")
        factors = self._band, len(self._band)
        lapack.call("pbtrs", y.dtype, *self._sides, y.shape[1], *factors, y, len(y))
        return y

    def solve(self, b: np.ndarray) -> np.ndarray:
        """The unknown y is x itself for a tall matrix; for a wide one, x = A^H y."""
        y = self._divide(b if self._is_wide else self._adjoint @ b)
        x, error = self._adjoint @ y if self._is_wide else y, self._condition
        while error > _QR_CONDITION:
            residual = b - self._matrix @ x
            rhs = residual if self._is_wide else self._adjoint @ residual
            change = self._divide(rhs - self._shifts * y)
            x, y = x + (self._adjoint @ change if self._is_wide else change), y + change
            error *= self.contraction
        return x


class SparseLU:
    """SuperLU in double precision: on a square slice, or else on an augmented system."""

    def __init__(self, matrix: Any, damp: Any, norm: float) -> None:
        m, l = self._shape = matrix.shape
        matrix = matrix.astype(np.result_type(matrix.dtype, np.float64))
        is_augmented, spare = np.any(damp) or m != l, max(np.min(damp), _AUGMENTED * norm)
        if is_augmented:
            # [[s I, M], [M^H, -t I]] with s t = damp^2. For no damping, the long side keeps its I.
            s, t = (spare, damp**2 / spare) if m >= l else (damp**2 / spare, spare)
            top, bottom = (scipy.sparse.diags(each) for each in (np.full(m, s), np.full(l, -t)))
            blocks = [[top, matrix], [matrix.conj().T, bottom]]
            matrix = scipy.sparse.bmat(blocks, dtype=matrix.dtype)
        self._dtype, self.least = matrix.dtype, 0.0
        try:
            self._lu = Triangles(matrix)
        except (RuntimeError, MemoryError) as error:
            # A singular matrix may also end it with the second of these.
            if "singular" in str(error) or "failed to factorize" in str(error):
                return
            raise MemoryError(
                f"the factors of a sparse {m} x {l} slice do not fit in memory; use method='auto'"
            ) from error
        divisions = (functools.partial(self._divide, is_adjoint) for is_adjoint in (False, True))
        self.least = _least_singular(min(m, l), matrix.dtype, *divisions)
        if is_augmented:
            # That block of the inverse is spare times the inverse of the Gram matrix.
            is_rounding = self.least < 10 * np.finfo(np.float64).eps * norm
            self.least = 0.0 if is_rounding else math.sqrt(spare * self.least)

    def _divide(self, is_adjoint: bool, vector: np.ndarray) -> np.ndarray:
        m, l = self._shape
        short_side = slice(-l, None) if m >= l else slice(m)
        padded = np.zeros((self._lu.size, 1), self._dtype)
        padded[short_side] = vector
        return self._lu.solve(padded, is_adjoint)[short_side]

    def solve(self, b: np.ndarray) -> np.ndarray:
        padded = np.zeros((self._lu.size, b.shape[1]), self._dtype)
        padded[: len(b)] = b
        return self._lu.solve(padded)[-self._shape[1] :]


def splu(matrix: Any, **options: Any) -> Any:
    """SciPy's, for a CSC matrix. One whose pattern lacks rank would make it write out of bounds."""
    size = matrix.shape[0]
    pattern = matrix.indptr.astype(np.int64), np.ascontiguousarray(matrix.indices, np.int32)
    if _core.structural_rank(*pattern, size) < size:
        raise RuntimeError("the pattern is singular")
    return scipy.sparse.linalg.splu(matrix, **options)


class Triangles:
    """SuperLU's factors, copied out: SciPy frees its own only in the thread that made them.

    Raises RuntimeError for a matrix that is exactly singular.
    """

    def __init__(self, matrix: Any) -> None:
        matrix = scipy.sparse.csc_matrix(matrix)  # this class narrows its indices, as SuperLU needs
        options: dict[str, Any] = {"relax": 1}  # merging small subtrees would only store zeros
        if matrix.nnz < _TREE_ENTRIES * matrix.shape[0]:
            options["panel_size"] = 1  # with so little fill, wider panels only crowd the cache
        elif _needs_no_pivots(matrix):
            options |= {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        lu = splu(matrix, **options)
        try:
            self._rows, self._columns = lu.perm_r.copy(), lu.perm_c.copy()
            self._triangles = [_arrays_of(lu.L, is_lower=True), _arrays_of(lu.U, is_lower=False)]
        finally:  # or a traceback could take it to another thread
            del lu
        self.size = len(self._rows)

    def solve(self, b: np.ndarray, is_adjoint: bool = False) -> np.ndarray:
        """For a matrix b in the type of the factors."""
        first, last = (self._columns, self._rows) if is_adjoint else (self._rows, self._columns)
        x = np.empty(b.shape, b.dtype)
        x[first] = b.conj() if is_adjoint else b
        for triangle in self._triangles[:: -1 if is_adjoint else 1]:
            _core.solve_triangle(*triangle, is_adjoint, x)
        return x[last].conj() if is_adjoint else x[last]


def _arrays_of(
    triangle: Any, is_lower: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]:
    return triangle.indptr, triangle.indices, triangle.data, 1 / triangle.diagonal(), is_lower


def _needs_no_pivots(matrix: Any) -> bool:
    """Whether the diagonal dominates each column. An order for A + A^T then has far less fill."""
    counts = np.diff(matrix.indptr)
    if not 0 < counts.min() <= counts.max() <= _DENSE_COLUMN * math.sqrt(len(counts)):
        return False
    sums = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    return bool((sums <= _DOMINANCE * np.abs(matrix.diagonal())).all())
