"""A noisy scan, stopped early or damped: python benchmarks/tomography.py

Whole calls in single precision, against CGLS on SciPy's products. Each iteration is told the number
of steps that first comes within 1.1 times CGLS's best error.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from measure import in_turn, keep, ms, report
from skimage.data import shepp_logan_phantom
from skimage.transform import resize
from threadpoolctl import threadpool_limits

import tkgk

SIZE, VIEWS, NOISE, MARGIN = 128, 180, 0.01, 1.1
MOST_STEPS = 60


def heads(count: int, size: int = SIZE) -> np.ndarray:
    """Pictures in the columns, each smaller than the last, as the slices of a head are."""
    sides = (size * np.sqrt(1 - np.linspace(0, 0.7, count) ** 2)).astype(int) // 2 * 2
    pictures = [np.pad(resize(shepp_logan_phantom(), (s, s)), (size - s) // 2) for s in sides]
    return np.stack(pictures, axis=-1).reshape(size**2, count).astype(np.float32)


def cgls(A: Any, B: np.ndarray) -> Iterator[np.ndarray]:
    """Each column has its own steps. The next gradient is taken only when it is needed."""
    X, R = np.zeros((A.shape[1], *B.shape[1:]), B.dtype), B.copy()
    P = A.T @ R
    gamma = np.einsum("i...,i...", P, P)
    while True:
        Q = A @ P
        alpha = gamma / np.einsum("i...,i...", Q, Q)
        X += alpha * P
        yield X
        R -= alpha * Q
        S = A.T @ R
        gamma, last = np.einsum("i...,i...", S, S), gamma
        P = S + gamma / last * P


def race(A: Any, X: np.ndarray) -> None:
    noise = np.random.default_rng(0).standard_normal((A.shape[0], *X.shape[1:]), np.float32)
    noise *= NOISE * np.linalg.norm(A @ X) / np.linalg.norm(noise)
    B, slices = A @ X + noise, X.size // SIZE**2
    lstsq = partial(tkgk.lstsq, A, B, workers=1)

    def error(x: np.ndarray) -> float:
        return float(np.linalg.norm(x - X) / np.linalg.norm(X))

    theirs = np.array([error(x) for x in islice(cgls(A, B), MOST_STEPS)])
    ours = np.sqrt(lstsq(rtol=0, maxiter=MOST_STEPS, x_true=X).history.rse[1:])
    steps = [1 + int(np.argmax(errors <= MARGIN * theirs.min())) for errors in (ours, theirs)]
    assert ours.min() <= MARGIN * theirs.min()
    early = partial(lstsq, maxiter=steps[0])
    calls = [lambda: list(islice(cgls(A, B), steps[1])), early, partial(early, workers=2)]
    peer, one, two = in_turn(*calls)
    detail = f"{ms(one, peer)}; {steps[0]} and {steps[1]} steps; best error {theirs.min():.3f}"
    keep(f"a noisy scan, {slices} slices", {"tkgk": one, "CGLS": peer})
    report(f"{slices} slices, stopped early: times faster than CGLS", peer / one, detail)
    report("  two workers, times faster than one", one / two, ms(two, one))

    choices = {"noise_norm": {"noise_norm": np.linalg.norm(noise)}, "auto": {"damp": "auto"}}
    results = {name: lstsq(**options) for name, options in choices.items()}
    dampings = results["auto"].damp * np.geomspace(1 / 3, 3, 9)
    best = min(error(lstsq(damp=damp, rtol=1e-6, workers=2).x) for damp in dampings)
    peer, *times = in_turn(
        calls[0], *(partial(lstsq, **each) for each in choices.values()), rounds=3
    )
    for (name, result), time in zip(results.items(), times, strict=True):
        report(f"  {name}: time over that of CGLS", time / peer, ms(time, peer))
        detail = f"{error(result.x):.4f} at damp {result.damp:.3g}, after {result.epochs} steps"
        report("    its error over the best damping's", error(result.x) / best, detail)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tkgk.ConvergenceWarning)
    scan = tkgk.problems.parallel_beam(SIZE, VIEWS).astype(np.float32)
    with threadpool_limits(1):
        race(scan, heads(1)[:, 0].copy())
        race(scan, heads(32))
