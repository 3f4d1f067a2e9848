"""Finds the damping that gives a residual from the residuals at one damping after another."""

import math
from collections.abc import Callable
from typing import Any

_FIRST_STEP = math.log(4)  # the longest; it doubles each time that it is too short
_FIRST_SLOPE = 1.0  # of the logarithm of the residual by that of the damping, which is at most 2
_LEVEL = 1e-3  # a slope below this shows that the residual will rise no further
_MOST_TRIALS = 60
_TINY = 1e-300


def search_damping(
    residual_at: Callable[[float], Any],
    target: float,
    first: float,
    span: tuple[float, float, float],
    allowed_miss: float,
) -> tuple[float, bool]:
    """A damping with residual_at(damp) = target, or else the nearest tried.

    `span` has the least damping, one that makes the penalty as large as A, and the largest.
    The residual rises with the damping, so it takes secant steps on their logarithms.
    `residual_at` gives None where its solve fails. Also returns whether all solves have finished.
    """
    low, even, high = map(math.log, span)
    below = above = previous = None
    at, longest = math.log(first), _FIRST_STEP
    for _ in range(_MOST_TRIALS):
        residual = residual_at(math.exp(at))
        if residual is None:
            return math.exp(at if previous is None else previous[0]), False
        miss = math.log(max(residual, _TINY) / target)
        if abs(miss) < allowed_miss:
            break
        below, above = (below, at) if miss > 0 else (at, above)
        slope = _FIRST_SLOPE if previous is None else (miss - previous[1]) / (at - previous[0])
        if above is None and previous and previous[0] >= even and 0 <= slope < _LEVEL:
            break  # x lies in the null space of the penalty, and fits better than the noise
        step = miss / max(slope, _TINY)
        previous, following = (at, miss), at - max(-longest, min(longest, step))
        if abs(step) > longest and miss < 0:  # stronger damping only makes a solve easier
            longest *= 2
        if below is not None and above is not None and not below < following < above:
            following = (below + above) / 2
        following = max(low, min(high, following))
        if following == at:
            break
        at = following
    return math.exp(at), True
