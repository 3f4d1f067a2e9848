"""SciPy's BLAS and LAPACK on batches of matrices, in place and without the GIL.

A batch has shape (count, rows, columns), and its matrices are in Fortran order: each is a view
whose columns are contiguous. `transposed` turns a row-major batch into one. A batch of one matrix
broadcasts. Each function is named for its routine, and means what that does.
"""

import functools
from typing import Any

import numpy as np

from ... import _core
from ..._problem.step import Refused
from ..._support.memory import require_room_for_scipy

_BLOCK = 65  # columns of workspace, which let the blocked routines use their full blocks
_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}
# In the order of the struct Routines in tkgk/_compiled/blas.pxi.
_OF_THE_CORE = "gemm gemv herk trsm trsv swap potrf getrf getrs laswp geqrt gemqrt"


@functools.cache
def _capsules() -> dict[str, object]:
    """SciPy is loaded only now, since that takes longer than most solves."""
    require_room_for_scipy()
    from scipy.linalg import cython_blas, cython_lapack

    return {**vars(cython_blas)["__pyx_capi__"], **vars(cython_lapack)["__pyx_capi__"]}


def transposed(batch: np.ndarray) -> np.ndarray:
    return batch.transpose(0, 2, 1)


def fortran_empty(count: int, rows: int, columns: int, dtype: np.dtype) -> np.ndarray:
    return transposed(np.empty((count, columns, rows), dtype))


@functools.cache
def _has_narrow_integers() -> bool:
    """A capsule need not tell. So copy a count of numbers that is 1, but negative in 64 bits."""
    count, step, copy = np.array([[1, -1]], np.int32), np.array([[1, 0]], np.int32), np.zeros(1)
    _core.call_for_each(_capsules()["dcopy"], 1, (count, np.ones(1), step, copy, step))
    return bool(copy[0])


def routine(name: str, dtype: np.dtype) -> object:
    """The capsule with its address."""
    if not _has_narrow_integers():
        raise Refused(
            "this SciPy's LAPACK takes 64-bit integers, which tkgk cannot call",
            "install a SciPy with 32-bit ones, as those on PyPI have, or name an iterative method",
        )
    name = "syrk" if name == "herk" and dtype.kind != "c" else name
    return _capsules()[_PREFIXES[dtype.char] + name]


@functools.cache
def routines_of_the_core(dtype: np.dtype) -> tuple[object, ...]:
    return tuple(routine(name, dtype) for name in _OF_THE_CORE.split())


def _call(name: str, out: np.ndarray, *arguments: Any) -> None:
    _core.call_for_each(routine(name, out.dtype), len(out), arguments)


