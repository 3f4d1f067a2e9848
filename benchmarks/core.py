"""The core against the numpy reference and BLAS: python benchmarks/core.py"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from clips import video_system
from measure import (
    WORKERS,
    epoch,
    in_turn,
    medians,
    ms,
    once,
    peak_bytes,
    report,
    seconds,
    split_epoch,
)
from systems import conditioned, random_system
from threadpoolctl import threadpool_limits

import tkgk
from tkgk import _core
from tkgk._tensor.packed_columns import PackedColumns
from tkgk.reference import _Fourier


def memory_traffic(size: int) -> Callable[[], float]:
    """A measurement of an epoch's loads and stores alone: eight arrays read, three written."""

    def stream(arrays: np.ndarray) -> None:
        np.add(arrays[0], arrays[1], out=arrays[2])
        arrays[3] += arrays[4]
        arrays[5] += arrays[6]
        arrays[7].max()

    def measure() -> float:
        shares = np.ones((WORKERS, 8, size // WORKERS))
        with ThreadPoolExecutor(WORKERS) as pool:
            times = [once(lambda: list(pool.map(stream, shares))) for _ in range(9)]
        return float(np.median(times))

    return measure


def video() -> None:
    A, B, X = video_system()
    uneven = A * np.random.default_rng(0).uniform(0.9, 1.1, A.shape)
    slow, fast, traffic, split, banded, *sweeps = medians(
        epoch(tkgk.reference.solve, A, B, 8),
        epoch(tkgk.solve, A, B),
        memory_traffic(X.size),
        split_epoch(tkgk.solve, A, B),
        epoch(tkgk.solve, uneven, tkgk.tprod(uneven, X)),
        epoch(tkgk.solve, A, B, 8, method="tk"),
        epoch(tkgk.reference.solve, A, B, 7, method="tk"),
    )
    for what, time in (
        ("video: an epoch, times faster than the reference", fast),
        ("video, split: the same", split),
        ("video, with a blur that is not separable: the same", banded),
    ):
        report(what, slow / time, ms(time, slow))
    report("video: an epoch, over its memory traffic alone", fast / traffic, ms(fast, traffic))

    op, plain = tkgk.Operator(A), _Fourier(A, B, B.dtype)
    with _core.Team(WORKERS) as team:
        packing = PackedColumns(op._coefficients.prepared, B.shape[1], B.dtype, team)
        pair = in_turn(lambda: packing.pack_b(B, np.int64(0)), lambda: plain.transform(B))
    report("video: the transform, times faster than the reference", pair[1] / pair[0], ms(*pair))
    report("video: the sweep (an epoch of TK), likewise", sweeps[1] / sweeps[0], ms(*sweeps))
    basis, D = [(plain.B + k, 1.0) for k in range(4)], plain.B.copy()

    def update() -> None:
        U = plain.orthogonalise(D, basis)
        D + U / plain.inner(U, U)

    pair = fast - sweeps[0], seconds(update)
    report("video: the basis update (the rest), likewise", pair[1] / pair[0], ms(*pair))
    options = {"rtol": 0, "maxiter": 0, "workers": WORKERS}
    outside = in_turn(*(partial(f, A, B, **options) for f in (tkgk.solve, tkgk.reference.solve)))
    report("video: a call outside its epochs, likewise", outside[1] / outside[0], ms(*outside))

    for is_split in (False, True):
        options = {"rtol": 0, "maxiter": 20, "split": is_split, "workers": WORKERS}
        peak = peak_bytes(lambda options=options: tkgk.solve(op, B, **options))
        report(f"video, split={is_split}: peak memory, in solutions", peak / X.nbytes)


def long_runs() -> None:
    """The guard probes a run that rests, and that counts towards its epochs."""
    video, (m, l, n) = video_system(), (300, 200, 8)
    hard = conditioned(m, l, n, 1e4)
    hard_b = tkgk.tprod(hard, np.random.default_rng(0).standard_normal((l, 64, n)))
    for name, A, B in (("video", *video[:2]), (f"{m} x {l} x {n}, condition 1e4", hard, hard_b)):
        for strategy in ("so", "is", "rr"):
            options = {"rtol": 0, "strategy": strategy, "workers": WORKERS}
            early = partial(tkgk.solve, A, B, maxiter=50, **options)
            before, whole, after = early(), tkgk.solve(A, B, maxiter=1000, **options), early()
            first, mean = (
                np.mean([np.diff(run.history.time)[5:].mean() for run in runs])
                for runs in ((before, after), (whole,))
            )
            what = f"{name}, {strategy}: 1000 epochs, over early ones"
            report(what, mean / first, ms(mean, first))


def many_columns(m: int = 2000, l: int = 500, n: int = 16, p: int = 64) -> None:
    A, B, _ = random_system(m, l, n, p)
    square = np.ones((1500, 1500), complex)
    product, double, single = medians(
        partial(seconds, lambda: square @ square, repeats=2),
        epoch(tkgk.solve, A, B),
        epoch(tkgk.solve, A.astype("f"), B.astype("f"), epochs=7),
        rounds=11,
    )
    peer = 8 * 1500**3 / product
    rate = m * l * p * (16 * (n // 2 - 1) + 4 * 2) / double
    detail = f"{rate / 1e9:.0f} against {peer / 1e9:.0f} Gflop/s"
    report(f"dense {m} x {l} x {n}, p = {p}: share of zgemm's rate", rate / peer, detail)
    report("the same: single, times faster than double", double / single, ms(single, double))


def one_column(m: int = 4000, l: int = 1000, n: int = 8) -> None:
    A, B, _ = random_system(m, l, n, 1)
    spectrum = np.fft.rfft(A).transpose(2, 0, 1)
    slices = [np.ascontiguousarray(s if 0 < f < n / 2 else s.real) for f, s in enumerate(spectrum)]
    pairs = [(matrix, matrix[0].copy()) for matrix in slices]
    peer, raw, prepared = medians(
        partial(seconds, lambda: [matrix @ vector for matrix, vector in pairs]),
        epoch(tkgk.solve, A, B),
        epoch(tkgk.solve, tkgk.Operator(A), B),
        rounds=9,
    )
    what = f"dense {m} x {l} x {n}, p = 1: an epoch, in products with A"
    report(what, raw / peer, ms(raw, peer))
    report("the same: an Operator's epoch, over an array's", prepared / raw, ms(prepared, raw))


if __name__ == "__main__":
    with threadpool_limits(WORKERS):
        video()
        long_runs()
        many_columns()
        one_column()
