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
from systems import convection_diffusion, sparse_system
from threadpoolctl import threadpool_limits

import tkgk
from tkgk._support import machine

SIDE = 1000  # of the dense matrices


def nanoseconds(function: Any, *arguments: Any) -> float:
    return 1e9 * seconds(partial(function, *arguments))


def epoch(A: Any, columns: int) -> float:
    B = A @ np.random.default_rng(0).standard_normal((A.shape[1], columns))
    result = tkgk.solve(A, B, method="tk", strategy="is", rtol=0, maxiter=12, workers=1)
    return 1e9 * float(np.median(np.diff(result.history.time)[4:-1]))


def dense_rates(multiply_add: float) -> Iterator[tuple[str, float]]:
    square = np.random.default_rng(0).standard_normal((SIDE, SIDE))
    yield "SVD_OVER_CHOLESKY", nanoseconds(np.linalg.svd, square) / (multiply_add * 1.5 * SIDE**3)


def times() -> Iterator[tuple[str, float]]:
    vector = np.ones(1 << 25)
    yield "BYTE_NS", nanoseconds(np.dot, vector, vector) / vector.nbytes
    yield "FRESH_BYTE_NS", nanoseconds(np.ones, 1 << 24) / (1 << 27)

    rows, short, long = 4000, 4, 44
    few, many = (sparse_system(rows, rows, entries)[0] for entries in (short, long))
    entry = (epoch(many, 1) - epoch(few, 1)) / (2 * rows * (long - short))
    yield "SPARSE_MULTIPLY_ADD_NS", entry
    yield "PROJECTION_LATENCY_NS", epoch(few, 1) / rows - 2 * short * entry
    line = convection_diffusion(5 * rows, 1).tocsc()
    yield "SUPERLU_ROW_NS", nanoseconds(scipy.sparse.linalg.splu, line) / (5 * rows)


def main() -> None:
    square = np.ones((SIDE, SIDE))
    multiply_add = nanoseconds(np.matmul, square, square) / SIDE**3
    scale = machine.MULTIPLY_ADD_NS / multiply_add
    print(f"a nominal core takes {scale:.2f} times this one's time\n{'':24}assumed  measured")
    for name, value in [*dense_rates(multiply_add), *((name, t * scale) for name, t in times())]:
        print(f"{name:<22}{getattr(machine, name):>9.3g}{value:>10.3g}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
