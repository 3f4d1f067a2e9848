"""The engines that factorise. They load SciPy's LAPACK only when they run."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Status
from .._operators.packed_columns import inner
from .._problem.footprint import streams
from .._problem.outcome import Outcome
from .._problem.part import LEAST_REFINEMENT_GAIN, Part
from .._problem.parts import solve_by_parts
from .._problem.plan import Plan, Refused
from .._problem.problem import Problem
from .._problem.refine import refine
from .._request.options import default_rtol

_NEAR = 0.1  # of its norm: an x this near the minimiser has about as much noise
_FILTER_ROUNDS = 4  # each shrinks the part along a singular value s by damp^2 / (s^2 + damp^2)
_ILL_SCALED = 1e-3  # eps cond, from which rows of equal size may do better
_MAY_HOLD_NOISE = "its x may hold noise that the tolerance lets an iteration stop short of"


def direct_solve(problem: Problem, plan: Plan) -> Outcome:
    """A * X = B by a factorisation of each slice, refined on the true residual."""
    problem.footprint.require(plan.options, is_transformed=True)
    return solve_by_parts(problem, plan, _solve_part)


def _solve_part(part: Part) -> Outcome:
    def solve_with(factors: Any) -> Outcome:
        may_svd = not part.plan.needs_full_rank
        outcome = part.refined(functools.partial(factors.solve, part.packing, may_svd=may_svd))
        return replace(outcome, condition=factors.condition)

    factors, rule = _factors(part), part.problem.rule
    if factors.scales is None:
        return solve_with(factors)

    # Rows of very different sizes. Beside the large ones, small ones may pass for rounding.
    weighted = None
    with contextlib.suppress(Refused):
        weighted = solve_with(factors)
        if factors.has_full_rank and (weighted.condition or 1) * rule.eps < _ILL_SCALED:
            return weighted
    equal = solve_with(_factors(part, equilibrated=True))
    if weighted is None:
        return replace(equal, condition=None)
    enough = max(part.target, rule.residual_rounding_sq(part.b_norm_sq, 0, equal.x))
    is_better = equal.residual_sq <= max(enough, weighted.residual_sq)
    return replace(equal, condition=weighted.condition) if is_better else weighted


def direct_lstsq(problem: Problem, plan: Plan) -> Outcome:
    """Least squares by a factorisation of each slice."""
    problem.footprint.require(plan.options, is_transformed=True)
    return solve_by_parts(problem, plan, _minimise_part)


def _minimise_part(part: Part) -> Outcome:
    factors, may_svd = _factors(part), not part.plan.needs_full_rank
    solve = functools.partial(factors.solve, part.packing, scale_b=False, may_svd=may_svd)

    def step_from(start: np.ndarray | None) -> Outcome:
        x = solve(part.b) if start is None else start - solve(part.excess(start))
        return part.measured(Outcome(x, Status.STALLED, 0, condition=factors.condition))

    def correct(last: Outcome) -> tuple[Outcome, float]:
        outcome = step_from(last.x)
        return outcome, outcome.criterion_sq

    first = step_from(part.x0())
    if part.plan.stands_for_lsqr and not _is_pinned_down(part, first):
        raise Refused(_MAY_HOLD_NOISE)
    if part.problem.damp:  # a correction would damp the step, and not x
        stray = _null_part(part, first, solve)
        return first if stray is None else part.measured(replace(first, x=first.x - stray))
    return refine(correct, first, part.target, LEAST_REFINEMENT_GAIN, first.criterion_sq)[0]


def _null_part(
    part: Part, outcome: Outcome, solve: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray | None:
    """What rounding has left of a damped minimiser in the null space of A, if that matters.

    It is up to eps ||A|| ||r|| / damp^2, and no gradient shows it. A solve with A z for B returns
    all of z but its parts along singular values near or below the damping, so those can be found.
    """
    problem, a_norm = part.problem, part.sharper_a_norm()
    negligible = default_rtol(problem.request.dtype) * math.sqrt(inner(outcome.x, outcome.x))
    rounding = problem.rule.eps * a_norm * math.sqrt(outcome.residual_sq)
    if rounding * (outcome.condition or 0) ** 2 <= negligible * a_norm**2:
        return None
    cutoff = problem.slices.rank_share * a_norm
    stray, image = outcome.x, part.packing.product(part.A, outcome.x)
    for _ in range(_FILTER_ROUNDS):
        stray = stray - solve(image)
        if (size_sq := inner(stray, stray)) <= negligible**2:
            break
        image = part.packing.product(part.A, stray)
        if inner(image, image) <= cutoff**2 * size_sq:
            return stray
    return None


def _is_pinned_down(part: Part, outcome: Outcome) -> bool:
    """Whether every x that meets the tolerance is near this minimiser."""
    if outcome.condition is None:  # A is zero
        return True
    least = math.hypot(part.sharper_a_norm(), part.problem.damp) / outcome.condition
    return part.target <= (_NEAR * least**2) ** 2 * inner(outcome.x, outcome.x)


def _factors(part: Part, equilibrated: bool = False) -> Any:
    from .factors import Recipe, factors_of

    problem, request = part.problem, part.problem.request
    is_kept = request.A.prepared is not None and not problem.has_penalty
    reused = is_kept or streams(request, part.plan.options)
    is_free = problem.least_squares and request.options.method != "direct"
    allowed = problem.rule.allowed_error if is_free else 0.0
    recipe = Recipe(problem.damp, equilibrated, problem.is_one_of_many, reused, allowed)
    return factors_of(problem.slices, recipe, request.B.shape[1], problem.team)


def direct_row_subset(problem: Problem, plan: Plan) -> Outcome:
    """A short way for a consistent system: LU on some of its rows, in the plan's precision."""
    from .row_subset import row_subset_of

    problem.footprint.require(plan.options, is_transformed=True)
    subset = row_subset_of(problem.slices, np.finfo(problem.slices.dtype).dtype, problem.team)

    def solve_part(part: Part) -> Outcome:
        outcome = part.refined(functools.partial(subset.solve, part.packing))
        return replace(outcome, condition=subset.condition)

    return solve_by_parts(problem, plan, solve_part)


def direct_small(problem: Problem, plan: Plan) -> Outcome:
    """A short way for a small system, dense or sparse."""
    request, A = problem.request, problem.request.A.tensor
    assert A is not None
    from .small import solve_small

    system = A.tubes, request.B, request.A.transform, request.dtype
    fit_error = problem.rule.allowed_error if problem.least_squares else None
    outcome = solve_small(*system, problem.team, fit_error)
    if outcome.rounding_sq > problem.rule.tolerance(outcome.reference_sq, outcome.units) ** 2:
        raise Refused("rounding may have flattered its residual")
    # The relative error of an x is at most cond^2 times its relative gradient.
    slack = (
        problem.rule.tolerance(outcome.reference_sq, outcome.units) * (outcome.condition or 1) ** 2
    )
    if plan.stands_for_lsqr and slack > _NEAR * math.sqrt(outcome.reference_sq):
        raise Refused(_MAY_HOLD_NOISE)
    return outcome
