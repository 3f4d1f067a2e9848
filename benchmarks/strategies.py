"""Drawn rows against shuffled, and a sweep against PyAMG's: python benchmarks/strategies.py"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measure import in_turn, medians, ms, report
from pyamg.relaxation.relaxation import gauss_seidel_ne
from systems import convection_diffusion, random_system, sparse_system

import tkgk

EPOCHS = 32


def mean_epoch(A: Any, B: np.ndarray, **options: Any) -> Callable[[], float]:
    """Not the median, since rows are drawn and the residual is measured only now and then."""

    def measure() -> float:
        result = tkgk.solve(A, B, rtol=0, maxiter=EPOCHS, workers=1, **options)
        return float(result.history.time[-1] - result.history.time[0]) / result.epochs

    return measure


def drawn_rows() -> None:
    for name, (A, B, *_) in {
        "dense 200 x 120 x 3, p = 120": random_system(200, 120, 3, 120),
        "dense 1000 x 800 x 8, p = 1": random_system(1000, 800, 8, 1),
        "sparse 30000 x 20000": sparse_system(30000, 20000, 10),
    }.items():
        for method in ("tk", "gs-tkgk"):
            rules = "rr", "iid", "weighted"
            shuffled, *times = medians(
                *(mean_epoch(A, B, method=method, strategy=s) for s in rules)
            )
            for rule, time in zip(rules[1:], times, strict=True):
                report(f"{name}, {method}: {rule} over rr", time / shuffled, ms(time, shuffled))


def bare_sweeps() -> None:
    for name, A in {
        "mesh 141^2": convection_diffusion(141, 2),
        "mesh 27^3": convection_diffusion(27, 3),
        "random 20000 x 20000": sparse_system(20000, 20000, 10)[0],
    }.items():
        A, x, b = A.tocsr(), np.zeros(A.shape[1]), np.ones(A.shape[0])
        inverses = 1 / np.ravel(A.multiply(A).sum(axis=1))
        ours, theirs = in_turn(
            partial(tkgk.Operator(A).sweep, x, b),
            partial(gauss_seidel_ne, A, x.copy(), b, Dinv=inverses),
        )
        report(f"a sweep on {name}: times as fast as PyAMG", theirs / ours, ms(ours, theirs))


if __name__ == "__main__":
    drawn_rows()
    bare_sweeps()
