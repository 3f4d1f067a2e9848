"""Timing, memory and printing, shared by the benchmarks."""

import json
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

WORKERS = 2
KEPT = Path(__file__).parents[1] / "results" / "times.json"


def settle() -> None:
    """Let BLAS's threads stop spinning, so that they take no core from the next measurement."""
    time.sleep(0.2)


def once(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def seconds(function: Callable[[], Any], repeats: int = 5, budget: float = 2.0) -> float:
    """The least time of several calls, fewer of them if they are slow."""
    times: list[float] = []
    while (len(times) < repeats or sum(times) < 0.2) and sum(times) < budget:
        times.append(once(function))
    return min(times)


def medians(*measurements: Callable[[], float], rounds: int = 5) -> list[float]:
    """Of rounds taken in turn, so that a slow spell touches all."""

    def settled(measure: Callable[[], float]) -> float:
        settle()
        return measure()

    return list(np.median([list(map(settled, measurements)) for _ in range(rounds)], axis=0))


def in_turn(*functions: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The median time of each function."""
    return medians(*(partial(seconds, f, repeats=1) for f in functions), rounds=rounds)


def epoch(solver: Any, A: Any, B: Any, epochs: int = 12, **options: Any) -> Callable[[], float]:
    """A measurement of the median time of an epoch with a full basis."""

    def measure() -> float:
        times = solver(A, B, rtol=0, maxiter=epochs, workers=WORKERS, **options).history.time
        return float(np.median(np.diff(times)[4:-1]))

    return measure


def split_epoch(
    solver: Any, A: Any, B: Any, epochs: int = 40, **options: Any
) -> Callable[[], float]:
    """Split runs have no common epoch: this measures the cost of the epochs beyond the fifth."""
    run = partial(solver, A, B, rtol=0, split=True, workers=WORKERS, **options)

    def measure() -> float:
        long, short = (once(partial(run, maxiter=k)) for k in (epochs, 5))
        return (long - short) / (epochs - 5)

    return measure


def peak_bytes(function: Callable[[], Any]) -> int:
    """The most memory that a call holds. The core allocates through numpy, so all of it shows."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def report(what: str, ratio: float, detail: str = "") -> None:
    print(f"{what:<66}{ratio:>8.2f}  {detail}", flush=True)


def keep(case: str, times: dict[str, float]) -> None:
    """For chart.py."""
    KEPT.parent.mkdir(exist_ok=True)
    cases = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    KEPT.write_text(json.dumps(cases | {case: times}))


def ms(*times: float) -> str:
    return " against ".join(f"{1e3 * t:.3g} ms" if t < 1 else f"{t:.3g} s" for t in times)


def fewest(enough: Callable[[int], bool]) -> int:
    """The least count that is enough, to 3%, by doubling and then bisection."""
    low, high = 0, 16
    while not enough(high):
        low, high = high, 2 * high
    while high - low > max(1, high // 32):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