def _matrix(batch: np.ndarray) -> tuple[np.ndarray, int]:
    """A batch with its leading dimension."""
    _, rows, columns = batch.shape
    assert rows == 1 or batch.strides[1] == batch.itemsize
    return batch, max(rows, batch.strides[2] // batch.itemsize if columns > 1 else 1)


@functools.cache
def _scalar(value: float, dtype: np.dtype) -> np.ndarray:
    return np.full(1, value, dtype)


def _infos(batch: np.ndarray) -> np.ndarray:
    return np.zeros(len(batch), np.intc)


def gemm(
    alpha: int, a: np.ndarray, b: np.ndarray, beta: int, c: np.ndarray, how: bytes = b"NN"
) -> None:
    """c = alpha a b + beta c. A letter C in `how` takes the conjugate transpose of that factor."""
    _, rows, columns = c.shape
    depth = a.shape[2] if how[:1] == b"N" else a.shape[1]
    factors = _scalar(alpha, c.dtype), *_matrix(a), *_matrix(b), _scalar(beta, c.dtype)
    _call("gemm", c, how[:1], how[1:], rows, columns, depth, *factors, *_matrix(c))


def herk(alpha: int, a: np.ndarray, beta: int, c: np.ndarray, how: bytes = b"N") -> None:
    """The lower triangle of c = alpha a a^H + beta c; or with how = C, of alpha a^H a + beta c."""
    real = c.real.dtype
    depth = a.shape[2] if how == b"N" else a.shape[1]
    factors = _scalar(alpha, real), *_matrix(a), _scalar(beta, real)
    _call("herk", c, b"L", how, c.shape[1], depth, *factors, *_matrix(c))


def trsm(how: bytes, a: np.ndarray, b: np.ndarray) -> None:
    """Divide b by a triangle of a. The four letters are SIDE, UPLO, TRANSA and DIAG."""
    _, rows, columns = b.shape
    letters = how[:1], how[1:2], how[2:3], how[3:]
    if rows == 1 and letters[0] == b"R":  # trsm would first copy the triangle
        is_adjoint = letters[2] == b"C"
        if is_adjoint:
            np.conjugate(b, out=b)
        trans = b"N" if is_adjoint else b"T"
        _call("trsv", b, letters[1], trans, letters[3], columns, *_matrix(a), *_matrix(b))
        if is_adjoint:
            np.conjugate(b, out=b)
        return
    _call("trsm", b, *letters, rows, columns, _scalar(1, b.dtype), *_matrix(a), *_matrix(b))


def potrf(a: np.ndarray) -> np.ndarray:
    """Cholesky's lower triangle. Returns which matrices are not positive definite."""
    infos = _infos(a)
    _call("potrf", a, b"L", a.shape[1], *_matrix(a), infos)
    return infos != 0


def eigenpairs_above(a: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Of Hermitian matrices, whose lower triangles are destroyed: the steps of heevd.

    They return as many as the matrix with the most has, which spares transforming the others back.
    """
    (count, size, _), real, infos = a.shape, a.real.dtype, _infos(a)
    reduce, restore = ("hetrd", "unmtr") if a.dtype.kind == "c" else ("sytrd", "ormtr")
    values, below = np.empty((2, count, size), real)
    tau, work = np.empty((count, size), a.dtype), np.empty((1, _BLOCK * (size + _BLOCK)), a.dtype)
    _call(reduce, a, b"L", size, *_matrix(a), values, below, tau, work, work.size, infos)
    z, reals = fortran_empty(count, size, size, real), np.empty((1, (size + 2) ** 2), real)
    integers = np.empty((1, 5 * size + 3), np.intc)
    scratch = reals, reals.size, integers, integers.size
    _call("stedc", z, b"I", size, values, below, *_matrix(z), *scratch, infos)
    if infos.any():
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    first = min(int((values <= floor).all(axis=0).sum()), size - 1)
    vectors = transposed(np.ascontiguousarray(transposed(z)[:, first:], a.dtype))
    matrices = *_matrix(a), tau, *_matrix(vectors)
    _call(restore, a, b"L", b"L", b"N", size, size - first, *matrices, work, work.size, infos)
    return values[:, first:], vectors


def gbtrf(band: np.ndarray, below: int, above: int, pivots: np.ndarray) -> None:
    size = band.shape[2]
    _call("gbtrf", band, size, size, below, above, *_matrix(band), pivots, _infos(band))


def gbtrs(
    how: bytes, band: np.ndarray, below: int, above: int, pivots: np.ndarray, b: np.ndarray
) -> None:
    _, size, columns = b.shape
    factors = *_matrix(band), pivots
    _call("gbtrs", b, how, size, below, above, columns, *factors, *_matrix(b), _infos(b))


def pbtrf(band: np.ndarray) -> np.ndarray:
    """As `potrf`, for the lower diagonals in the rows of `band`."""
    infos = _infos(band)
    _call("pbtrf", band, b"L", band.shape[2], band.shape[1] - 1, *_matrix(band), infos)
    return infos != 0


def pbtrs(band: np.ndarray, b: np.ndarray) -> None:
    _, size, columns = b.shape
    _call(
        "pbtrs", b, b"L", size, band.shape[1] - 1, columns, *_matrix(band), *_matrix(b), _infos(b)
    )


def bdsqr(diagonal: np.ndarray, below: np.ndarray, row: np.ndarray) -> None:
    """The SVD of real lower bidiagonal matrices, given as batches of vectors.

    `diagonal` gets the singular values, and `row` is multiplied by the left singular vectors.
    """
    count, size = diagonal.shape
    work, unused = np.empty((1, 4 * size), diagonal.dtype), np.empty((1, 1), diagonal.dtype)
    vectors = unused, 1, row, 1, unused, 1
    infos = np.zeros(count, np.intc)
    _call("bdsqr", diagonal, b"L", size, 0, 1, 0, diagonal, below, *vectors, work, infos)
