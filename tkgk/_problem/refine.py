"""Iterative refinement, around any inner solver."""

import math
from collections.abc import Callable
from typing import TypeVar

_State = TypeVar("_State")


def refine(
    correct: Callable[[_State], tuple[_State, float]],
    state: _State,
    target: float,
    least_gain: float,
    error: float = math.inf,
) -> tuple[_State, float]:
    """Correct a state until its error is at most `target`. Returns the best state and its error.

    `correct` returns the next state with its error, measured or predicted. A round earns another
    only if it multiplies the error by less than `least_gain`. If the first `error` is not known,
    the first correction is always taken.
    """
    while error > target:
        corrected, new_error = correct(state)
        has_gained = new_error < least_gain * error
        if new_error < error or error == math.inf:
            state, error = corrected, new_error
        if not has_gained:
            break
    return state, error
