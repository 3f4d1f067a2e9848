"""The first call that a user writes, against numpy: python benchmarks/plain_calls.py [float32]

Each figure is numpy's time over that of the plain `lstsq`, on one core, as the least of some rounds
taken in turn. Then come two workers against one, and a further frame with one Operator.
"""

import operator
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from measure import keep, ms, once, report
from threadpoolctl import threadpool_limits

import tkgk

SHAPES = [  # m, l, n, p
    (20, 10, 8, 2), (100, 10, 1, 1), (40, 30, 4, 1), (2, 2, 2560, 2), (60, 40, 16, 4),
    (8, 4, 6000, 4), (2, 8, 4096, 1), (1, 1, 65536, 1), (2, 2, 65536, 2), (12, 8, 4096, 2),
    (16, 16, 2048, 2), (32, 16, 2048, 4), (24, 48, 512, 4), (40, 40, 256, 1), (64, 64, 64, 16),
    (90, 70, 128, 20), (100, 64, 300, 4), (200, 100, 32, 10), (100, 200, 32, 10),
    (200, 200, 32, 1), (200, 120, 8, 120), (120, 120, 16, 160), (500, 200, 16, 1),
    (1000, 300, 8, 32), (500, 500, 4, 8), (2000, 500, 1, 1), (100_000, 20, 1, 1),
    (5000, 10, 64, 1), (3000, 700, 4, 1),
]  # fmt: skip
CLASSES = {"over 10 ms": (1e-2, np.inf), "1 to 10 ms": (1e-3, 1e-2), "under 1 ms": (0, 1e-3)}


def by_numpy(A: np.ndarray, B: np.ndarray, damp: Any) -> np.ndarray:
    """The normal equations of each Fourier slice, or LU where it is square and undamped."""
    m, l, n = A.shape
    forward = np.fft.rfft if n > 1 else np.asarray  # a matrix needs no transform
    a, b = (np.ascontiguousarray(forward(tensor).transpose(2, 0, 1)) for tensor in (A, B))
    if m == l and not np.any(damp):
        x = np.linalg.solve(a, b)
    else:
        shift = (np.reshape(damp, (-1, 1, 1)) ** 2 * np.eye(min(m, l))).astype(A.dtype)
        adjoint = (a.conj() if n > 1 else a).swapaxes(1, 2)
        if m >= l:
            x = np.linalg.solve(adjoint @ a + shift, adjoint @ b)
        else:
            x = adjoint @ np.linalg.solve(a @ adjoint + shift, b)
    return np.fft.irfft(x.transpose(1, 2, 0), n) if n > 1 else x.transpose(1, 2, 0)


def least_times(*calls: Callable[[], Any]) -> np.ndarray:
    times: list[list[float]] = []
    while len(times) < 3 or (len(times) < 200 and np.sum(times) < 0.6):
        times.append([once(call) for call in calls])
    return np.min(times, axis=0)


def grid(dtype: str) -> None:
    rng, races = np.random.default_rng(0), []
    print("m, l, n, p; numpy's ms; with no damping, one, and one for each frequency")
    for m, l, n, p in SHAPES:
        A, B = (rng.standard_normal((m, side, n)).astype(dtype) for side in (l, p))
        for damp in (0.0, 1.0, 1 + 40 * np.fft.rfftfreq(n)):
            ours = partial(tkgk.lstsq, A, B, damp=damp, workers=1)
            theirs = partial(by_numpy, A, B, damp)
            result, expected = ours(), theirs()
            gap = np.linalg.norm(result.x - expected) / np.linalg.norm(expected)
            assert result.converged and gap < 100 * np.finfo(dtype).eps ** 0.5, result.message
            peer, own = least_times(theirs, ours)
            if not np.any(damp):
                keep(f"plain lstsq, {m} x {l} x {n}, p = {p}", {"tkgk": own, "peer": peer})
            races.append((peer, peer / own, result.method))
        ratios = "".join(f"{ratio:7.2f} {method:<7}" for _, ratio, method in races[-3:])
        print(f"{(m, l, n, p)!s:22}{1e3 * races[-2][0]:8.2f} {ratios}", flush=True)
    for name, (low, high) in CLASSES.items():
        ratios = [ratio for peer, ratio, _ in races if low <= peer < high]
        mean, spread = np.exp(np.log(ratios).mean()), f"{min(ratios):.2f} to {max(ratios):.2f}"
        report(f"where numpy takes {name}: the geometric mean of {len(ratios)}", mean, spread)


def two_workers() -> None:
    rng = np.random.default_rng(0)
    fit = partial(
        tkgk.lstsq, rng.standard_normal((100, 64, 300)), rng.standard_normal((100, 4, 300))
    )
    with ThreadPoolExecutor(2) as pool:
        calls = [partial(fit, workers=1), partial(fit, workers=2)]
        calls.append(lambda: list(pool.map(operator.call, [calls[0]] * 2)))
        # On a shared host both cores are seldom quiet at once, so the least times would mislead.
        one, two, both = np.median([list(map(once, calls)) for _ in range(60)], axis=0)
    report("100 x 64 x 300: two workers, times faster than one", one / two, ms(two, one))
    report("  the machine's limit: two separate calls at once", 2 * one / both)


def further_frame() -> None:
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((200, 200, 32)), rng.standard_normal((200, 32))
    op, factors = (
        tkgk.Operator(A),
        list(map(scipy.linalg.lu_factor, np.fft.rfft(A).transpose(2, 0, 1))),
    )

    def by_lu_solve() -> np.ndarray:
        pairs = zip(factors, np.fft.rfft(b).T, strict=True)
        x = [scipy.linalg.lu_solve(lu, rhs, check_finite=False) for lu, rhs in pairs]
        return np.fft.irfft(np.transpose(x), 32)

    for name, call in {
        "lstsq": partial(tkgk.lstsq, op, b, workers=1),
        'solve, by "auto"': partial(tkgk.solve, op, b, method="auto", workers=1),
    }.items():
        assert np.allclose(call().x, by_lu_solve())
        ours, theirs = least_times(call, by_lu_solve)
        what = f"a further frame at 200 x 200 x 32, {name}: over lu_solve's speed"
        report(what, theirs / ours, ms(ours, theirs))


if __name__ == "__main__":
    with threadpool_limits(1):
        grid(sys.argv[1] if sys.argv[1:] else "float64")
        two_workers()
        further_frame()
