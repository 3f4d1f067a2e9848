"""Least squares with bounds or l1. The criterion is the shortest subgradient at the x returned."""

import math

import numpy as np

from .. import _core
from .._core import Status
from .._operators.packed_transform import PackedTransform
from .._problem.outcome import Outcome
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._problem.stopping import ACCURATE, PRODUCT_ROUNDING_EPS
from .._support.scaling import exponent_of
from .columns import Columns
from .journal import Journal
from .primal import Descent
from .quadratic import Quadratic, explicit_hessian

_UNEVEN = 4  # columns of A whose norms differ by more than this are scaled to one size
_NEAR_ROUNDING = 1e3  # a squared subgradient within this factor of its rounding may stop falling
_FLOOR_REST = 3  # times as long as sweeps: the subgradient rests while FISTA gathers speed


def fista_newton(problem: Problem, plan: Plan) -> Outcome:
    """With the method "direct", Newton's steps are by Cholesky on the explicit Hessian."""
    scales = _column_scales(problem)
    hessian = explicit_hessian(problem, scales) if plan.is_direct else None
    return solve_by_parts(problem, plan, lambda part: _minimise(part, scales, hessian))


def _column_scales(problem: Problem) -> np.ndarray | None:
    """Powers of two for the rows of x, in whose units the columns of A have like norms."""
    norms = np.hypot(problem.slices.column_sizes(problem.team), problem.damp)
    live = norms > problem.rule.eps * norms.max()
    if not live.any() or norms.max() < _UNEVEN * norms[live].min():
        return None
    exponents = np.where(live, exponent_of(norms.max()) - exponent_of(norms), 0)
    return np.ldexp(1.0, exponents).astype(np.finfo(problem.request.dtype).dtype)[:, None, None]


def _minimise(part: Part, scales: np.ndarray | None, hessian: np.ndarray | None) -> Outcome:
    problem, resume_from = part.problem, part.plan.resume_from
    columns = Columns(part, problem.scales.units.criterion + 1)  # the objective is halved
    region = columns.region
    x = columns.scaled(problem.request.x0 if resume_from is None else resume_from)
    if scales is not None:
        region, x = region.in_units(scales), x / scales
    transform = PackedTransform(part.packing, region.shape)
    quadratic = Quadratic.of(part, transform, scales)
    descent = Descent(quadratic, region, x, part.a_norm**2 + problem.damp**2, hessian)
    journal = columns.journal(scales)
    status, epochs = _run(part, descent, journal)
    journal.flush()

    x = descent.point.x if scales is None else descent.point.x * scales
    packed = part.packing.pack_x(x, 0)
    outcome = Outcome(
        packed,
        status,
        epochs if hessian is None else 0,
        residual_sq=part.data_norm_sq(part.excess(packed)),
        criterion_sq=_criterion_sq(descent),
        rounding_sq=_NEAR_ROUNDING * _rounding_sq(part, descent),
        tensor=columns.exported(x),
    )
    if outcome.is_cut_short and problem.rule.is_default:
        outcome.unverified = ACCURATE
    return outcome


def _run(part: Part, descent: Descent, journal: Journal) -> tuple[Status, int]:
    steps, epoch, judged = descent.steps(), 0, None
    guard = _core.Guard(math.inf, floor_rest=_FLOOR_REST)
    journal.note(descent.point.x, is_start=True)
    while not (journal.is_accurate or _meets_rule(part, descent)):
        if journal.is_stopped:
            return Status.STOPPED, epoch
        if epoch >= part.plan.options.maxiter:
            return Status.MAXITER, epoch
        if descent.point is not judged:  # conjugate gradients take many epochs to a new point
            judged, floor = descent.point, _NEAR_ROUNDING * _rounding_sq(part, descent)
            verdict = guard.judge(epoch, descent.slope_sq, floor, is_falling=True)
            if verdict == _core.Verdict.STALL or not descent.slope_sq:
                return Status.STALLED, epoch
        next(steps)
        epoch += 1
        journal.note(descent.point.x)
    return Status.CONVERGED, epoch


def _criterion_sq(descent: Descent) -> float:
    if descent.quadratic.scales is None:
        return descent.slope_sq
    slope = descent.slope / descent.quadratic.scales
    return descent.region.dot(slope, slope)


def _rounding_sq(part: Part, descent: Descent) -> float:
    """Of a gradient, whose terms have the size ||A|| (||A|| ||x|| + ||B||)."""
    x, a_norm = descent.point.x, math.hypot(part.a_norm, part.problem.damp)
    terms_sq = a_norm**2 * descent.region.dot(x, x) + part.b_norm_sq
    return (PRODUCT_ROUNDING_EPS * part.problem.rule.eps * a_norm) ** 2 * terms_sq


def _meets_rule(part: Part, descent: Descent) -> bool:
    rule, objective = part.problem.rule, descent.point.value
    if not _criterion_sq(descent) <= part.target:
        return False
    if not rule.is_default:
        return True
    tol_sq = rule.orthogonality_tol_sq
    if objective <= tol_sq * part.b_norm_sq and not descent.region.has_threshold:
        return True
    return descent.slope_sq <= tol_sq * part.a_norm**2 * objective + _rounding_sq(part, descent)
