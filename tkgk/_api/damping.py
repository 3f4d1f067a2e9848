"""Solves at the damping that the discrepancy principle picks."""

import math
from dataclasses import replace

import numpy as np

from .._operators.slices import Slices
from .._plan.choose import plans
from .._problem.discrepancy import match_residual
from .._problem.problem import Problem
from .._result import Result
from .._support.scaling import exponent_of, power_of_two, row_blocks
from .attempts import carry_out


def match_noise(problem: Problem, noise_norm: float) -> Result:
    request, options, target = (
        problem.request,
        problem.request.options,
        _relative(problem, noise_norm),
    )
    A, reg = problem.operands
    first = _largest_row(problem, A) / (1 if reg is None else _largest_row(problem, reg))
    span, x0 = problem.rule.eps**-0.5, None

    def solve(at: Problem) -> Result:
        return carry_out(at, plans(at))

    if target >= 1 and reg is None:  # B may be all noise, so x goes to zero
        return solve(problem.with_damping(first * span, options, None, is_watched=True))

    # The trials need the residual to three digits only, and each starts from the last.
    loose = replace(
        options,
        rtol=max(options.rtol, 1e-3 * min(target, 1), 100 / span**2),
        default_tolerance=False,
        atol=0.0,
        rse_tol=None,
        callback=None,
        progress=False,
    )

    def residual_at(damp: float) -> float | None:
        nonlocal x0
        result = solve(problem.with_damping(damp, loose, x0, is_watched=False))
        x0 = result.x
        return None if result.status == "maxiter" else result.residual

    damp, met = match_residual(residual_at, min(target, 2.0), first / 4, span)
    if request.x_true is not None:  # the RSE is measured from the caller's start
        x0 = None
    result = solve(problem.with_damping(damp, options, x0, is_watched=True))
    if met or result.residual < target or not result.converged:
        return result
    message = (
        f"no damping brings the residual down to noise_norm: at damp={damp:.3g} it is still "
        f"{result.residual / target:.3g} times that; raise noise_norm, or give damp"
    )
    return replace(result, status="stalled", message=message)


def _relative(problem: Problem, norm: float) -> float:
    """norm / ||B||."""
    B, peak = problem.request.B, problem.peaks[0].max() or 1.0
    total = sum(np.sum(np.abs(B[rows] / np.float64(peak)) ** 2) for rows in row_blocks(B))
    exponent = int(exponent_of(peak))
    b_norm = power_of_two(peak, -exponent) * math.sqrt(total)
    return power_of_two(norm, -exponent) / b_norm if b_norm else math.inf


def _largest_row(problem: Problem, slices: Slices) -> float:
    return power_of_two(slices.row_sizes(problem.team).max() or 1, slices.unit)
