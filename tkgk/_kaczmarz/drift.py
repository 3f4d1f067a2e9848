"""Takes out of x what sweeps have carried into A's null space. The core estimates that drift."""

import math
from dataclasses import replace

from .. import _core
from .._engines.krylov.null_space import null_part
from .._problem.part import Part
from .._problem.step import LEAST_NORM, Outcome
from .._tensor.packed_columns import inner

_HARMLESS_DRIFT = 3e-4  # of ||x||. The estimate was at most 30 times too low in 2,500 noisy runs
_SERIOUS = 0.1  # of ||x||: with such a drift, an x that cannot be cleared is not verified
_LEAST_STEPS = 50  # of LSQR, beyond two for each epoch


def without_drift(part: Part, outcome: Outcome) -> Outcome:
    """For a run that has met its tolerance. A changed x is left to be measured."""
    x_norm = math.sqrt(part.packing.kernels.dot(outcome.x, outcome.x))
    if not outcome.drift > _HARMLESS_DRIFT * x_norm:
        return outcome
    steps = int(min(_LEAST_STEPS + 2 * outcome.epochs, part.step.options.spare_epochs))
    stray, is_null = null_part(part, outcome.x - part.origin(), x_norm, steps)
    if is_null:
        return replace(outcome, x=outcome.x - stray, residual_sq=math.nan)
    if min(outcome.drift, math.sqrt(inner(stray, stray))) > _SERIOUS * x_norm:
        return replace(outcome, status=_core.Status.STALLED, unverified=LEAST_NORM)
    return outcome
