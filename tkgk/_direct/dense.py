"""Factorisations of a batch of dense slices.

Slices and right-hand sides are row-major, so LAPACK sees their transposes: with F for the transpose
of A, each class solves X^T F = B^T. `least` estimates the least singular value of each slice.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .._support.scaling import row_blocks
from .._support.svd import svd
from . import lapack, panels
from .estimates import least_singular, lengths, probe_vectors
from .lapack import transposed
from .normal_equations import NormalEquations

_SAMPLE = 32  # rows that show how much better all rows are than the chosen ones


class LU:
    """For square slices."""

    def __init__(self, a: np.ndarray, team: panels.Team) -> None:
        """`a` is overwritten."""
        count, size, _ = a.shape
        self._lu = lu = transposed(a)
        self._order = (panels.lu(lu, team) + size * np.arange(count)[:, None]).reshape(-1)
        vectors = probe_vectors(count, size, a.dtype)
        self.least = least_singular(vectors, self._divide, self._divide_by_adjoint)
        self._weakest = vectors  # conjugated and permuted, about the x that each slice shrinks most

    def solve(self, b: np.ndarray) -> np.ndarray:
        lapack.trsm(b"RUNN", self._lu, transposed(b))
        lapack.trsm(b"RLNU", self._lu, transposed(b))
        return self._permuted(b)

    def _divide(self, v: np.ndarray) -> None:
        lapack.trsm(b"LLNU", self._lu, v)
        lapack.trsm(b"LUNN", self._lu, v)

    def _divide_by_adjoint(self, v: np.ndarray) -> None:
        lapack.trsm(b"LUCN", self._lu, v)
        lapack.trsm(b"LLCU", self._lu, v)

    def _permuted(self, w: np.ndarray) -> np.ndarray:
        return w.reshape(len(self._order), -1).take(self._order, axis=0).reshape(w.shape)


def chosen_rows(m: int, l: int) -> np.ndarray:
    return np.arange(l, dtype=np.int64) * m // l


class LUOfRows(LU):
    """For a consistent system: LU on as many rows as it has columns, in the type `dtype`.

    `least` is a rough estimate for all rows.
    """

    def __init__(self, a: np.ndarray, dtype: np.dtype, team: panels.Team) -> None:
        count, m, l = a.shape
        self._rows, chosen = chosen_rows(m, l), np.empty((count, l, l), dtype)
        if m == l:
            chosen[...] = a
        elif dtype == a.dtype:
            a.take(self._rows, axis=1, out=chosen, mode="clip")
        else:
            for some in row_blocks(chosen[0]):
                chosen[:, some] = a[:, self._rows[some]]
        super().__init__(chosen, team)
        self.least_of_chosen = self.least
        if m > l:
            sample = a[:, 1 :: math.ceil(m / _SAMPLE)]
            weakest = self._permuted(self._weakest.conj())
            stretch = lengths(sample @ weakest) / lengths(weakest)
            self.least = np.hypot(self.least, stretch * math.sqrt((m - l) / sample.shape[1]))

    def solve(self, b: np.ndarray) -> np.ndarray:
        return super().solve(b.take(self._rows, axis=1))


class Cholesky(NormalEquations):
    """For any shape and damping, through the smaller Gram matrix."""

    def __init__(self, a: np.ndarray, damps: np.ndarray, team: panels.Team) -> None:
        """One slice may serve several dampings."""
        self._f = transposed(a)
        self._is_wide = a.shape[1] < a.shape[2]
        gram, size = panels.gram(self._f, team), min(a.shape[1:])
        if len(damps) > len(a):
            gram = transposed(np.repeat(transposed(gram), len(damps), axis=0))
        self._shifts = None
        if damps.any():
            self._shifts = (damps**2).astype(a.real.dtype)[:, None, None]
            gram[:, range(size), range(size)] += self._shifts[:, 0]
        failed = panels.cholesky(gram, team)
        self._lower = gram
        self.least = least_singular(
            probe_vectors(len(gram), size, a.dtype),
            functools.partial(lapack.trsm, b"LLNN", gram),
            functools.partial(lapack.trsm, b"LLCN", gram),
        )
        self.least[failed] = 0

    def solve(self, b: np.ndarray) -> np.ndarray:
        return transposed(self._refined(transposed(b)))

    def _correction(
        self, b: np.ndarray, x: np.ndarray | None, y: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        residual = b if x is None and not self._is_wide else _fortran_copy(b)
        if x is not None:
            lapack.gemm(-1, x, self._f, 1, residual)
        change = residual if self._is_wide else self._times_adjoint(residual)
        if y is not None and self._shifts is not None:
            change -= self._shifts * y
        lapack.trsm(b"RLCN", self._lower, change)
        lapack.trsm(b"RLNN", self._lower, change)
        return self._times_adjoint(change) if self._is_wide else change, change

    def _times_adjoint(self, rows: np.ndarray) -> np.ndarray:
        out = lapack.fortran_empty(len(rows), rows.shape[1], self._f.shape[1], rows.dtype)
        lapack.gemm(1, rows, self._f, 0, out, b"NC")
        return out


class QR:
    """For slices of full rank that are not square."""

    def __init__(self, a: np.ndarray, team: panels.Team) -> None:
        count, m, l = a.shape
        self._is_wide = m < l
        self._v = _fortran_copy(transposed(a) if self._is_wide else a)
        if not self._is_wide:
            np.conjugate(self._v, out=self._v)
        self._t = panels.qr(self._v, team)
        self._r = self._v[:, : min(m, l)]
        self.least = least_singular(
            probe_vectors(count, min(m, l), a.dtype),
            functools.partial(lapack.trsm, b"LUNN", self._r),
            functools.partial(lapack.trsm, b"LUCN", self._r),
        )

    def solve(self, b: np.ndarray) -> np.ndarray:
        count, long, short = self._v.shape
        if not self._is_wide:
            lapack.gemqrt(b"RN", self._v, self._t, transposed(b))
            lapack.trsm(b"RUCN", self._r, transposed(b[:, :short]))
            return b[:, :short]
        lapack.trsm(b"RUNN", self._r, transposed(b))
        x = np.zeros((count, long, b.shape[2]), b.dtype)
        x[:, :short] = b
        lapack.gemqrt(b"RC", self._v, self._t, transposed(x))
        return x


class SVD:
    """For any rank, and for any damping at no further cost. It is taken in double precision."""

    def __init__(self, a: np.ndarray) -> None:
        u, self._values, vh = svd(a.astype(np.result_type(a, np.float64), copy=False))
        self.u, self.vh = (np.ascontiguousarray(part, a.dtype) for part in (u, vh))

    def filtered(self, damps: np.ndarray, cutoffs: np.ndarray, share: float) -> "FilteredSVD":
        """Drop the singular values up to `cutoffs`, and up to `share` of a slice's largest."""
        values, damps = self._values, damps[:, None]
        kept = values > np.maximum(cutoffs[:, None], share * values[:, :1])
        sizes = np.where(kept, np.hypot(values, damps), np.inf)
        filters = (values / sizes / sizes).astype(self.u.real.dtype)
        return FilteredSVD(self, filters[:, :, None], sizes.min(axis=1))


@dataclass
class FilteredSVD:
    svd: SVD
    filters: np.ndarray
    least: np.ndarray

    def solve(self, b: np.ndarray) -> np.ndarray:
        (count, _, p), (_, rank, l) = b.shape, self.svd.vh.shape
        along, x = np.empty((count, rank, p), b.dtype), np.empty((count, l, p), b.dtype)
        lapack.gemm(1, transposed(b), transposed(self.svd.u), 0, transposed(along), b"NC")
        along *= self.filters
        lapack.gemm(1, transposed(along), transposed(self.svd.vh), 0, transposed(x), b"NC")
        return x


def _fortran_copy(batch: np.ndarray) -> np.ndarray:
    return transposed(transposed(batch).copy())
