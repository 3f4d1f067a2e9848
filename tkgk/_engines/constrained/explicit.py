"""A small real problem as one matrix M, which acts on a flat column of x."""

from collections.abc import Iterator

import numpy as np

from ... import _core
from ..._problem.part import Part
from ..._problem.problem import Problem
from ..._support.blas_threads import single_threaded_blas
from ..._tensor.equations import ROW_SCALE, WEIGHT
from ..._tensor.packed_columns import PackedColumns

_COLUMNS = 128  # of the matrix at a time

_CACHED_ENTRIES = 1 << 18  # an explicit matrix this small gains nothing by compression


def flat(tensor: np.ndarray) -> np.ndarray:
    """A row for each column of a tensor."""
    return np.ascontiguousarray(tensor.transpose(1, 0, 2)).reshape(tensor.shape[1], -1)


def folded(rows: np.ndarray, n: int) -> np.ndarray:
    return np.ascontiguousarray(rows.reshape(len(rows), -1, n).transpose(1, 0, 2))


def is_compressed(shape: tuple[int, int, int]) -> bool:
    """Whether a Cholesky factor of A^H A stands in for a tall A. That resolves half the digits."""
    m, l, n = shape
    return m > 2 * l and m * l * n * n > _CACHED_ENTRIES


class Explicit:
    """`columns` has those of M in its rows. ||M x - b|| differs from ||A*x - B|| by a constant."""

    def __init__(self, problem: Problem) -> None:
        slices, self._pivots = problem.slices, None
        if is_compressed(slices.shape):
            self._factorise(gram_matrix(problem))
        elif slices.shape[2] == 1 and slices.transform.is_identity:
            scales = problem.table[0, :, ROW_SCALE] * problem.table[0, :, WEIGHT]
            matrix = slices.dense(slices.stacks[0].entries)[0]
            self.columns = np.multiply(matrix.T, scales * np.sign(slices.factors.real), order="C")
        else:
            self.columns = np.vstack(list(_products(problem, is_gram=False)))

    def _factorise(self, gram: np.ndarray) -> None:
        import scipy.linalg

        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        gram /= sizes * sizes[:, None]
        with single_threaded_blas():
            factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(gram.T, lower=1, overwrite_a=1)
        self.columns = np.zeros((len(gram), max(rank, 1)))
        self.columns[pivots - 1, :rank] = np.tril(factor[:, :rank]) * sizes[pivots - 1, None]
        self._pivots = pivots[:rank] - 1

    def residuals(self, part: Part, x: np.ndarray) -> np.ndarray:
        """M x - b, in a row for each column of the tensor x."""
        packing, (_, p, n) = part.packing, x.shape
        packed = packing.pack_x(x, 0) if x.any() else None
        excess = packing.product(part.A, packed, part.b)
        if self._pivots is None:
            return flat(packing.unpack_b(excess, 0, np.empty((part.A.m, p, n))))
        import scipy.linalg

        gradient = packing.unpack_x(packing.adjoint_product(part.A, excess), 0, np.empty(x.shape))
        residuals = np.zeros((p, self.columns.shape[1]))
        if len(self._pivots):
            with single_threaded_blas():
                residuals[:] = scipy.linalg.solve_triangular(
                    self.columns[self._pivots], flat(gradient).T[self._pivots], lower=True
                ).T
        return residuals


def gram_matrix(problem: Problem) -> np.ndarray:
    """A^H A as a real matrix in double, on the flat real view of a column of x."""
    return np.vstack(list(_products(problem, is_gram=True)), dtype=np.float64)


def _products(problem: Problem, is_gram: bool) -> Iterator[np.ndarray]:
    """A, or A^H A, times each unit vector: a few at a time, in rows."""
    slices, dtype, (m, l, n) = problem.slices, problem.request.dtype, problem.slices.shape
    real, size = np.finfo(dtype).dtype, l * n * (2 if dtype.kind == "c" else 1)
    for start in range(0, size, _COLUMNS):
        units = folded(np.eye(min(_COLUMNS, size - start), size, start, real).view(dtype), n)
        packing = PackedColumns(slices, units.shape[1], dtype, problem.team)
        A, packed = packing.system(slices, problem.table), packing.pack_x(units, 0)
        out = np.empty((l if is_gram else m, *units.shape[1:]), dtype)
        if is_gram:
            _core.NormalPass(A)(packed, 1, 0, packing.zeros(m), gram := packing.empty(l))
            packing.unpack_x(gram, 0, out)
        else:
            packing.unpack_b(packing.product(A, packed), 0, out)
        yield flat(out).view(real)
