"""Growth with size and with workers, and a whole HD clip: python benchmarks/scaling.py"""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from clips import packaged, video_system
from measure import WORKERS, in_turn, medians, ms, peak_bytes, report, split_epoch
from systems import random_system

import tkgk
from tkgk._apps.cli.demo import read_clip


def whole_clip() -> None:
    """This goes first, since it reads the peak of the whole process."""
    clip = read_clip(packaged("bigbuckbunny.mp4"), shape=None)
    matrix, tube = tkgk.problems.gaussian_blur_factors(len(clip), clip.shape[2])
    op = tkgk.Operator(matrix, tube=tube)
    B, began = op @ clip, time.perf_counter()
    result = tkgk.solve(op, B, split=True, rtol=1e-3, workers=WORKERS)
    elapsed = time.perf_counter() - began
    error = np.mean([np.mean((x - truth) ** 2) for x, truth in zip(result.x, clip, strict=True)])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    detail = f"{result.status} in {elapsed:.1f} s, {10 * np.log10(255**2 / error):.1f} dB"
    report(f"{clip.shape}, split: GiB for the process", peak / 2**30, detail)


def growth() -> None:
    def cost(m: int, l: int, n: int, p: int) -> np.ndarray:
        A, _, X = random_system(m, l, n, p)
        # Graded columns slow the run, so that no part ends before its last epoch.
        op = tkgk.Operator(A * np.geomspace(1, 1e-4, l)[:, None])
        B = op @ X
        memory = peak_bytes(
            lambda: tkgk.solve(op, B, split=True, rtol=0, maxiter=5, workers=WORKERS)
        )
        work = m * l * p * (16 * (n // 2 - 1) + 8)
        return np.array([*medians(split_epoch(tkgk.solve, op, B, epochs=20)), memory, work])

    sizes = {"m": 400, "l": 200, "n": 12, "p": 32}
    base = cost(**sizes)
    for name, size in sizes.items():
        slower, larger, work = cost(**{**sizes, name: 10 * size}) / base
        detail = f"time x {slower:.1f}, memory x {larger:.1f}, flops x {work:.1f}"
        report(f"10 x {name}, split: growth of time over growth of work", slower / work, detail)


def twice_at_once(function: Callable[[], object]) -> None:
    """Work that shares nothing shows what the machine's second core is worth."""
    with ThreadPoolExecutor(2) as pool:
        for future in [pool.submit(function), pool.submit(function)]:
            future.result()


def two_workers() -> None:
    for name, (A, B, _), epochs in (
        ("video", video_system(), 100),
        ("dense 2000 x 500 x 16, p = 64", random_system(2000, 500, 16, 64), 6),
    ):
        op = tkgk.Operator(A)
        for split in (True, False):
            options = {"split": split, "rtol": 0, "maxiter": epochs}
            alone = partial(tkgk.solve, op, B, workers=1, **options)
            one, two, pair = in_turn(
                alone, partial(alone, workers=2), partial(twice_at_once, alone), rounds=4
            )
            detail = f"{ms(two, one)}; two separate solves at once: {2 * one / pair:.2f}"
            report(f"{name}, split={split}: two workers over one", one / two, detail)


if __name__ == "__main__":
    whole_clip()
    growth()
    two_workers()
