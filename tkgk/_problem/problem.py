"""The one problem that every engine is handed: a request, transformed and scaled on demand."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._core import cached
from .._support import machine
from .._support.scaling import power_of_two
from .._tensor.matrix_free import MatrixFree
from .._tensor.slices import Slices
from .._tensor.slicing import in_sweep_order, stacked
from .._tensor.tables import equations
from .._tensor.transforms.transform import spectrum_of
from .footprint import Footprint
from .monitor import Monitor
from .options import Options
from .request import Request
from .stopping import StoppingRule
from .units import Scales, largest_weight_exponent, scales_of_fit, scales_of_system

_WIDE_WEIGHTS = 1e6  # roots this far apart may raise a row whose square would underflow
_SAMPLED_ROWS = 1000  # which show the size of a typical one
_WEAK_DAMP = 0.1  # of A's largest row
_SLIGHT_DAMP_POWER = 0.25  # of eps, times A's largest row


class Problem:
    """A * X = B; or given a damping, the least ||A*x - B||^2 + damp^2 ||reg*x||^2.

    Nothing is scanned, transformed or scaled until an engine reads it, so each engine pays only for
    what it uses. A penalty is stacked below A, and the problem is then undamped.
    """

    def __init__(
        self, request: Request, team: _core.Team, began: float, damp: float | None = None
    ) -> None:
        self.request, self.team, self._began = request, team, began
        self.least_squares, self.given_damp = damp is not None, damp or 0.0
        self.has_penalty = request.has_reg and self.given_damp > 0
        # Where the damping is being chosen: a bound on the gradient, over damp ||B||.
        self.gradient_rtol: float | None = None
        self.x_dtype = request.dtype  # of the x that the caller gets
        is_free = not (request.constraints or request.options.names_a_way)
        self.rule = StoppingRule(request.options, request.dtype, self.least_squares and is_free)
        self.monitor = Monitor(request, began)
        self.footprint = Footprint(request, damp)
        self._source: Problem | None = None  # whose slices of A this shares

    @cached
    def reserved_bytes(self) -> float:
        """What the first attempt will take. Reading it refuses a solve that cannot fit."""
        return self.footprint.require_at_start()

    @cached
    def peaks(self) -> tuple[Any, float]:
        """The peak of B, by row unless this is a fit, and of the start. Reading refuses NaN."""
        _ = self.reserved_bytes
        return self.request.scan(self.team, by_row=not self.least_squares)

    @cached
    def _weighted_a(self) -> Slices:
        if self._source is not None:
            return self._source._weighted_a
        request, _ = self.request, self.peaks
        # Least squares sees no row that is rounding beside the largest, unless weights raise it.
        roots = None if request.weights is None else request.weights.row_roots
        lightest = np.inf if roots is None else roots.min(where=roots > 0, initial=np.inf)
        is_lifted = roots is not None and bool(roots.max() > _WIDE_WEIGHTS * lightest)
        by_row = is_lifted or not self.least_squares
        A = request.A.slices(request.dtype, self.team, self._shuffle, by_row)
        if roots is None:
            return A
        return A.variant(roots.tobytes(), lambda: A.weighted(roots, self.team))

    @cached
    def operands(self) -> tuple[Slices, Slices | None]:
        """The slices of A and of reg, of one type."""
        request, A = self.request, self._weighted_a
        if request.reg is None:
            return A, None
        reg = request.reg.slices(request.dtype, self.team)
        return (A, reg) if reg.dtype == A.dtype else (A.as_complex(), reg.as_complex())

    @cached
    def slices(self) -> Slices:
        slices, reg = self.operands
        if reg is not None and self.has_penalty:
            stack = functools.partial(stacked, slices, reg, self.given_damp)
            is_kept = self.request.A.prepared is not None
            key = (reg.digest(), self.given_damp) if is_kept else None
            slices = self._weighted_a.variant(key, stack) if is_kept else stack()
        whole = self.request.A.whole
        return slices if whole is None else replace(slices, whole=whole)

    @cached
    def B(self) -> np.ndarray:
        """With its rows in the order of the slices."""
        order = self.slices.order
        return self.request.B if order is None else self.request.B.take(order, axis=0)

    @cached
    def scales(self) -> Scales:
        if not self.least_squares and self.operators:  # it has no rows to scale
            b_peaks, x0_peak = self.peaks
            fit = scales_of_fit(self.slices, 0.0, (b_peaks.max(), x0_peak), self.request.dtype)
            return replace(fit, units=fit.units._replace(criterion=fit.units.residual))
        if not self.least_squares:
            return scales_of_system(self.slices, self.peaks, self.request.dtype, self.team)
        b_peak, x0_peak = self.peaks
        damp = 0.0 if self.has_penalty else self.given_damp
        peaks = b_peak, 0.0 if self.given_damp and b_peak else x0_peak  # damping forgets x0
        return scales_of_fit(self.slices, damp, peaks, self.request.dtype)

    @property
    def damp(self) -> float:
        """In the unit of A's largest row, and zero if there is a penalty."""
        return self.scales.damp

    @cached
    def least_damped(self) -> "Problem":
        """With only the least of any dampings by frequency, which leaves no penalty to stack."""
        request = self.request
        if request.unequal_damps is None or request.given_reg is not None:
            return self
        other = self._with(request.least_damp, unequal_damps=None, x0=None)
        other.monitor, other.peaks, other._weighted_a = self.monitor, self.peaks, self._weighted_a
        return other

    @cached
    def damps(self) -> np.ndarray | None:
        """The damping at each frequency of `least_damped`, in its unit, unless that is this one."""
        least, damps = self.least_damped, self.request.unequal_damps
        if least is self or damps is None:
            return None
        damps = damps[spectrum_of(least.slices.transform, least.slices.dtype).kept]
        unit = power_of_two(1, least.slices.unit)
        unit = least.given_damp / least.damp if least.damp else unit
        # Far above the least damping and A, a larger one would only overflow, to the same x.
        return np.minimum(damps, unit * max(least.damp, 1) / self.rule.eps) / unit

    @cached
    def operators(self) -> list[tuple[MatrixFree, slice, np.ndarray]]:
        """Those that have no entries: each with its rows in the slices, and their scales."""
        request, m, found = self.request, len(self.request.B), []
        for operand in request.operands_without_entries:
            assert operand.operator is not None
            if operand is request.A:
                rows, weight = slice(m), 1.0
            elif self.has_penalty:
                rows, weight = slice(m, None), math.frexp(self.given_damp)[0]
            else:
                continue
            scales = self.slices.row_scales[rows] * power_of_two(weight, -operand.operator.exponent)
            is_even = scales.min() == scales.max()
            found.append((operand.operator, rows, scales[0] if is_even else scales[:, None]))
        return found

    @cached
    def row_sizes(self) -> np.ndarray:
        """The largest norm of each row at any frequency. An operator's is a typical one."""
        sizes = self.slices.row_sizes(self.team)
        for operator, rows, scales in self.operators:
            sizes = sizes.copy()
            sizes[rows] = scales.ravel() * power_of_two(operator.size, operator.exponent)
        return sizes

    @cached
    def column_sizes(self) -> np.ndarray:
        """Likewise."""
        m, l, _ = self.slices.shape
        if self.operators:
            return np.full(l, self.a_norm * math.sqrt(m / l))
        return self.slices.survey(self.team).columns

    @cached
    def light_share(self) -> float:
        """A typical row of A over the largest of all, if those are far apart; otherwise 1.

        A heavy weight or a huge penalty then hides the other rows from any relative tolerance.
        """
        sizes = self.row_sizes[: len(self.request.B)]
        sample = np.sort(sizes[sizes > 0][:: 1 + len(sizes) // _SAMPLED_ROWS])
        share = sample[len(sample) // 2] / self.row_sizes.max() if len(sample) else 1.0
        return float(share) if share < self.slight_damp else 1.0

    @property
    def slight_damp(self) -> float:
        """Beside A's largest row: below this, rounding hides an error in the null space."""
        return self.rule.eps**_SLIGHT_DAMP_POWER

    @cached
    def table(self) -> np.ndarray:
        """The equations of the slices, without the damping."""
        return equations(self.slices, self.team, weights=self.scales.row_weights)

    @cached
    def a_norm(self) -> float:
        """The norm of A's largest row, in units of the residual for each unit of x."""
        if self.operators:
            return float(self.row_sizes.max())
        largest, units = self.slices.largest_row(self.team), self.scales.units
        if self.least_squares:
            return largest
        norm = power_of_two(largest, self.slices.unit + units.x - units.residual)
        return min(norm, 2.0 ** largest_weight_exponent(self.request.dtype))

    @cached
    def relative_damp(self) -> float:
        """The size of the damping or of the penalty, over that of A's largest row."""
        sizes, data_rows = self.row_sizes, len(self.request.B)
        largest = sizes[:data_rows].max()
        damp = sizes[data_rows:].max() if self.has_penalty else self.damp
        return damp / largest if largest else math.inf

    @property
    def has_corners(self) -> bool:
        """Whether it is a fit with bounds or l1, whose objective is not smooth."""
        is_constrained = self.request.constraints is not None and self.request.mask is None
        return self.least_squares and is_constrained

    @property
    def is_single(self) -> bool:
        """Whether the caller's x is in single precision."""
        return self.x_dtype.char in "fF"

    @property
    def may_stop_early(self) -> bool:
        """Whether a loose tolerance may be what keeps the noise out of x."""
        return self.rule.is_loose and self.gradient_rtol is None

    @property
    def null_space_share(self) -> float:
        """The share of a target to aim at, for an x that may have a part in A's null space.

        The gradient shows an error there only through damp^2.
        """
        return min(1.0, self.relative_damp / _WEAK_DAMP) ** 4

    @property
    def share_after_a_start(self) -> float:
        """The same for LSQR. An early stop would fit the noise before a hidden part had gone."""
        is_futile = self.may_stop_early and self.is_null_space_hidden
        return self.null_space_share if self.damp and not is_futile else 1.0

    @property
    def is_null_space_hidden(self) -> bool:
        """Whether the damping is so slight that rounding hides such an error altogether."""
        return self.damp <= self.slight_damp * self.a_norm

    def for_request(self, request: Request) -> "Problem":
        """The same kind of problem, with other data."""
        damp = self.given_damp if self.least_squares else None
        other = Problem(request, self.team, self._began, damp)
        other.gradient_rtol = self.gradient_rtol
        return other

    def _with(self, damp: float, **changes: Any) -> "Problem":
        other = Problem(self.request.with_changes(**changes), self.team, self._began, damp)
        other.reserved_bytes = self.reserved_bytes
        return other

    def variant(self, damp: float, **changes: Any) -> "Problem":
        """Least squares on the same operands, with other fields in the request."""
        other = self._with(damp, **changes)
        other._source = self  # so that A is transformed once, and only if an engine reads it
        if self.request.has_reg:
            other.operands = self.operands
        if other.request.B is self.request.B and other.request.x0 is self.request.x0:
            other.peaks = self.peaks
        return other

    @cached
    def in_double(self) -> "Problem":
        """The same problem, for an engine that works in double precision whatever the data have."""
        dtype = np.result_type(self.request.dtype, np.float64)
        other = self.for_request(self.request.with_changes(dtype=dtype))
        other.monitor, other.x_dtype = self.monitor, self.x_dtype
        return other

    @cached
    def _shuffle(self) -> np.ndarray | None:
        """The order of the strategy "so", if the rows are worth storing in it. That copies B."""
        request, options, (m, l, _) = self.request, self.request.options, self.request.A.shape
        is_auto = options.method == "auto"
        is_shuffled = isinstance(options.strategy, str) and options.strategy == "so"
        if self.least_squares or not (is_shuffled and (options.sweeps or is_auto)):
            return None
        is_free = is_auto and "strategy" not in options.named
        if is_free and request.constraints is None:  # it starts with the rows as they are
            return None
        has_few_columns = request.B.shape[1] <= min(machine.FEW_COLUMNS, l // 8)
        return options.seed.permutation(m) if has_few_columns else None

    def in_sweep_order(self, options: Options) -> tuple["Problem", Options]:
        """The same with the rows stored as these options sweep them, where that repays its cost."""
        slices, order = self.slices, self._shuffle
        if order is None or (slices.order is None and options.strategy != "so"):
            return self, options
        is_kept = slices is self.request.A.prepared
        reordered = in_sweep_order(slices, order, self.team, is_kept, self.reserved_bytes)
        strategy = order[None] if reordered.order is None else "is"
        options = options._replace(strategy=strategy)
        if reordered is slices:
            return self, options
        other = self.for_request(self.request)
        other.monitor, other.peaks, other.slices = self.monitor, self.peaks, reordered
        return other, options
