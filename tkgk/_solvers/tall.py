"""Damped least squares by sweeps over the columns of A.

The unknown is [A x - B; damp x]. Sweeps on [A^H, damp I] [z; w] = 0 keep that form, and end where
the gradient vanishes. The unknown's squared norm is the objective, and its rounding is relative to
the residual, however small that gets.
"""

import math
from dataclasses import replace

import numpy as np

from .. import _core
from .._operators.equations import GAIN, equations
from .._operators.packed_columns import inner
from .._request.request import Request
from .._sweeps.goal import Goal
from .._sweeps.iteration import Iteration
from .._sweeps.observer import Observer
from .._sweeps.outcome import Outcome
from .formulation import ChunkResult
from .minimisation import ACCURATE, SHARE, Fit, Minimisation, best_multiple
from .objective import Objective
from .plan import Plan

_WEAK = 0.1  # damping below this share of A's largest row gets a tighter target
# With no damping, an identity block still carries x along. At eps to this power it is too small to
# matter, and its square is still a number in single precision.
_CARRIER = 1.75
# To be as accurate as `solve` and LSQR, whose errors are smaller at the same residual, the default
# tolerance goes this much further than their rules.
_FURTHER = 0.1
_GAIN = 0.5  # a refinement must shrink the squared shortfall by this factor
_NOISE_RANK = 10  # eps of ||A||: a smaller gradient comes from singular values that are rounding
NOISE = 4  # a product with A is uncertain by this many eps of ||A|| times its factor


class Tall(Minimisation):
    """Rounds of sweeps, each from the true residual of the last, until x meets the rule."""

    share = SHARE

    def __init__(
        self, request: Request, plan: Plan, objective: Objective, team: _core.Team
    ) -> None:
        super().__init__(request, plan, objective, team)
        bits = np.finfo(request.dtype).nmant
        self._diag = max(objective.damp, 2.0 ** math.floor(-bits * _CARRIER))
        columns = self.slices.adjoint()
        table = equations(columns, team, diag=self._diag)
        self._columns = Iteration(columns, table, self.options)

        self.column_sizes = columns.row_sizes(team)
        sizes = np.hypot(self.column_sizes, objective.damp)
        self.gain = max(self.gain, float(sizes.max()))
        live = sizes[table[..., GAIN].any(axis=0)]
        # A residual says this much less about the x of the smallest column than of the largest.
        spread = live.min() / live.max() if live.size else 1.0
        self._exact = max(_FURTHER * self.options.rtol * spread, self.eps)

    def minimise(self, fit: Fit, observer: Observer) -> ChunkResult:
        x, settled = self._first(fit), None
        best, least, epochs = None, math.inf, 0
        excess = fit.packing.product(fit.A, x, fit.b) if x.any() else -fit.b
        while True:
            descent, tracked = self._descend(fit, x, excess, epochs, observer)
            outcome, lacks = self.settle(fit, descent, tracked, settled, observer)
            x = settled = outcome.x
            excess, epochs = fit.packing.product(fit.A, x, fit.b), outcome.epochs
            result = replace(self.judge(fit, outcome, excess), lacks=lacks)
            if outcome.status in (_core.Status.MAXITER, _core.Status.STOPPED):
                return result
            if best is not None and result.measure <= self._lsqr_bound(result):
                result.lacks = ""  # careful sweeps have stalled too: the rest of A is rounding
            shortfall = self._shortfall(fit, result, excess, tracked)
            if shortfall <= 1 or observer.meets_rse(x, self.options):
                return result
            if best is not None and not shortfall < _GAIN * least:
                better = result if result.measure < best.measure else best
                return replace(better, status=_core.Status.STALLED, epochs=epochs)
            best, least = result, shortfall

    def settle(
        self,
        fit: Fit,
        descent: Outcome,
        tracked: np.ndarray,
        settled: np.ndarray | None,
        observer: Observer,
    ) -> tuple[Outcome, str]:
        """The minimiser to return, and what it may lack. `settled` is the last round's, if any."""
        has_arrived = descent.status == _core.Status.CONVERGED
        return descent, ACCURATE if self.options.default_tolerance and not has_arrived else ""

    def norm(self, fit: Fit) -> float:
        """A lower bound on ||A||, which B sharpens where the columns of A are much alike."""
        size = fit.norms.sum()
        return max(self.gain, math.sqrt(inner(fit.rhs, fit.rhs) / size) if size else 0)

    def tightening(self) -> float:
        """In A's null space, the rule sees an error only through damp^2."""
        return min(1.0, self.objective.strength / _WEAK) ** 4

    def slack(self, fit: Fit, tracked: np.ndarray) -> np.ndarray:
        """The squared change in A x that the default tolerance allows, for each column."""
        residuals, exact = fit.packing.column_norms(tracked), self._exact**2 * fit.norms
        if residuals.sum() <= exact.sum():
            return exact
        return self.eps**2 * fit.norms + (_FURTHER**2 * self.options.rtol) ** 2 * residuals

    def _descend(
        self, fit: Fit, x: np.ndarray, excess: np.ndarray, epochs: int, observer: Observer
    ) -> tuple[Outcome, np.ndarray]:
        """Sweep from x, after so many epochs. Also returns A x - B as the sweeps tracked it."""
        packing, m = fit.packing, self.slices.shape[0]
        rounding = (_NOISE_RANK * self.eps * self.norm(fit)) ** 2
        # Where the residual vanishes altogether, rounding is that of B.
        floor = rounding * self.eps * packing.shares(fit.norms)
        goal = Goal(
            self.share * self.tightening() * fit.targets + floor, rounding, careful=epochs > 0
        )
        if self.options.default_tolerance:
            small = self._exact**2 * packing.shares(fit.norms)
            if epochs:  # nor is there anything to fit in the rounding of A x
                small += (NOISE * self.eps) ** 2 * packing.shares(
                    packing.column_norms(x, self.column_sizes)
                )
            goal = replace(goal, angle=(_FURTHER * self.options.rtol) ** 2, small=small)
        carried = replace(observer, row=m, scale=self._diag)
        start, left = packing.stack(excess, x * self._diag), self.options.maxiter - epochs
        run = self._columns.run(packing, None, start, goal, left, carried)
        descent = replace(run, x=carried.answer(packing, run.x), epochs=epochs + run.epochs)
        return descent, packing.take_rows(run.x, 0, m)

    def _lsqr_bound(self, result: ChunkResult) -> float:
        """The squared gradient at which LSQR would stop, or which is rounding."""
        return (self.options.rtol * self.gain) ** 2 * result.residual + result.rounding

    def _shortfall(
        self, fit: Fit, result: ChunkResult, excess: np.ndarray, tracked: np.ndarray
    ) -> float:
        """The squared factor by which x misses the rule, or the residual that the sweeps judged."""
        shortfall = result.measure / max(float(fit.targets.sum()), 1e-200)
        if self.options.default_tolerance:
            gap = excess - tracked
            allowed = self.slack(fit, tracked).sum() + self.rounding_level(
                result.size, self.gain, result.x
            )
            shortfall = max(
                shortfall, inner(gap, gap) / max(allowed, 1e-200), 2.0 if result.lacks else 0
            )
        return shortfall

    def _first(self, fit: Fit) -> np.ndarray:
        """The best multiple of x0, or zero."""
        if (x := self.hint(fit)) is not None:
            image = fit.packing.product(fit.A, x)
            if inner(image, image) >= self.eps * inner(x, x):  # or it is in the null space
                return x * best_multiple(x, image, fit.rhs, self._diag)
        return fit.packing.zeros(self.slices.shape[1])
