"""method="auto" against the best hand-set call, over a grid: python benchmarks/choices.py [WORD]

A hand-set iteration gets twice the time that "auto" takes. One that has not converged by then is
not the best.
"""

import itertools
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from measure import WORKERS, report, settle
from systems import conditioned, convection_diffusion, sparse_system

import tkgk

ITERATIONS = {
    "gs-tkgk": {},
    "split": {"split": True},
    "natural": {"split": True, "strategy": "is", "tau": 3},
    "symmetric": {"split": True, "symmetric": True, "tau": 2},
    "symmetric natural": {"split": True, "symmetric": True, "tau": 2, "strategy": "is"},
}
Case = tuple[str, Callable[[], Any], int, bool]


def banded(side: int, n: int, shift: float) -> list[Any]:
    return [
        convection_diffusion(side, 1, shift) * 0.3**k + k * scipy.sparse.identity(side) / 50
        for k in range(n)
    ]


def blur(side: int, n: int, sigma: float) -> np.ndarray:
    return tkgk.problems.gaussian_blur(side, n, sigma=sigma)


def cases() -> Iterator[Case]:
    """A name, a maker of A, the columns of B, and whether B is noisy."""
    shapes = [
        (60, 40, 8),
        (300, 300, 4),
        (600, 150, 8),
        (150, 600, 4),
        (1500, 1000, 1),
        (3000, 400, 3),
    ]
    for shape, condition, p in itertools.product(shapes, (3, 100, 1e5), (1, 32)):
        make = partial(conditioned, *shape, condition)
        yield f"dense {shape}, condition {condition:g}", make, p, False
        if p == 1:
            yield f"dense {shape}, condition {condition:g}", make, 4, True
    for (m, l), p, noisy in itertools.product(
        [(2000, 500), (8000, 2000), (2000, 6000)], (1, 16), (False, True)
    ):
        yield f"random sparse {m} x {l}", lambda m=m, l=l: sparse_system(m, l, 10)[0], p, noisy
    grids = [(20000, 1), (40, 2), (150, 2), (12, 3), (22, 3)]
    for (side, dimensions), shift, p in itertools.product(grids, (0, 2), (1, 16)):
        make = partial(convection_diffusion, side, dimensions, shift)
        yield f"grid {side}^{dimensions}, shift {shift}", make, p, False
    for side, shift, p in itertools.product((300, 5000), (0.01, 2), (1, 16)):
        yield f"banded {side} x 16, shift {shift}", partial(banded, side, 16, shift), p, False
    for side, sigma, p in itertools.product((100, 600), (0.5, 1.8), (2, 100)):
        yield f"blur {side} x 24, sigma {sigma}", partial(blur, side, 24, sigma), p, False


def timed(call: Callable[[], tkgk.Result]) -> tuple[float, tkgk.Result]:
    began = time.perf_counter()
    result = call()
    return time.perf_counter() - began, result


def compare(name: str, make: Callable[[], Any], p: int, noisy: bool) -> float:
    A, rng = make(), np.random.default_rng(0)
    _, l, *n = tkgk.Operator(A).shape
    B = tkgk.tprod(A, rng.standard_normal((l, p, *n)))
    if noisy:
        B += 0.01 * B.std() * rng.standard_normal(B.shape)
    solve = partial(tkgk.lstsq if noisy else tkgk.solve, A, B, workers=WORKERS)
    settle()
    calls = {"auto": partial(solve, method="auto"), "direct": partial(solve, method="direct")}
    budget, chosen = min((timed(calls["auto"]) for _ in range(2)), key=lambda pair: pair[0])
    if not chosen.converged:
        raise SystemExit(f"{name}: {chosen.message}")
    for label, options in ITERATIONS.items():
        call = partial(solve, method="gs-tkgk", **options)
        for maxiter in (8 * 3**k for k in range(9)):
            elapsed, result = timed(partial(call, maxiter=maxiter))
            if result.status != "maxiter" or elapsed > 2 * budget:
                break
        if result.converged:
            calls[label] = partial(call, maxiter=maxiter)
    try:
        elapsed, result = timed(calls["direct"])
        if not result.converged or (elapsed > 3 * budget and len(calls) > 2):
            del calls["direct"]
    except ValueError:  # a large sparse slice without full rank
        del calls["direct"]

    rounds = int(np.clip(0.1 / budget, 3, 15))
    times = np.median([[timed(call)[0] for call in calls.values()] for _ in range(rounds)], axis=0)
    by_label = dict(zip(calls, times, strict=True))
    ours = by_label.pop("auto")
    best = min(by_label, key=by_label.get, default=None)
    ratio = ours / by_label[best] if best else 1.0
    what = f"{name}, p = {p}{', noisy' * noisy}"
    how = f"{1e3 * ours:7.1f} ms by {chosen.method}, {chosen.epochs} epochs"
    print(f"{what:<58}|{ratio:5.2f} | {how}; best: {best}", flush=True)
    return ratio


if __name__ == "__main__":
    warnings.simplefilter("ignore", tkgk.ConvergenceWarning)
    ratios = np.array(
        [compare(*case) for case in cases() if all(w in case[0] for w in sys.argv[1:])]
    )
    report(
        f"of {len(ratios)} cases, the share within 1.5x of the best",
        np.mean(ratios <= 1.5),
    )
    report("the worst ratio", ratios.max(), f"median {np.median(ratios):.2f}")
