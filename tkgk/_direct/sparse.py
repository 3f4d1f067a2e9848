"""Factorisations of one sparse slice, as batches of one, with the interface of `dense`.

None of them can tell a rank. They only estimate the least singular value.
"""

import functools
from typing import Any

import numpy as np
import scipy.sparse

from .._operators.sorting import whole_rows
from . import lapack
from .estimates import least_singular, probe_vectors
from .normal_equations import NormalEquations
from .superlu import Triangles

# The identity block of an augmented system, beside A's norm. It is best near A's least singular
# value, and at this size resolves condition numbers up to about 1e9.
_AUGMENTED = 1e-3
_BLOCK_ENTRIES = 1 << 17  # go into a band at a time, so that their indices take little memory


def _diagonals(matrix: Any, rows: int, main: int, dtype: np.dtype) -> np.ndarray:
    """LAPACK's band storage, with the main diagonal in row `main`, and none above row 0."""
    matrix = matrix.tocsr()
    band = lapack.transposed(np.zeros((1, matrix.shape[1], rows), dtype))
    for block in whole_rows(matrix.indptr, _BLOCK_ENTRIES):
        bounds = matrix.indptr[block.start : block.stop + 1]
        columns, values = (each[bounds[0] : bounds[-1]] for each in (matrix.indices, matrix.data))
        places = main + block.start + np.arange(len(bounds) - 1).repeat(np.diff(bounds)) - columns
        is_held = places >= 0
        band[0, places[is_held], columns[is_held]] = values[is_held]
    return band


def _by_columns(b: np.ndarray) -> np.ndarray:
    return lapack.transposed(lapack.transposed(b).copy())


class BandedLU:
    """For square slices."""

    def __init__(self, matrix: Any, below: int, above: int) -> None:
        band = _diagonals(matrix, 2 * below + above + 1, below + above, matrix.dtype)
        pivots = np.empty((1, matrix.shape[0]), np.intc)
        lapack.gbtrf(band, below, above, pivots)
        self._factors = band, below, above, pivots
        self.least = least_singular(
            probe_vectors(1, matrix.shape[0], matrix.dtype),
            functools.partial(lapack.gbtrs, b"N", *self._factors),
            functools.partial(lapack.gbtrs, b"C", *self._factors),
        )

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = _by_columns(b)
        lapack.gbtrs(b"N", *self._factors, x)
        return np.ascontiguousarray(x)


class BandedCholesky(NormalEquations):
    """As `dense.Cholesky`, for a slice whose Gram matrix has `width` diagonals below the main."""

    def __init__(self, matrix: Any, damp: float, width: int) -> None:
        self._matrix, self._adjoint, self._shift = matrix, matrix.conj().T.tocsr(), damp**2
        self._is_wide = matrix.shape[0] < matrix.shape[1]
        gram = matrix @ self._adjoint if self._is_wide else self._adjoint @ matrix
        self._band = _diagonals(gram, width + 1, 0, matrix.dtype)
        self._band[0, 0] += self._shift
        failed = lapack.pbtrf(self._band)
        divide = functools.partial(lapack.pbtrs, self._band)
        vectors = probe_vectors(1, gram.shape[0], matrix.dtype)
        self.least = np.sqrt(least_singular(vectors, divide, divide))
        self.least[failed] = 0

    def solve(self, b: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._refined(b[0])[None])

    def _correction(
        self, b: np.ndarray, x: np.ndarray | None, y: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        residual = b if x is None else b - self._matrix @ x
        rhs = residual if self._is_wide else self._adjoint @ residual
        if y is not None:
            rhs = rhs - self._shift * y
        change = _by_columns(rhs.astype(b.dtype, copy=False)[None])
        lapack.pbtrs(self._band, change)
        return self._adjoint @ change[0] if self._is_wide else change[0], change[0]


class SparseLU:
    """SuperLU in double precision: on a square slice, or else on an augmented system."""

    def __init__(self, matrix: Any, damp: float, norm: float) -> None:
        m, l = self._shape = matrix.shape
        matrix = matrix.astype(np.result_type(matrix.dtype, np.float64))
        is_augmented, spare = bool(damp) or m != l, max(damp, _AUGMENTED * norm)
        if is_augmented:
            # [[s I, M], [M^H, -t I]] with s t = damp^2. For no damping, the long side keeps its I.
            s, t = (spare, damp**2 / spare) if m >= l else (damp**2 / spare, spare)
            eye = scipy.sparse.identity
            blocks = [[s * eye(m), matrix], [matrix.conj().T, -t * eye(l)]]
            matrix = scipy.sparse.bmat(blocks, dtype=matrix.dtype)
        self._dtype, self.least = matrix.dtype, np.zeros(1)
        try:
            self._lu = Triangles(matrix)
        except (RuntimeError, MemoryError) as error:
            # A singular matrix may also end it with the second of these.
            if "singular" in str(error) or "failed to factorize" in str(error):
                return
            raise MemoryError(
                f"the factors of a sparse {m} x {l} slice do not fit in memory; use method='auto'"
            ) from error

        vectors = probe_vectors(1, min(m, l), matrix.dtype)
        divisions = (functools.partial(self._divide, is_adjoint) for is_adjoint in (False, True))
        self.least = least_singular(vectors, *divisions)
        if is_augmented:
            # That block of the inverse is spare times the inverse of the Gram matrix.
            is_rounding = self.least < 10 * np.finfo(np.float64).eps * norm
            self.least = np.where(is_rounding, 0, np.sqrt(spare * self.least))

    def _divide(self, is_adjoint: bool, vectors: np.ndarray) -> None:
        m, l = self._shape
        short_side = slice(-l, None) if m >= l else slice(m)
        padded = np.zeros((self._lu.size, 1), self._dtype)
        padded[short_side] = vectors[0]
        vectors[0] = self._lu.solve(padded, is_adjoint)[short_side]

    def solve(self, b: np.ndarray) -> np.ndarray:
        m, l = self._shape
        padded = np.zeros((self._lu.size, b.shape[2]), self._dtype)
        padded[:m] = b[0]
        return np.ascontiguousarray(self._lu.solve(padded)[None, -l:], b.dtype)
