"""Whole calls to the same error, against other solvers: python benchmarks/rivals.py [WORD]

With paths in place of a word, it solves with those sparse matrices (.npz or .mtx) instead.
Each iteration is told the number of steps that first reaches the error, so that it wastes none.
tkgk is told only a tolerance: the loosest, in factors of two, that reaches it.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import peers
import scipy.io
import scipy.sparse
from clips import video_system
from measure import WORKERS, keep, ms, once, report
from race import Race
from scipy.sparse.linalg import lsmr, lsqr
from systems import random_system, sparse_system
from threadpoolctl import threadpool_limits

import tkgk


def consistent_cases() -> Iterator[tuple[str, Callable[[], Any], float]]:
    """A name, a maker of (A, B, X), and the RSE to reach."""
    synthetic = tkgk.problems.synthetic
    yield "video", video_system, 2e-3
    yield "100 x 75 x 3, p = 75", lambda: synthetic(100, 75, 3, 75, rank=75), 1e-12
    yield "200 x 120 x 3, p = 120", lambda: synthetic(200, 120, 3, 120, rank=90), 1e-12
    shapes = [(2000, 500, 16, 64), (4000, 1000, 8, 1), (4000, 1000, 8, 8), (12, 8, 4096, 2)]
    shapes += [(100, 100, 8, 2), (130, 130, 10, 40), (300, 300, 4, 8), (1000, 1000, 8, 4)]
    for m, l, n, p in shapes:
        yield f"{m} x {l} x {n}, p = {p}", partial(random_system, m, l, n, p), 1e-12
    yield "sparse 400000 x 100000", lambda: sparse_system(400000, 100000, 10), 1e-12
    yield "sparse 2000 x 500", lambda: sparse_system(2000, 500, 10), 1e-12


def consistent(name: str, A: Any, B: np.ndarray, X: np.ndarray, rse: float) -> dict[str, float]:
    race, solve = Race(X, rse), partial(tkgk.solve, A, B)
    race.add_tkgk("auto", solve, method="auto")
    if A.shape[0] == A.shape[1] and name != "video":  # a given tolerance would get all 2000 epochs
        race.add("default", lambda: solve(workers=WORKERS).x)
    else:
        race.add_tkgk("default", solve)
    if scipy.sparse.issparse(A):
        race.add_iteration("LSQR", partial(peers.sparse_krylov, lsqr, A, B))
        race.add_iteration("PyAMG", partial(peers.pyamg_kaczmarz, A, B))
        if len(B) < 10000:  # it spends a Python call on every row
            race.add_iteration("kaczmarz-algorithms", partial(peers.cyclic_kaczmarz, A, B))
    else:
        race.add_tkgk("direct", solve, method="direct")
        batched = A.shape[2] > A.shape[1] * 10  # many small slices
        race.add("LU or Cholesky", partial(peers.batched if batched else peers.by_slice, A, B))
        if name == "video":
            factors = tkgk.problems.gaussian_blur_factors(len(A), A.shape[2])
            race.add("one inverse", partial(peers.separable_inverse, *factors, B))
            race.add_iteration("LSQR", partial(peers.separable_lsqr, *factors, B))
        elif A.shape[0] > A.shape[1]:
            race.add_iteration("LSQR", partial(peers.fourier_krylov, lsqr, A, B))
    return race.run(name)


def noisy(m: int, l: int, n: int, p: int) -> None:
    A, B, _ = random_system(m, l, n, p)
    B += 0.01 * B.std() * np.random.default_rng(1).standard_normal(B.shape)
    by_numpy = partial(peers.by_slice, A, B, lambda a, b: np.linalg.lstsq(a, b)[0])
    race, solve = Race(by_numpy(), 1e-12), partial(tkgk.lstsq, A, B)
    race.add_tkgk("auto", solve, method="auto")
    race.add_tkgk("default", solve)
    race.add("numpy's lstsq", by_numpy)
    race.add("Cholesky", partial(peers.by_slice, A, B))
    race.add_iteration("LSMR", partial(peers.fourier_krylov, lsmr, A, B))
    race.run(f"noisy {m} x {l} x {n}, p = {p}")


def real_matrix(path: Path) -> None:
    """To the default tolerance."""
    A = scipy.sparse.load_npz(path) if path.suffix == ".npz" else scipy.io.mmread(path)
    A = scipy.sparse.csr_array(A)
    b = A @ np.random.default_rng(0).standard_normal(A.shape[1])
    race = Race(b, 1e-16)
    race.add("auto", lambda: A @ tkgk.solve(A, b, method="auto", workers=WORKERS).x)
    race.add("default", lambda: A @ tkgk.solve(A, b, workers=WORKERS).x)
    with warnings.catch_warnings(action="ignore"):  # of a singular matrix
        race.add("spsolve", lambda: A @ peers.sparse_direct(A, b))
    race.run(f"{path.stem}, {A.shape[0]} x {A.shape[1]}")


def second_solve(m: int, l: int, n: int) -> None:
    A, B, _ = random_system(m, l, n, 1)
    fresh = [tkgk.Operator(A) for _ in range(8)]
    solve = partial(tkgk.solve, B=B, method="direct", workers=WORKERS)
    first, second = np.median([[once(partial(solve, op)) for _ in "12"] for op in fresh], axis=0)
    what = f"{m} x {l} x {n}: a second direct solve, times faster"
    report(what, first / second, ms(second, first))


def main(words: list[str]) -> None:
    if words and all(Path(word).suffix in (".npz", ".mtx") for word in words):
        for word in words:
            real_matrix(Path(word))
        return
    for name, make, rse in consistent_cases():
        if all(word in name for word in words):
            keep(name, consistent(name, *make(), rse))
    if all(word in "noisy" for word in words):
        for shape in (200, 120, 3, 120), (2000, 500, 16, 64), (4000, 1000, 8, 1):
            noisy(*shape)
    if all(word in "second" for word in words):
        for sides in (300, 300, 8), (2000, 500, 16):
            second_solve(*sides)


if __name__ == "__main__":
    with threadpool_limits(WORKERS):
        main(sys.argv[1:])
