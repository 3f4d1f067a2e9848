"""Shared directions, as whole calls on one core: python benchmarks/shared.py

The peers are "direct", and symmetric sweeps in the order of the grid at their best relaxation.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from measure import in_turn, ms, once, report
from systems import sparse_system
from threadpoolctl import threadpool_limits

import tkgk

SIDE, COLUMNS = 25, 16


def mesh(shift: complex) -> Any:
    line = scipy.sparse.diags([-1.0, 2, -1], [-1, 0, 1], (SIDE, SIDE))
    laplacian = scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line)
    return scipy.sparse.csr_array(laplacian - shift * scipy.sparse.identity(SIDE**3))


def race(name: str, A: Any) -> None:
    B = np.random.default_rng(1).standard_normal((A.shape[0], COLUMNS))
    solve = partial(tkgk.solve, A, B, workers=1)
    sweeps = partial(solve, strategy="is", symmetric=True, tau=2, split=True, maxiter=10**5)
    peers = [partial(sweeps, relaxation=each) for each in (1, 1.25, 1.5, 1.75)]
    best = min([*peers, partial(solve, method="direct")], key=once)
    ours, theirs = in_turn(partial(solve, method="auto"), best, rounds=3)
    result, peer = solve(method="auto"), best()
    detail = f"{result.method}, {result.epochs} epochs; {peer.method}, {peer.epochs}"
    report(f"{name}: times faster", theirs / ours, f"{ms(ours, theirs)}; {detail}")


if __name__ == "__main__":
    with threadpool_limits(1):
        race("Helmholtz, shift 0.4", mesh(0.4))
        race("Helmholtz, shift 0.4 with 1% damping", mesh(0.4 + 0.004j))
        race("Helmholtz, shift 0.4 with 5% damping", mesh(0.4 + 0.02j))
        race("Poisson", mesh(0))
        race("an easy mesh", mesh(-0.5))
        race("random, 4000 x 4000", sparse_system(4000, 4000, 10)[0] + scipy.sparse.identity(4000))
