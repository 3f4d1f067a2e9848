"""Takes out of x what sweeps have carried into A's null space, where no residual shows it.

The core estimates that drift. Where it may matter, LSQR on A z = 0 from z = x - x0 removes all of z
but its null part, since it leaves the least singular values for last.
"""

import math
from dataclasses import replace

import numpy as np

from .. import _core
from .._problem.monitor import LOG_ENTRY
from .._problem.part import Part
from .._problem.step import LEAST_NORM, Outcome
from .._problem.stopping import Goal
from .._tensor.packed_columns import inner
from .._tensor.tables import equations

_HARMLESS_DRIFT = 3e-4  # of ||x||. The estimate was at most 30 times too low in 2,500 noisy runs
_NEGLIGIBLE = 3e-3  # of ||x||: a null part below this is left
_SERIOUS = 0.1  # of ||x||: with such a drift, an x that cannot be cleared is not verified
_POWER_STEPS = 6  # which find the largest singular value
_LEAST_STEPS = 50  # of LSQR, beyond two for each epoch


def without_drift(part: Part, outcome: Outcome) -> Outcome:
    """For a run that has met its tolerance. A changed x is left to be measured."""
    x_norm = math.sqrt(part.packing.kernels.dot(outcome.x, outcome.x))
    if not outcome.drift > _HARMLESS_DRIFT * x_norm:
        return outcome
    steps = int(min(_LEAST_STEPS + 2 * outcome.epochs, part.step.options.spare_epochs))
    stray, is_null = _null_part(part, outcome.x - part.origin(), _NEGLIGIBLE * x_norm, steps)
    if is_null:
        return replace(outcome, x=outcome.x - stray, residual_sq=math.nan)
    if min(outcome.drift, math.sqrt(inner(stray, stray))) > _SERIOUS * x_norm:
        return replace(outcome, status=_core.Status.STALLED, unverified=LEAST_NORM)
    return outcome


def _null_part(part: Part, z: np.ndarray, negligible: float, steps: int) -> tuple[np.ndarray, bool]:
    """What so many steps leave of z, and whether that is null by the rank rule."""
    problem, packing, slices, A = part.problem, part.packing, part.problem.slices, part.A
    if not problem.least_squares:  # each equation counts at its own scale
        A = packing.system(slices, equations(slices, problem.team, weights=1.0))
    normal_pass, log = _core.NormalPass(A), np.empty(steps + 1, LOG_ENTRY)
    image, gradient, a_norm_sq = packing.zeros(A.m), z.copy(), 0.0
    for _ in range(_POWER_STEPS):
        unit = gradient / (math.sqrt(inner(gradient, gradient)) or 1)
        a_norm_sq = normal_pass(unit, 1, 0, image, gradient)
    cutoff_sq = slices.rank_share**2 * a_norm_sq
    while (z_norm_sq := inner(z, z)) > negligible**2:
        image_sq = normal_pass(z, 1, 0, image, gradient)
        null_image_sq = cutoff_sq * z_norm_sq
        if image_sq <= null_image_sq:
            return z, True
        if steps <= 0:
            break
        run = _core.Lsqr(normal_pass, None, z, image, gradient, 0, 0, None, 0)
        run.aim(Goal(np.array([null_image_sq / 2])), steps, True, None)
        run.advance(log)
        steps -= max(1, run.epoch)
    return z, False
