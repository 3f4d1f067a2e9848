"""The table that tells the kernels how to scale, weigh or skip each equation."""

from typing import Any

import numpy as np

from .. import _core
from .slices import Slices
from .whole import in_unit

# The columns of a table of equations, which are the fields of tkgk_row in include/tkgk.h.
ROW_SCALE, DIAG, INVERSE, WEIGHT = range(4)
_VANISHING = 8  # a row this many eps below its own largest norm holds only rounding


def equations(
    slices: Slices, team: _core.Team, *, weights: Any = None, diag: float = 0.0
) -> np.ndarray:
    """The table of equations for [A, diag * I], with one row for each frequency and row of A.

    With `weights`, each equation stays at its own scale, and they weigh its residual. Without,
    all are in the unit of the largest, and those that are rounding beside it count as zero.
    """
    info, m = np.finfo(slices.dtype), slices.shape[0]
    gains, norms = np.abs(slices.factors), slices.stored_norms(team)
    # As in pinv(bcirc(row)), a row is judged against its largest norm over all frequencies.
    largest: Any = 0.0
    if weights is None:
        largest = slices.largest_row(team) ** 2
    elif slices.whole is not None:
        rows = slices.whole.rows if slices.order is None else slices.whole.rows[slices.order]
        largest = in_unit(rows, slices.exponents) ** 2
    elif len(gains) > 1 and slices.transform.is_unitary:
        largest = gains.max() ** 2 * norms.max(axis=0)
    floors = np.maximum((_VANISHING * float(info.eps)) ** 2 * largest, float(info.tiny))
    scales = 1.0 if weights is not None or slices.is_even else slices.row_scales
    weights = 1.0 if weights is None else weights
    table = np.empty((len(gains), m, 4))
    _core.fill_equations(norms, gains, scales, weights, floors, diag, table)
    return table
