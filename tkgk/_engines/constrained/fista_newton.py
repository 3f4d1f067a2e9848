"""Least squares with bounds or l1, by the steps of `primal`, for any A."""

import math
from dataclasses import replace

import numpy as np

from ... import _core
from ..._core import Status
from ..._problem.monitor import Journal
from ..._problem.part import Part
from ..._problem.parts import solve_by_parts
from ..._problem.problem import Problem
from ..._problem.step import Outcome, Step
from ..._problem.stopping import NEAR_ROUNDING, RUN_SHARE
from ..._support.scaling import exponent_of
from .active_set import gram_matrix
from .optimality import Slope, columns_of_a_fit, is_minimal, measured, rounding_sq
from .primal import Descent, Quadratic

_UNEVEN = 4  # columns of A whose norms differ by more than this are scaled to one size
_FLOOR_REST = 3  # times as long as sweeps: the subgradient rests while FISTA gathers speed


def fista_newton(problem: Problem, step: Step) -> Outcome:
    """With the method "direct", for a complex x, Newton's steps are by Cholesky on the Hessian."""
    scales = _column_scales(problem)
    hessian = _hessian(problem, scales) if step.is_direct else None
    return solve_by_parts(problem, step, lambda part: _minimise(part, scales, hessian))


def _hessian(problem: Problem, scales: np.ndarray | None) -> np.ndarray:
    hessian = gram_matrix(problem)
    hessian[np.diag_indices_from(hessian)] += problem.damp**2
    if scales is not None:
        units = scales.repeat(len(hessian) // len(scales))
        hessian *= units * units[:, None]
    return hessian


def _column_scales(problem: Problem) -> np.ndarray | None:
    """Powers of two for the rows of x, in whose units the columns of A have like norms."""
    norms = np.hypot(problem.slices.survey(problem.team).columns, problem.damp)
    live = norms > problem.rule.eps * norms.max()
    if not live.any() or norms.max() < _UNEVEN * norms[live].min():
        return None
    exponents = np.where(live, exponent_of(norms.max()) - exponent_of(norms), 0)
    return np.ldexp(1.0, exponents).astype(np.finfo(problem.request.dtype).dtype)[:, None, None]


def _minimise(part: Part, scales: np.ndarray | None, hessian: np.ndarray | None) -> Outcome:
    problem, resume_from, columns = part.problem, part.step.resume_from, columns_of_a_fit(part)
    region = columns.region
    x = columns.scaled(problem.request.x0 if resume_from is None else resume_from)
    if scales is not None:
        region, x = region.in_units(scales), x / scales

    def x_of(unknown: np.ndarray) -> np.ndarray:
        return unknown if scales is None else unknown * scales

    quadratic = Quadratic(part, scales)
    descent = Descent(quadratic, region, x, part.a_norm**2 + problem.damp**2, hessian)
    journal = columns.journal(x_of)
    status, epochs = _run(part, descent, journal)
    journal.flush()
    x, is_verified = x_of(descent.point.x), is_minimal(part, _slope(descent))
    if status == Status.STALLED and not region.has_threshold:
        is_verified = True  # the rest is rounding
    del descent, quadratic
    outcome = measured(part, columns, x, status, epochs, is_verified)
    return outcome if hessian is None else replace(outcome, epochs=0, steps=epochs)


def _run(part: Part, descent: Descent, journal: Journal) -> tuple[Status, int]:
    steps, epoch, judged = descent.steps(), 0, None
    guard = _core.Guard(math.inf, floor_rest=_FLOOR_REST)
    target = RUN_SHARE * part.target
    journal.note(descent.point.x, is_start=True)
    while not journal.is_accurate:
        is_new = descent.point is not judged  # conjugate gradients take many epochs to a new point
        if is_new and (at := _slope(descent)).criterion_sq <= target and is_minimal(part, at):
            break
        if journal.is_stopped:
            return Status.STOPPED, epoch
        if epoch >= part.step.options.maxiter:
            return Status.MAXITER, epoch
        if is_new:
            judged, floor = descent.point, NEAR_ROUNDING * rounding_sq(part, at.region, at.x)
            verdict = guard.judge(epoch, at.slope_sq, floor, is_falling=True)
            if verdict == _core.Verdict.STALL or not at.slope_sq:
                return Status.STALLED, epoch
        next(steps)
        epoch += 1
        journal.note(descent.point.x)
    return Status.CONVERGED, epoch


def _slope(descent: Descent) -> Slope:
    criterion_sq, point = descent.slope_sq, descent.point
    if descent.quadratic.scales is not None:
        slope = descent.slope / descent.quadratic.scales
        criterion_sq = descent.region.dot(slope, slope)
    return Slope(descent.region, point.x, point.value, descent.slope_sq, criterion_sq)
