"""The discrepancy principle: the damping at which the residual is as large as the noise."""

import math
from collections.abc import Callable

_CLOSE = 2e-3  # the relative miss in the residual that is accepted
_LONGEST_STEP = math.log(4)


def match_residual(
    residual_at: Callable[[float], float | None], target: float, first: float, span: float
) -> tuple[float, bool]:
    """Find damp with residual_at(damp) = target, within a factor `span` of `first`.

    The residual rises with damp. Strong damping is cheap to solve for, so the search comes from
    above, by secant steps on the logarithms. `residual_at` gives None where its solve fails.
    Returns the damping, and whether it meets the target.
    """
    below = above = previous = None
    at = math.log(first)
    for _ in range(60):
        residual = residual_at(math.exp(at))
        if residual is None:
            break
        miss = math.log(max(residual, 1e-300) / target)
        if abs(miss) < _CLOSE:
            return math.exp(at), True
        if miss > 0:
            above = at
        else:
            below = at
        slope = 1.5 if previous is None else (miss - previous[1]) / (at - previous[0])
        previous = at, miss
        at -= max(-_LONGEST_STEP, min(_LONGEST_STEP, miss / max(slope, 1e-9)))
        if below is not None and above is not None and not below < at < above:
            at = (below + above) / 2
        if abs(at - math.log(first)) > math.log(span) or at == previous[0]:
            break
    return math.exp(at if previous is None else previous[0]), False
