"""Whole calls to the same error, against other solvers: python benchmarks/rivals.py [WORD]

Each iteration is told the number of steps that first reaches the error, so that it wastes none.
The default tkgk call is told only a tolerance: the loosest, in factors of two, that reaches it.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from clips import video_system
from measure import WORKERS, fewest, random_system, seconds
from scipy.sparse.linalg import LinearOperator, lsqr
from threadpoolctl import threadpool_limits

import tkgk


def forward(tensor: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(scipy.fft.rfft(tensor, workers=WORKERS).transpose(2, 0, 1))


def backward(spectrum: Any, n: int) -> np.ndarray:
    return scipy.fft.irfft(np.asarray(spectrum).transpose(1, 2, 0), n, workers=WORKERS)


def matrices(A: np.ndarray) -> list[np.ndarray]:
    """The Fourier slices, real where they can be."""
    return [s if 0 < f < A.shape[2] / 2 else s.real.copy() for f, s in enumerate(forward(A))]


def fourier_lsqr(A: Any, B: np.ndarray, steps: int) -> np.ndarray:
    """LSQR on the half spectrum, as one real vector, with one transform in and one out."""
    stop = {"atol": 0, "btol": 0, "conlim": 0, "iter_lim": steps}
    if scipy.sparse.issparse(A):
        transposed = A.T
        return lsqr(LinearOperator(A.shape, A.dot, transposed.dot, dtype=float), B, **stop)[0]
    slices, b = matrices(A), forward(B)
    (m, l, n), (count, _, p) = A.shape, b.shape

    def product(vector: np.ndarray, adjoint: bool) -> np.ndarray:
        x = vector.view(complex).reshape(count, -1, p)
        x = x.conj() if adjoint else x
        out = np.empty((count, l if adjoint else m, p), complex)
        for f, matrix in enumerate(slices):
            matrix = matrix.T if adjoint else matrix
            if matrix.dtype.kind == "c":
                np.matmul(matrix, x[f], out=out[f])
            else:
                out[f] = matrix @ x[f].real.copy()
        return (np.conjugate(out, out=out) if adjoint else out).view(float).ravel()

    shape = (2 * count * m * p, 2 * count * l * p)
    operator = LinearOperator(
        shape, lambda v: product(v, False), lambda v: product(v, True), dtype=float
    )
    x = lsqr(operator, b.view(float).ravel(), **stop)[0]
    return backward(x.view(complex).reshape(count, l, p), n)


def by_slice(A: np.ndarray, B: np.ndarray, solver: Callable[..., np.ndarray]) -> np.ndarray:
    pairs = zip(matrices(A), forward(B), strict=True)
    return backward([solver(a, b if a.dtype == b.dtype else b.real) for a, b in pairs], A.shape[2])


def lu_or_cholesky(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if a.shape[0] == a.shape[1]:
        return np.linalg.solve(a, b)
    names = ("herk" if a.dtype.kind == "c" else "syrk", "gemm")
    gram, gemm = scipy.linalg.get_blas_funcs(names, (a,))
    factor = scipy.linalg.cho_factor(gram(1, a.T), check_finite=False)  # of conj(A^H A)
    return scipy.linalg.cho_solve(factor, gemm(1, a.T, b.conj()), check_finite=False).conj()


def pyamg_kaczmarz(A: Any, b: np.ndarray, sweeps: int) -> np.ndarray:
    from pyamg import amg_core

    x, scale = np.zeros(A.shape[1]), 1 / np.add.reduceat(A.data**2, A.indptr[:-1])
    for _ in range(sweeps):
        amg_core.gauss_seidel_ne(A.indptr, A.indices, A.data, x, b, 0, len(b), 1, scale, 1.0)
    return x


def cyclic_kaczmarz(A: Any, b: np.ndarray, sweeps: int) -> np.ndarray:
    import kaczmarz

    return kaczmarz.Cyclic.solve(A, b, tol=None, maxiter=sweeps * len(b))


def sparse_system(m: int, l: int, per_row: int) -> tuple[Any, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    columns = rng.integers(l, size=m * per_row, dtype=np.int32)
    indptr = np.arange(m + 1, dtype=np.int32) * per_row
    A = scipy.sparse.csr_array((rng.standard_normal(m * per_row), columns, indptr), (m, l))
    A.sum_duplicates()
    x = rng.standard_normal(l)
    return A, A @ x, x


def cases() -> Iterator[tuple[str, Callable[[], Any], float]]:
    """A name, a maker of (A, B, X), and the RSE to reach."""
    synthetic = tkgk.problems.synthetic
    yield "video", video_system, 2e-3
    yield "100 x 75 x 3, p = 75", lambda: synthetic(100, 75, 3, 75, rank=75), 1e-12
    yield "200 x 120 x 3, p = 120", lambda: synthetic(200, 120, 3, 120, rank=90), 1e-12
    yield "2000 x 500 x 16, p = 64", lambda: random_system(2000, 500, 16, 64), 1e-12
    yield "4000 x 1000 x 8, p = 1", lambda: random_system(4000, 1000, 8, 1), 1e-12
    yield "4000 x 1000 x 8, p = 8", lambda: random_system(4000, 1000, 8, 8), 1e-12
    yield "sparse 400000 x 100000, 10 a row", lambda: sparse_system(400000, 100000, 10), 1e-12
    yield "sparse 2000 x 500, 10 a row", lambda: sparse_system(2000, 500, 10), 1e-12


def compare(name: str, A: Any, B: np.ndarray, X: np.ndarray, rse: float) -> None:
    def reaches(x: np.ndarray) -> bool:
        return bool(np.sum((x - X) ** 2) < rse * np.sum(X**2))

    def tkgk_seconds(**options: Any) -> float:
        rtol = 4 * rse**0.5
        while not reaches(tkgk.solve(A, B, rtol=rtol, workers=WORKERS, **options).x):
            rtol /= 2
        return seconds(lambda: tkgk.solve(A, B, rtol=rtol, workers=WORKERS, **options))

    def iterated(solver: Callable[..., np.ndarray]) -> float:
        steps = fewest(lambda k: reaches(solver(A, B, k)))
        return seconds(lambda: solver(A, B, steps))

    ours = tkgk_seconds()
    times = {"split": tkgk_seconds(split=True), "LSQR": iterated(fourier_lsqr)}
    if scipy.sparse.issparse(A):
        times["PyAMG"] = iterated(pyamg_kaczmarz)
        if len(B) < 10000:  # it spends a Python call on every row
            steps = fewest(lambda k: reaches(pyamg_kaczmarz(A, B, k)))
            times["kaczmarz-algorithms"] = seconds(lambda: cyclic_kaczmarz(A.toarray(), B, steps))
    else:
        times["direct"] = tkgk_seconds(method="direct")
        times["lstsq"] = seconds(lambda: by_slice(A, B, lambda a, b: np.linalg.lstsq(a, b)[0]))
        if not reaches(by_slice(A, B, lu_or_cholesky)):
            raise SystemExit(f"{name}: LU or Cholesky misses the error")
        times["LU or Cholesky"] = seconds(lambda: by_slice(A, B, lu_or_cholesky))
    ratios = ", ".join(f"{rival} {time / ours:.2f}" for rival, time in times.items())
    print(f"{name}: default {1e3 * ours:.3g} ms; times as long: {ratios}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(WORKERS):
        for name, make, rse in cases():
            if all(word in name for word in sys.argv[1:]):
                compare(name, *make(), rse)
