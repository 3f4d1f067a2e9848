"""Takes out of x a part in the null space of A, which no residual shows.

LSQR on A z = 0 removes all of z but that part, since it leaves the least singular values for last.
"""

import math
from dataclasses import replace

import numpy as np

from ... import _core
from ..._problem.part import Part
from ..._problem.step import LEAST_NORM, Outcome
from ..._problem.stopping import Goal
from ..._tensor.packed_columns import inner
from ..._tensor.tables import equations

_NEGLIGIBLE = 3e-3  # of ||x||: a null part below this is left
_HARMLESS_DRIFT = 3e-4  # of ||x||. The estimate was at most 30 times too low in 2,500 noisy runs
_SERIOUS = 0.1  # of ||x||: with such a drift, an x that cannot be cleared is not verified
_LEAST_STEPS = 50  # of LSQR, beyond two for each epoch
_POWER_STEPS = 6  # which find the largest singular value


def _null_part(part: Part, z: np.ndarray, x_norm: float, steps: int) -> tuple[np.ndarray, bool]:
    """What so many steps leave of z, in its place, and whether that is null by the rank rule."""
    problem, packing, slices, A = part.problem, part.packing, part.problem.slices, part.A
    if not problem.least_squares:  # each equation counts at its own scale
        A = packing.system(slices, equations(slices, problem.team, weights=1.0))
    plain_pass = _core.NormalPass(A)
    normal_pass, image = part.row_maps or plain_pass, packing.zeros(A.m)
    image = image if part.row_maps is None else part.row_maps.flat(image)
    gradient, a_norm_sq = z.copy(), 0.0
    for _ in range(_POWER_STEPS):
        unit = gradient / (math.sqrt(inner(gradient, gradient)) or 1)
        a_norm_sq = normal_pass(unit, 1, 0, image, gradient)
    cutoff_sq = slices.rank_share**2 * a_norm_sq
    while (z_norm_sq := inner(z, z)) > (_NEGLIGIBLE * x_norm) ** 2:
        image_sq = normal_pass(z, 1, 0, image, gradient)
        null_image_sq = cutoff_sq * z_norm_sq
        if image_sq <= null_image_sq:
            return z, True
        if steps <= 0:
            break
        run = _core.Lsqr(plain_pass, part.row_maps, z, image, gradient, 0, 0, None, 0)
        run.aim(Goal(np.array([null_image_sq / 2])), steps, True, None)
        run.advance(steps)
        steps -= max(1, run.epoch)
    return z, False


def without_drift(part: Part, outcome: Outcome) -> Outcome:
    """For sweeps that have met their tolerance. The core estimates how far they have drifted.

    A changed x is left to be measured.
    """
    x_norm = math.sqrt(part.packing.kernels.dot(outcome.x, outcome.x))
    if not outcome.drift > _HARMLESS_DRIFT * x_norm:
        return outcome
    steps = int(min(_LEAST_STEPS + 2 * outcome.epochs, part.step.options.spare_epochs))
    stray, is_null = _null_part(part, outcome.x - part.origin(), x_norm, steps)
    if is_null:
        return replace(outcome, x=outcome.x - stray, residual_sq=math.nan)
    if min(outcome.drift, math.sqrt(inner(stray, stray))) > _SERIOUS * x_norm:
        return replace(outcome, status=_core.Status.STALLED, unverified=LEAST_NORM)
    return outcome


def without_null_part_of_x0(part: Part, outcome: Outcome) -> Outcome:
    """A damped minimiser has none. A run that has met its tolerance from x0 may have kept x0's."""
    x, steps = outcome.x, part.step.steps_to_clear_x0
    if not steps or outcome.criterion_sq > part.target or part.support is not None:
        return outcome
    stray, is_null = _null_part(part, x.copy(), math.sqrt(inner(x, x)), steps)
    cleared = part.measured(replace(outcome, x=x - stray)) if is_null else outcome
    return cleared if cleared.criterion_sq <= part.target else outcome
