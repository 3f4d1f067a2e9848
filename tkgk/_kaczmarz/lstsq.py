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
from .._problem.options import Options
from .._problem.outcome import ACCURATE, Outcome
from .._problem.part import Part, best_multiple
from .._problem.parts import solve_by_parts
from .._problem.problem import Problem
from .._problem.refine import refine
from .._problem.step import Refused, Step
from .._problem.stopping import PRODUCT_ROUNDING_EPS, RUN_SHARE, Goal
from .._tensor.equations import ROW_SCALE, equations
from .._tensor.packed_columns import inner
from .iteration import Iteration
from .null_space import STAGE_SHARE, NullSpaceSweeps
from .strategies import are_permutations

# With no damping, an identity block still carries x along. At eps to this power it is too small to
# matter, and its square is still a number in single precision.
_CARRIER_POWER = 1.75
_USE_A_NAME = "give it as 'so', 'is', 'rr', 'iid' or 'weighted'"
_LEAST_GAIN = 0.5  # a refinement must shrink the squared shortfall by this factor
_UNVERIFIED_SHORTFALL = 2.0  # above 1, so that an x that is not verified gets another round
_LEAST_TARGET = 1e-200  # stands in for a target of zero, which cannot be divided by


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
