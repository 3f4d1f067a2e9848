"""Least squares with little or no damping, where sweeps over the columns do not fix all of x.

They find a minimiser x1, with an arbitrary part in A's null space. Sweeps over the rows then solve
A y = 0 from y = x0 - x1, and x1 + y is the minimiser nearest to x0.
"""

from dataclasses import replace

import numpy as np

from .. import _core
from .._operators.packed_columns import inner
from .._request.options import default_rtol
from .._request.request import Request
from .._sweeps.goal import Goal
from .._sweeps.iteration import Iteration
from .._sweeps.observer import Observer
from .._sweeps.outcome import Outcome
from .minimisation import LEAST_NORM, Fit
from .objective import Objective
from .plan import Plan
from .tall import NOISE, Tall

_STAGE_SHARE = 0.25  # of the squared tolerance: the errors of the two stages add up
_CANCELLATION = 10  # x1 may always be this much larger than x
_OBLIQUE = 1e3  # ||x1||^2 over its lower bound, above which x1 may be mostly null


class Projected(Tall):
    share = _STAGE_SHARE

    def __init__(
        self, request: Request, plan: Plan, objective: Objective, team: _core.Team
    ) -> None:
        super().__init__(request, plan, objective, team)
        # The default tolerance bounds A y itself, and a given one only the gradient A^H A y.
        normal = not self.options.default_tolerance
        self._rows = Iteration(self.slices, self.table, self.options, normal)
        self._null_tolerance = max(min(self.options.rtol, default_rtol(request.dtype)), self.eps)

    def tightening(self) -> float:
        return super().tightening() if self.objective.has_penalty else 1.0

    def settle(
        self,
        fit: Fit,
        descent: Outcome,
        tracked: np.ndarray,
        settled: np.ndarray | None,
        observer: Observer,
    ) -> tuple[Outcome, str]:
        _, lacks = super().settle(fit, descent, tracked, settled, observer)
        cut_short = descent.status in (_core.Status.MAXITER, _core.Status.STOPPED)
        if cut_short or observer.meets_rse(descent.x, self.options):
            return descent, lacks or LEAST_NORM

        goal = Goal(self._targets(fit, tracked))
        if settled is not None:
            outcome = self._correct(fit, descent, settled, goal, observer)
        else:
            outcome = self._remove_null_part(fit, descent, goal, fit.b + tracked, observer)
            if outcome.status != _core.Status.STOPPED and self._has_cancelled(descent.x, outcome.x):
                again = replace(descent, epochs=outcome.epochs)
                outcome = self._correct(fit, again, self.origin(fit), goal, observer)
        if outcome.status == _core.Status.MAXITER:  # then the first minimiser is the better x
            return replace(outcome, x=descent.x), LEAST_NORM
        return outcome, lacks

    def _remove_null_part(
        self, fit: Fit, descent: Outcome, goal: Goal, image: np.ndarray, observer: Observer
    ) -> Outcome:
        """Solve A y = 0. It may end with y null to rounding, or too small to change x1."""
        x1, packing = descent.x, fit.packing
        gain = self.norm(fit) if self.options.default_tolerance else self.gain**2
        goal = replace(
            goal,
            rounding=(NOISE * self.eps * gain) ** 2,
            negligible=self._null_tolerance**2 * packing.shares(packing.column_norms(x1)),
            # A subtraction's rounding is relative to y, which may be far larger than the answer.
            careful=self.gain**2 * inner(x1, x1) > _OBLIQUE * inner(image, image),
        )
        left, shifted = self.options.maxiter - descent.epochs, replace(observer, offset=x1)
        run = self._rows.run(packing, None, self.origin(fit) - x1, goal, left, shifted)
        return replace(run, x=x1 + run.x, epochs=descent.epochs + run.epochs)

    def _has_cancelled(self, x1: np.ndarray, x: np.ndarray) -> bool:
        """Whether x1 is so much the larger that its rounding spoils x."""
        allowed = max(_CANCELLATION, self._null_tolerance / (10 * self.eps))
        return inner(x1, x1) > allowed**2 * inner(x, x)

    def _correct(
        self, fit: Fit, descent: Outcome, near: np.ndarray, goal: Goal, observer: Observer
    ) -> Outcome:
        """Solve A u = A (x1 - near), where rounding is relative to the correction u."""
        packing, change = fit.packing, descent.x - near
        b = packing.product(fit.A, change)
        # To go below the rounding in that product would be to fit noise.
        terms = packing.shares(packing.column_norms(change, self.column_sizes))
        goal = Goal(goal.targets + (NOISE * self.eps) ** 2 * terms)
        left, shifted = self.options.maxiter - descent.epochs, replace(observer, offset=near)
        run = self._rows.run(fit.packing, b, None, goal, left, shifted)
        return replace(run, x=near + run.x, epochs=descent.epochs + run.epochs)

    def _targets(self, fit: Fit, tracked: np.ndarray) -> np.ndarray:
        """What the sweeps over the rows may leave of A (x - x1), or of the gradient."""
        targets = self.share * fit.targets
        if self.options.default_tolerance and self.gain:
            targets /= self.gain**2
            if fit.norms.any():
                slack = fit.packing.shares(self.slack(fit, tracked))
                targets = np.minimum(targets, self.share * slack)
        return targets
