"""The second stage of least squares with little or no damping.

Sweeps over the columns find a minimiser x1, with an arbitrary part in A's null space. Sweeps over
the rows then solve A y = 0 from y = x0 - x1, and x1 + y is the minimiser nearest to x0.
"""

from dataclasses import replace

import numpy as np

from .._core import Status
from .._problem.options import default_rtol
from .._problem.outcome import LEAST_NORM, Outcome
from .._problem.part import Part
from .._problem.problem import Problem
from .._problem.step import Step
from .._problem.stopping import PRODUCT_ROUNDING_EPS, Goal
from .._tensor.packed_columns import inner
from .drift import without_drift
from .iteration import Iteration

STAGE_SHARE = 0.25  # of the squared tolerance: the errors of the two stages add up
_CANCELLATION = 10  # x1 may always be this much larger than x
_OBLIQUE = 1e3  # ||x1||^2 over its lower bound, above which x1 may be mostly null


class NullSpaceSweeps:
    def __init__(self, problem: Problem, step: Step, column_norms: np.ndarray) -> None:
        self._rule, self._maxiter = problem.rule, step.options.maxiter
        self._column_norms = column_norms
        # The default tolerance bounds A y itself, and a given one only the gradient A^H A y.
        normal = not self._rule.is_default
        self._iteration = Iteration(problem.slices, problem.table, step.options, normal)
        loosest = default_rtol(problem.request.dtype)
        self._null_rtol = max(min(self._rule.rtol, loosest), self._rule.eps)

    def remove_null_part(
        self,
        part: Part,
        first: Outcome,
        image: np.ndarray,
        slack_sq: np.ndarray,
        clean: np.ndarray | None,
    ) -> Outcome:
        """From the first stage's x1, whose product with A is `image` and may move by the slack.

        `clean` is an x near the answer that has no null part, if an earlier round has left one.
        """
        if first.is_cut_short or part.meets_rse(first.x):
            return replace(first, unverified=first.unverified or LEAST_NORM)
        targets = self._targets(part, slack_sq)
        if clean is not None:
            outcome = self._correct(part, first, clean, targets)
        else:
            outcome = self._subtract(part, first, image, targets)
            if outcome.status != Status.STOPPED and self._has_cancelled(first.x, outcome.x):
                again = replace(first, epochs=outcome.epochs)
                outcome = self._correct(part, again, part.origin(), targets)
        if outcome.status == Status.MAXITER:  # then the first minimiser is the better x
            return replace(outcome, x=first.x, unverified=LEAST_NORM)
        return outcome if outcome.is_cut_short else without_drift(part, outcome)

    def _subtract(
        self, part: Part, first: Outcome, image: np.ndarray, targets: np.ndarray
    ) -> Outcome:
        """Solve A y = 0. It may end with y null to rounding, or too small to change x1."""
        x1, packing = first.x, part.packing
        stretch = part.sharper_a_norm() if self._rule.is_default else part.a_norm**2
        goal = Goal(
            targets,
            rounding_sq=(PRODUCT_ROUNDING_EPS * self._rule.eps * stretch) ** 2,
            negligible_sq=self._null_rtol**2 * packing.shares(packing.column_norms(x1)),
            # A subtraction's rounding is relative to y, which may be far larger than the answer.
            sweep_on_residual=part.a_norm**2 * inner(x1, x1) > _OBLIQUE * inner(image, image),
        )
        return self._run(part, first, x1, None, part.origin() - x1, goal)

    def _has_cancelled(self, x1: np.ndarray, x: np.ndarray) -> bool:
        """Whether x1 is so much the larger that its rounding spoils x."""
        allowed = max(_CANCELLATION, self._null_rtol / (10 * self._rule.eps))
        return inner(x1, x1) > allowed**2 * inner(x, x)

    def _correct(
        self, part: Part, first: Outcome, near: np.ndarray, targets: np.ndarray
    ) -> Outcome:
        """Solve A u = A (x1 - near), where rounding is relative to the correction u."""
        packing, change = part.packing, first.x - near
        # To go below the rounding in that product would be to fit noise.
        terms_sq = packing.shares(packing.column_norms(change, self._column_norms))
        goal = Goal(targets + (PRODUCT_ROUNDING_EPS * self._rule.eps) ** 2 * terms_sq)
        return self._run(part, first, near, packing.product(part.A, change), None, goal)

    def _run(
        self,
        part: Part,
        first: Outcome,
        offset: np.ndarray,
        b: np.ndarray | None,
        start: np.ndarray | None,
        goal: Goal,
    ) -> Outcome:
        """Sweep for x - offset, in the epochs that are left."""
        left, observer = self._maxiter - first.epochs, replace(part.observer, offset=offset)
        run = self._iteration.run(part.packing, b, start, goal, left, observer)
        epochs = first.epochs + run.epochs
        return replace(first, x=offset + run.x, status=run.status, epochs=epochs, drift=run.drift)

    def _targets(self, part: Part, slack_sq: np.ndarray) -> np.ndarray:
        """What the sweeps over the rows may leave of A (x - x1), or of the gradient."""
        targets = STAGE_SHARE * part.targets
        if self._rule.is_default and part.a_norm:
            targets /= part.a_norm**2
            if part.b_norm_sq:
                targets = np.minimum(targets, STAGE_SHARE * part.packing.shares(slack_sq))
        return targets
