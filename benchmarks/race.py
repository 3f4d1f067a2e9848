"""Whole calls that all reach the same error, timed in turn."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measure import WORKERS, fewest, in_turn, ms

import tkgk

Call = Callable[[], np.ndarray]
MOST_STEPS = 1 << 14


class Race:
    """Calls that all come within an RSE of X, to be timed against the first."""

    def __init__(self, X: np.ndarray, rse: float) -> None:
        self._X, self._rse = X, rse
        self._calls: dict[str, Call] = {}
        self._failed: list[str] = []

    def reaches(self, x: np.ndarray) -> bool:
        return bool(np.sum(np.abs(x - self._X) ** 2) < self._rse * np.sum(np.abs(self._X) ** 2))

    def add(self, name: str, call: Call) -> None:
        if self.reaches(call()):
            self._calls[name] = call
        else:
            self._failed.append(name)

    def add_tkgk(self, name: str, solve: Callable[..., tkgk.Result], **options: Any) -> None:
        def call(rtol: float) -> np.ndarray:
            return solve(rtol=rtol, workers=WORKERS, **options).x

        rtol = 4 * self._rse**0.5
        while not self.reaches(call(rtol)) and rtol > 1e-15:
            rtol /= 2
        self.add(name, partial(call, rtol))

    def add_iteration(self, name: str, solver: Callable[[int], np.ndarray]) -> None:
        steps = fewest(lambda k: k >= MOST_STEPS or self.reaches(solver(k)))
        self.add(name, partial(solver, steps))

    def run(self, name: str) -> dict[str, float]:
        """Print the ratios, and return the seconds."""
        ours, *times = in_turn(*self._calls.values(), rounds=5)
        first, *others = self._calls
        ratios = [f"{other} {time / ours:.2f}" for other, time in zip(others, times, strict=True)]
        ratios += [f"{other} fails" for other in self._failed]
        print(f"{name}: {first} {ms(ours)}; times as long: {', '.join(ratios)}", flush=True)
        return dict(zip(self._calls, [ours, *times], strict=True))
