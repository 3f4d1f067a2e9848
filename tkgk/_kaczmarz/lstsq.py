"""Least squares by sweeps, over the rows or the columns of A.

docs/least-squares.md derives both. Over the rows, they find the least-norm [x; v] with
A x + damp v = B.

Over the columns the unknown is [A x - B; damp x]. Sweeps on [A^H, damp I] [z; w] = 0 keep that
form, and end where the gradient vanishes. The unknown's squared norm is the objective, and its
rounding is relative to the residual, however small that gets.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core import Status
from .._engines.krylov.null_space import without_drift
from .._problem.options import Options, default_rtol
from .._problem.part import Part, best_multiple
from .._problem.parts import solve_by_parts
from .._problem.problem import Problem
from .._problem.refine import refine
from .._problem.step import ACCURATE, LEAST_NORM, Outcome, Refused, Step
from .._problem.stopping import PRODUCT_ROUNDING_EPS, RUN_SHARE, Goal
from .._tensor.packed_columns import inner
from .._tensor.tables import ROW_SCALE, equations
from .kaczmarz import Iteration
from .strategies import are_permutations

# With no damping, an identity block still carries x along. At eps to this power it is too small to
# matter, and its square is still a number in single precision.
_CARRIER_POWER = 1.75
_USE_A_NAME = "give it as 'so', 'is', 'rr', 'iid' or 'weighted'"
_LEAST_GAIN = 0.5  # a refinement must shrink the squared shortfall by this factor
_UNVERIFIED_SHORTFALL = 2.0  # above 1, so that an x that is not verified gets another round
_LEAST_TARGET = 1e-200  # stands in for a target of zero, which cannot be divided by
STAGE_SHARE = 0.25  # of the squared tolerance: the errors of the two stages add up
_CANCELLATION = 10  # x1 may always be this much larger than x
_OBLIQUE = 1e3  # ||x1||^2 over its lower bound, above which x1 may be mostly null


def kaczmarz_lstsq(problem: Problem, step: Step) -> Outcome:
    """It never resumes from another attempt's x, which may have a part in the null space."""
    m, l, _ = problem.slices.shape
    strategy, rows = step.options.strategy, len(problem.request.B)
    if is_an_order := isinstance(strategy, np.ndarray) and are_permutations(strategy, rows):
        step = replace(step, options=_for_rows(step.options, m))
    elif m > rows and not isinstance(strategy, str):
        raise Refused("strategy chooses among the rows of A, but reg adds more", _USE_A_NAME)
    if m < l and not problem.is_null_space_hidden:
        return _over_rows(problem, step)
    if not (is_an_order or isinstance(strategy, str)):
        cause = "strategy chooses among the rows of A, but this fit sweeps over its columns"
        raise Refused(cause, _USE_A_NAME)
    return solve_by_parts(problem, step, _ColumnSweeps(problem, step).minimise)


def _for_rows(options: Options, count: int) -> Options:
    """Permutations of another length yield to "so"."""
    is_unfit = isinstance(options.strategy, np.ndarray) and options.strategy.shape[1] != count
    return options._replace(strategy="so") if is_unfit else options


def _over_rows(problem: Problem, step: Step) -> Outcome:
    table = equations(problem.slices, problem.team, diag=problem.damp)
    iteration, rule = Iteration(problem.slices, table, step.options, normal=True), problem.rule
    orthogonality_tol_sq = math.inf
    if rule.is_default:
        # The least objective is damp^2 ||[x; v]||^2, and LSQR's rule is relative to that.
        orthogonality_tol_sq = (rule.rtol * min(problem.relative_damp, 1)) ** 2

    def solve_part(part: Part) -> Outcome:
        goal = Goal(RUN_SHARE * part.targets, orthogonality_tol_sq=orthogonality_tol_sq)
        maxiter, observer = step.options.maxiter, part.observer
        run = iteration.run(part.packing, part.b, _start(part), goal, maxiter, observer)
        # With this much damping, only rounding stalls a run.
        unverified = ACCURATE if run.is_cut_short and rule.is_default else ""
        assert iteration.schedule is not None
        run.omission = iteration.schedule.omission
        return replace(run, x=observer.answer(part.packing, run.x), unverified=unverified)

    return solve_by_parts(problem, step, solve_part)


def _start(part: Part) -> np.ndarray | None:
    """[A^H y; damp y] for y along the residual of x0: in the span of the equations."""
    packing, damp = part.packing, part.problem.damp
    if (x := part.best_multiple_of_x0(damp)) is None:
        return None
    y = part.excess(x)
    x = packing.adjoint_product(part.A, y)
    start = packing.stack(x, y * damp)
    start *= best_multiple(y, x, part.b, damp)
    return start


class _Round(NamedTuple):
    outcome: Outcome
    excess: np.ndarray  # A x - B
    is_start: bool = False


