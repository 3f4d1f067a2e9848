"""The one stopping rule, and what it asks of each run."""

import math
from typing import NamedTuple

import numpy as np

from .._support.scaling import power_of_two
from .._tensor.packed_columns import PackedColumns, inner
from .._tensor.slices import Slices
from .options import Options, Patience, default_rtol
from .units import Units

RUN_SHARE = 0.9  # of the squared tolerance, for a run: the rest is for the rounding in x
PRODUCT_ROUNDING_EPS = 4  # a product with A is uncertain by this many eps of ||A|| ||x||
NEAR_ROUNDING = 1e3  # a squared gradient within this factor of its rounding may stop falling
_RESIDUAL_ROUNDING_EPS = 30  # a residual below this many eps of its terms is at rounding level
_NULL_GRADIENT_EPS = 10  # of ||A|| ||r||: less comes from singular values that are rounding
# To be as accurate as `solve` and LSQR, whose errors are smaller at the same residual, the default
# tolerance of `lstsq` goes this much further than their rules.
_FURTHER = 0.1
_TALL = 2  # rows for each column, from which half of any white noise lies outside the range of A
_HUGE_ATOL, _HUGE_RTOL = 1e150, 1e100  # any x meets these, and their squares are still finite


class StoppingRule:
    """The criterion must be at most max(rtol * reference, atol), or the RSE below rse_tol.

    For `solve` the criterion is ||B - A*x||, and the reference ||B||. For `lstsq` they are the
    gradient and ||A^H B||, and the default tolerance also asks that the residual r be orthogonal
    to each column of A, unless it is so small that the system counts as consistent.
    """

    def __init__(self, options: Options, dtype: np.dtype, is_free_fit: bool = False) -> None:
        """A free fit is a call of `lstsq` with no constraints that names no way to its answer."""
        self.rtol, self._atol = min(options.rtol, _HUGE_RTOL), options.atol
        self.rse_tol, self.eps = options.rse_tol or 0.0, float(np.finfo(dtype).eps)
        self.is_free_fit, default = is_free_fit, default_rtol(dtype)
        self.is_loose = self.rtol > default or self._atol > 0
        is_tighter = is_free_fit and self.rtol > 0 and not self.is_loose
        self.is_default = options.default_tolerance or is_tighter  # its further tests apply
        self._further_rtol = _FURTHER * (default if self.is_default else self.rtol)
        # The bound on the sum of |a_j^H r|^2 / ||a_j||^2 over the columns a_j, divided by ||r||^2.
        self.orthogonality_tol_sq = self._further_rtol**2 if self.is_default else math.inf

    def tolerance(self, reference_sq: float, units: Units) -> float:
        return max(self.rtol * math.sqrt(reference_sq), self._atol and self._scaled_atol(units))

    def _scaled_atol(self, units: Units) -> float:
        return min(power_of_two(self._atol, -units.criterion), _HUGE_ATOL)

    def targets(
        self,
        packing: PackedColumns,
        references_sq: np.ndarray,
        units: Units,
        all_columns: int,
        split: bool,
    ) -> np.ndarray:
        """The squared criterion that each tile may keep, given each column's reference.

        Split, each column has a tolerance of its own, so that parts need no communication.
        """
        atol, relative = self._atol and self._scaled_atol(units), self.rtol**2 * references_sq
        if not atol:
            return packing.shares(relative)
        absolute = np.full_like(relative, atol**2 / (all_columns * (2 if packing.is_paired else 1)))
        if split and self.rtol:  # over all columns, at most the larger of the two
            return packing.shares((relative + absolute) / 2)
        return packing.shares(max(relative, absolute, key=np.sum))

    def lsqr_orthogonality_tol_sq(self, slices: Slices, relative_damp: float) -> float:
        """The bound for LSQR, which meets one before it has seen the singular values below it.

        Unless A is tall or damped, most of the residual may lie along those. Then the rank rule
        sets the bound.
        """
        m, l, _ = slices.shape
        if m >= _TALL * l or relative_damp >= self.rtol:
            return self.orthogonality_tol_sq
        return min(self.orthogonality_tol_sq, slices.rank_share**2)

    def consistent_tol_sq(self, column_norms: np.ndarray) -> float:
        """||r||^2 / ||B||^2 up to which a system with columns of these norms counts as consistent.

        A residual says less about the unknown of a small column than about that of a large one.
        """
        spread = column_norms.min() / column_norms.max() if column_norms.size else 1.0
        return max(self._further_rtol * spread, self.eps) ** 2

    def slack_sq(
        self, residuals_sq: np.ndarray, b_norms_sq: np.ndarray, consistent_tol_sq: float
    ) -> np.ndarray:
        """The squared change in A x that the default tolerance allows, for each column."""
        consistent_sq = consistent_tol_sq * b_norms_sq
        if residuals_sq.sum() <= consistent_sq.sum():
            return consistent_sq
        return self.eps**2 * b_norms_sq + (_FURTHER * self._further_rtol) ** 2 * residuals_sq

    def residual_rounding_sq(self, b_norm_sq: float, a_norm: float, x: np.ndarray) -> float:
        """The squared residual that rounding can leave at a packed x."""
        return self.rounding_of_terms_sq(b_norm_sq + a_norm**2 * inner(x, x))

    def rounding_of_terms_sq(self, terms_sq: float) -> float:
        return (_RESIDUAL_ROUNDING_EPS * self.eps) ** 2 * terms_sq

    def null_gradient_sq(self, a_norm: float) -> float:
        """The squared gradient, over ||r||^2, that only negligible singular values explain."""
        return (_NULL_GRADIENT_EPS * self.eps * a_norm) ** 2


class Goal(NamedTuple):
    """The rule in the terms of one run of the core, whose unknown X need not be the caller's x.

    The arrays have an entry for each tile, and add up unless the run is split. The squared residual
    must be at most ``targets + rounding_sq * ||X||^2``. The squared distances from X to the
    hyperplanes of all equations must be at most ``orthogonality_tol_sq * ||X||^2``, unless
    ``||X||^2`` is at most `consistent_sq`, or the squared residual is all rounding or at most
    `enough_sq`. For LSQR, X is the residual of x, and the residual of X is the gradient.

    On a homogeneous system, an X that falls below `negligible_sq` is set to zero, which solves it.
    LSQR stalls there.
    """

    targets: np.ndarray
    rounding_sq: float = 0.0
    orthogonality_tol_sq: float = math.inf
    consistent_sq: np.ndarray | None = None
    enough_sq: np.ndarray | None = None
    negligible_sq: np.ndarray | None = None
    sweep_on_residual: bool = False  # from the start, and not only once a step calls for it
    is_unguarded: bool = False  # only rounding or an overflow ends the run early, and not noise
    patience: Patience = Patience()
    probe_epochs: float = math.inf  # the most that the guard may spend on its probes
    amplification: np.ndarray | None = None  # of sweeps: the rounding in each tile's rows, in eps
