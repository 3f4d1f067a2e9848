"""The part of a packed z in the null space of A, where no residual shows it.

LSQR on A z = 0 removes all of z but that part, since it leaves the least singular values for last.
"""

import math

import numpy as np

from ... import _core
from ..._problem.part import Part
from ..._problem.stopping import Goal
from ..._tensor.packed_columns import inner
from ..._tensor.tables import equations

_NEGLIGIBLE = 3e-3  # of ||x||: a null part below this is left
_POWER_STEPS = 6  # which find the largest singular value


def null_part(part: Part, z: np.ndarray, x_norm: float, steps: int) -> tuple[np.ndarray, bool]:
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
