"""Least squares with bounds or l1. The rule is on the shortest subgradient at the x returned."""

import math

import numpy as np

from .. import _core
from .._constrained.journal import Journal
from .._constrained.primal import Descent
from .._constrained.quadratic import Quadratic, explicit_hessian
from .._operators.packed_columns import inner
from .._operators.shuttle import Shuttle
from .._support.cached import cached
from .._support.scaling import exponent_of
from .._sweeps.observer import Observer
from .constrained import Columns
from .formulation import ChunkResult
from .minimisation import ACCURATE, Fit, Minimisation

_UNEVEN = 4  # columns of A whose norms differ by more than this are scaled to one size
_FURTHER = 0.1  # as in the rule without bounds
_NOISE = 4  # eps of ||A|| (||A|| ||x|| + ||B||): the rounding in a gradient
_PATIENCE = 30  # steps without a gain, and a quarter of all so far, near that level
_NEAR_ROUNDING = 1e3  # a squared slope within this factor of it


class Descended(Minimisation):
    """With the method "direct", each column has its own run, and its faces are factorised."""

    @cached
    def _scales(self) -> np.ndarray | None:
        """Powers of two for the rows of x, in whose units the columns of A have like norms."""
        sizes = np.hypot(self.slices.column_sizes(), self.objective.damp)
        live = sizes > self.eps * sizes.max()
        if not live.any() or sizes.max() < _UNEVEN * sizes[live].min():
            return None
        exponents = np.where(live, exponent_of(sizes.max()) - exponent_of(sizes), 0)
        return np.ldexp(1.0, exponents).astype(np.finfo(self.request.dtype).dtype)[:, None, None]

    def minimise(self, fit: Fit, observer: Observer) -> ChunkResult:
        columns = Columns(self, fit.columns, self.units.rule + 1)  # the objective is halved
        region, scales = columns.region, self._scales
        x = columns.scaled(self.request.x0 if self.plan.warm is None else self.plan.warm)
        if scales is not None:
            region, x = region.in_units(scales), x / scales
        quadratic = Quadratic(
            Shuttle(fit.packing, region.shape), fit.A, fit.b, self.objective.damp, scales
        )
        hessian = self._hessian if self.options.method == "direct" else None
        descent = Descent(quadratic, region, x, self.gain**2 + self.objective.damp**2, hessian)
        journal = columns.journal(observer, scales)
        status, epochs = self._run(descent, fit, journal)
        journal.flush()

        x = descent.point.x if scales is None else descent.point.x * scales
        packed = fit.packing.pack_x(x, 0)
        excess = fit.packing.take_rows(
            fit.packing.product(fit.A, packed, fit.b), 0, len(self.request.B)
        )
        is_cut_short = status in (_core.Status.MAXITER, _core.Status.STOPPED)
        return ChunkResult(
            x=packed,
            status=status,
            epochs=epochs if hessian is None else 0,
            residual=inner(excess, excess),
            size=float(fit.norms.sum()),
            measure=self._measure(descent),
            reference=fit.reference,
            rounding=_NEAR_ROUNDING * self._rounding(descent, fit),
            lacks=ACCURATE if is_cut_short and self.options.default_tolerance else "",
            tensor=columns.exported(x),
        )

    def _run(self, descent: Descent, fit: Fit, journal: Journal) -> tuple[_core.Status, int]:
        steps, epoch, least, age = descent.steps(), 0, math.inf, 0
        journal.note(descent.point.x, is_start=True)
        while not (journal.is_accurate or self._is_done(descent, fit)):
            if journal.is_stopped:
                return _core.Status.STOPPED, epoch
            if epoch >= self.options.maxiter:
                return _core.Status.MAXITER, epoch
            age = 0 if descent.steepness < least / 2 else age + 1
            least = least if age else descent.steepness
            is_resting = age > _PATIENCE + epoch // 4
            if not descent.steepness or (
                is_resting and least < _NEAR_ROUNDING * self._rounding(descent, fit)
            ):
                return _core.Status.STALLED, epoch
            next(steps)
            epoch += 1
            journal.note(descent.point.x)
        return _core.Status.CONVERGED, epoch

    def _measure(self, descent: Descent) -> float:
        if self._scales is None:
            return descent.steepness
        slope = descent.slope / self._scales
        return descent.region.dot(slope, slope)

    def _rounding(self, descent: Descent, fit: Fit) -> float:
        x, gain = descent.point.x, math.hypot(self.gain, self.objective.damp)
        return (_NOISE * self.eps * gain) ** 2 * (
            gain**2 * descent.region.dot(x, x) + float(fit.norms.sum())
        )

    def _is_done(self, descent: Descent, fit: Fit) -> bool:
        """The default tolerance also asks what LSQR does, of each column in its own unit."""
        if not self._measure(descent) <= fit.target:
            return False
        if not self.options.default_tolerance:
            return True
        share, value = (_FURTHER * self.options.rtol) ** 2, descent.point.value
        is_exact = value <= share * fit.norms.sum() and not descent.region.has_threshold
        return is_exact or descent.steepness <= share * self.gain**2 * value + self._rounding(
            descent, fit
        )

    @cached
    def _hessian(self) -> np.ndarray:
        return explicit_hessian(
            self.slices,
            self.table,
            self.request.dtype,
            self.team,
            self.objective.damp,
            self._scales,
        )