class _ColumnSweeps:
    """Rounds of sweeps, each from the true residual of the last, until x meets the rule."""

    def __init__(self, problem: Problem, step: Step) -> None:
        self._rule, self._maxiter = problem.rule, step.options.maxiter
        carrier = 2.0 ** math.floor(-np.finfo(problem.request.dtype).nmant * _CARRIER_POWER)
        self._diag, adjoint = max(problem.damp, carrier), problem.slices.adjoint()
        table = equations(adjoint, problem.team, diag=self._diag)
        self._iteration = Iteration(adjoint, table, _for_rows(step.options, adjoint.shape[0]))

        self._column_norms = adjoint.row_sizes(problem.team)
        damped_norms = np.hypot(self._column_norms, problem.damp)
        # Without the damping, whose term in the gradient is no larger than A's.
        self._a_norm = max(problem.a_norm, float(self._column_norms.max()))
        is_live = table[..., ROW_SCALE].any(axis=0)
        self._consistent_tol_sq = self._rule.consistent_tol_sq(damped_norms[is_live])

        self._share, self._null_space = RUN_SHARE * problem.null_space_share, None
        if problem.is_null_space_hidden:
            self._share = STAGE_SHARE * (problem.null_space_share if problem.has_penalty else 1.0)
            self._null_space = NullSpaceSweeps(problem, step, self._column_norms)

    def minimise(self, part: Part) -> Outcome:
        part.a_norm, epochs = self._a_norm, 0

        def sweep_again(last: _Round) -> tuple[_Round, float]:
            nonlocal epochs
            outcome, tracked = self._descend(part, last)
            if self._null_space is not None:
                image, slack_sq = part.b + tracked, self._slack_sq(part, tracked)
                clean = None if last.is_start else last.outcome.x
                outcome = self._null_space.remove_null_part(part, outcome, image, slack_sq, clean)
            excess, gradient = part.excess_and_gradient(outcome.x)
            outcome, epochs = part.measured(outcome, excess, gradient), outcome.epochs
            if outcome.is_cut_short:
                return _Round(outcome, excess), 0
            if not last.is_start and outcome.criterion_sq <= self._lsqr_bound(outcome):
                outcome.unverified = ""  # a second round has stalled too: the rest is rounding
            if part.meets_rse(outcome.x):
                return _Round(outcome, excess), 0
            return _Round(outcome, excess), self._shortfall(part, outcome, excess, tracked)

        (outcome, _, _), shortfall = refine(sweep_again, self._start(part), 1, _LEAST_GAIN)
        return outcome if shortfall <= 1 else replace(outcome, status=Status.STALLED, epochs=epochs)

    def _start(self, part: Part) -> _Round:
        x = part.best_multiple_of_x0(self._diag)
        x, excess = (part.packing.zeros(part.A.l), -part.b) if x is None else (x, part.excess(x))
        return _Round(Outcome(x, Status.RUNNING, 0), excess, is_start=True)

    def _descend(self, part: Part, last: _Round) -> tuple[Outcome, np.ndarray]:
        """Sweep from the last x. Also returns A x - B as the sweeps tracked it."""
        packing, rule, m = part.packing, self._rule, part.A.m
        x, epochs, b_shares = last.outcome.x, last.outcome.epochs, packing.shares(part.b_norms_sq)
        rounding_sq = rule.null_gradient_sq(part.sharper_a_norm())
        floor = rounding_sq * rule.eps * b_shares  # where the residual vanishes, rounding is B's
        goal = Goal(self._share * part.targets + floor, rounding_sq, sweep_on_residual=epochs > 0)
        if rule.is_default:
            consistent_sq = self._consistent_tol_sq * b_shares
            if epochs:  # nor is there anything to fit in the rounding of A x
                terms_sq = packing.shares(packing.column_norms(x, self._column_norms))
                consistent_sq += (PRODUCT_ROUNDING_EPS * rule.eps) ** 2 * terms_sq
            tol_sq = rule.orthogonality_tol_sq
            goal = goal._replace(orthogonality_tol_sq=tol_sq, consistent_sq=consistent_sq)
        observer = replace(part.observer, row=m, scale=self._diag)
        start = packing.stack(last.excess, x * self._diag)
        run = self._iteration.run(packing, None, start, goal, self._maxiter - epochs, observer)
        unverified = ACCURATE if rule.is_default and run.status != Status.CONVERGED else ""
        x = observer.answer(packing, run.x)
        outcome = Outcome(x, run.status, epochs + run.epochs, unverified=unverified)
        return outcome, packing.take_rows(run.x, 0, m)

    def _slack_sq(self, part: Part, tracked: np.ndarray) -> np.ndarray:
        residuals_sq = part.packing.column_norms(tracked)
        return self._rule.slack_sq(residuals_sq, part.b_norms_sq, self._consistent_tol_sq)

    def _lsqr_bound(self, outcome: Outcome) -> float:
        """The squared gradient at which LSQR would stop, or which is rounding."""
        return (self._rule.rtol * self._a_norm) ** 2 * outcome.residual_sq + outcome.rounding_sq

    def _shortfall(
        self, part: Part, outcome: Outcome, excess: np.ndarray, tracked: np.ndarray
    ) -> float:
        """The squared factor by which x misses the rule, or the residual that the sweeps judged."""
        shortfall = outcome.criterion_sq / max(part.target, _LEAST_TARGET)
        if not self._rule.is_default:
            return shortfall
        gap = excess - tracked
        allowed = self._slack_sq(part, tracked).sum() + part.rounding_sq(outcome.x)
        drift = inner(gap, gap) / max(allowed, _LEAST_TARGET)
        return max(shortfall, drift, _UNVERIFIED_SHORTFALL if outcome.unverified else 0)


class NullSpaceSweeps:
    """With little damping, the columns' minimiser x1 has an arbitrary part in A's null space.

    Sweeps over the rows then solve A y = 0 from y = x0 - x1. The one nearest to x0 is x1 + y.
    """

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
