"""Which of the core's factorisations dense slices get, in turn, and how far each may be trusted."""

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._core import Factorisation
from ..._support.rank import probe
from ..._support.resources import kernels_for
from .batches import PIECE_COLUMNS
from .lapack import routines_of_the_core
from .scales import SliceScales

# Limits on eps cond^2, by which each round of refinement on the normal equations shrinks the error.
MOST_CONTRACTION = 1e-3  # without a damping, the Gram matrix must also vouch for the rank
_MOST_DAMPED_CONTRACTION = 1e-2
_SUMMED_TERMS = 1 << 14  # beyond these, the rounding of a Gram matrix grows with its terms
_MOST_DAMPED_ERROR = 0.1  # the same for QR: beyond it, only the SVD keeps x out of the null space
_PANEL = 128  # columns: wide enough for gemm to reach its full rate
_LARGE_SLICE = 1500  # rows and columns from which all threads work on one slice at a time
_SHARED_SLICE, _FEW_SLICES = 384, 3  # the same, where there are at most that few slices


class Rung(NamedTuple):
    """A factorisation serves the slices whose least value and condition, scaled, are so good."""

    method: Factorisation
    least: float = 0.0
    most_condition: float = math.inf


def ladder(scales: SliceScales, is_tiny: bool, on_some_rows: bool) -> list[Rung]:
    """The cheapest first. What none of them serves is left to the SVD."""
    (m, l), least, eps = scales.shape, scales.least_of_full_rank, scales.eps
    most = math.sqrt(_MOST_DAMPED_ERROR / eps) if scales.damp else math.inf
    if is_tiny:
        return [Rung(Factorisation.QR_IN_LANES, least, most)]
    lu, qr = Rung(Factorisation.LU, least), Rung(Factorisation.QR, least, most)
    if m == l and not scales.damp:
        return [lu]
    contraction = _MOST_DAMPED_CONTRACTION if scales.least_damp else MOST_CONTRACTION
    rounding = eps * max(1, max(m, l) / _SUMMED_TERMS)
    cholesky = Rung(Factorisation.CHOLESKY, least, math.sqrt(contraction / rounding))
    return [lu, cholesky, qr] if on_some_rows else [cholesky, qr]


def is_shared_out(scales: SliceScales) -> bool:
    """Whether the team factorises one slice at a time. That must not depend on its size."""
    is_few = scales.slices.matrix_count <= _FEW_SLICES
    return min(scales.shape) >= (_SHARED_SLICE if is_few else _LARGE_SLICE)


def dense_factors(
    scales: SliceScales, rung: Rung, numbers: np.ndarray, columns: int, keeps: bool
) -> _core.DenseFactors:
    """For the slices with those numbers, and a B with about so many columns."""
    slices, side, stacks = scales.slices, min(scales.shape), []
    for k, (frequencies, kind) in enumerate(scales.spectrum.kinds):
        entries = slices.stacks[0 if slices.is_separable else k].entries
        is_in_lanes = rung.method == Factorisation.QR_IN_LANES
        routines = () if is_in_lanes else routines_of_the_core(entries.dtype)
        weight = scales.spectrum.weights[frequencies[0]]
        stacks.append((routines, entries, len(frequencies), kind.itemsize, weight))
    panel = _PANEL if is_shared_out(scales) else 0
    if len(numbers) <= _FEW_SLICES and columns > PIECE_COLUMNS:
        panel = panel or side  # the team still shares out the columns of B
    panel *= rung.method != Factorisation.QR_IN_LANES
    limits = scales.empty_norm, rung.least, rung.most_condition
    given = rung.method, stacks, scales, numbers, probe(side), limits, panel, keeps
    return _core.DenseFactors(kernels_for(slices.dtype), *given)
