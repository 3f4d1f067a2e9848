"""Measures the rates that the planner assumes: python benchmarks/machine.py

Each is printed beside its constant in tkgk/_support/machine.py, scaled to a core whose matrix
product has the nominal rate, since only ratios choose a route. The thresholds in that file are
checked by their effect, in choices.py and short_ways.py.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from measure import seconds
from systems import conditioned, convection_diffusion, sparse_system
from threadpoolctl import threadpool_limits

import tkgk
from tkgk._engines.direct.fill import sparse_fill
from tkgk._support import machine

SIDE = 1000  # of the dense matrices


def nanoseconds(function: Any, *arguments: Any) -> float:
    return 1e9 * seconds(partial(function, *arguments))


def epoch(A: Any, columns: int, method: str = "tk") -> float:
    B = A @ np.random.default_rng(0).standard_normal((A.shape[1], columns))
    result = tkgk.solve(A, B, method=method, strategy="is", rtol=0, maxiter=12, workers=1)
    return 1e9 * float(np.median(np.diff(result.history.time)[4:-1]))


def dense_rates(multiply_add: float) -> Iterator[tuple[str, float]]:
    square = np.random.default_rng(0).standard_normal((SIDE, SIDE))
    lu = nanoseconds(scipy.linalg.lu_factor, square)
    yield "LAPACK_OVER_GEMM", lu / (multiply_add * SIDE**3 / 3)
    yield "SVD_OVER_CHOLESKY", nanoseconds(np.linalg.svd, square) / (multiply_add * 1.5 * SIDE**3)


def times() -> Iterator[tuple[str, float]]:
    for name, size in ("BYTE", 1 << 28), ("CACHED_BYTE", 1 << 22):
        vector = np.ones(size // 8)
        yield name, nanoseconds(np.dot, vector, vector) / size
    yield "FRESH_BYTE", nanoseconds(np.ones, 1 << 24) / (1 << 27)
    yield "EPOCH", epoch(conditioned(8, 8, 1, 1e4)[:, :, 0], 1, "gs-tkgk")

    rows, short, long = 4000, 4, 44
    few, many = (sparse_system(rows, rows, entries)[0] for entries in (short, long))
    entry = (epoch(many, 1) - epoch(few, 1)) / (2 * rows * (long - short))
    yield "SPARSE_ENTRY", entry
    yield "PROJECTION", epoch(few, 1) / rows - 2 * short * entry
    yield "SPARSE_LANE", (epoch(many, 8) - epoch(many, 1)) / (2 * 8 * many.nnz)
    yield "BASIS_NUMBER", (epoch(few, 64, "gs-tkgk") - epoch(few, 64)) / (64 * rows)

    rows, reach = 20000, 60
    band = np.random.default_rng(0).standard_normal((2 * reach + 1, rows))
    solve = partial(scipy.linalg.solve_banded, check_finite=False)
    whole = nanoseconds(solve, (reach, reach), band, np.ones(rows))
    yield "BANDED_MULTIPLY_ADD", whole / (2 * rows * reach**2)
    line, mesh = convection_diffusion(rows, 1).tocsc(), convection_diffusion(20, 3)
    yield "SUPERLU_ROW", nanoseconds(scipy.sparse.linalg.splu, line) / rows

    def fill() -> float:
        return sparse_fill(tkgk.Operator(mesh)._coefficients.prepared, False)[0]

    yield "SUPERLU_MULTIPLY_ADD", nanoseconds(scipy.sparse.linalg.splu, mesh.tocsc()) / fill()
    yield "FILL_ENTRY", nanoseconds(fill) / mesh.nnz


def main() -> None:
    square = np.ones((SIDE, SIDE))
    multiply_add = nanoseconds(np.matmul, square, square) / SIDE**3
    scale = machine.DENSE_MULTIPLY_ADD / multiply_add
    print(f"a nominal core takes {scale:.2f} times this one's time\n{'':24}assumed  measured")
    for name, value in [*dense_rates(multiply_add), *((name, t * scale) for name, t in times())]:
        print(f"{name:<22}{getattr(machine, name):>9.3g}{value:>10.3g}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
