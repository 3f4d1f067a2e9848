"""The last measures of the x that is returned, beyond those that its engine has taken.

A residual is uncertain by eps ||A|| ||x||. If x is so large that this nears the tolerance, the
rule can seem to hold by luck.
"""

import math
from dataclasses import replace

import numpy as np

from .._support.processor import kernels_for
from .._support.scaling import norm_of, power_of_two, row_blocks
from .._tensor.matrices import to_matrices
from .._tensor.transforms.transform import spectrum_of
from .outcome import Outcome
from .problem import Problem

_DOUBTFUL = 0.2  # a tolerance this far below the bound on rounding is within its typical size
_PLAIN_RANGE = 400  # exponents whose squares a double holds without scaling


def rechecked(problem: Problem, outcome: Outcome) -> Outcome:
    """The outcome of a whole problem, measured again if it meets a doubtful tolerance."""
    units, rounding = outcome.units, math.sqrt(outcome.rounding_sq)
    tolerance = problem.rule.tolerance(outcome.reference_sq, units)
    if not math.sqrt(outcome.criterion_sq) <= tolerance < _DOUBTFUL * rounding:
        return outcome
    is_subgradient = problem.least_squares and problem.request.constraints is not None
    if is_subgradient or problem.operators or max(map(abs, units)) >= _PLAIN_RANGE:
        return outcome
    residual, criterion = _measure_in_double(problem, outcome.x)
    return replace(
        outcome,
        residual_sq=power_of_two(residual, -units.residual) ** 2,
        criterion_sq=power_of_two(criterion, -units.criterion) ** 2,
    )


def _measure_in_double(problem: Problem, x: np.ndarray) -> tuple[float, float]:
    """||B - A*x||, and the criterion."""
    request, damp = problem.request, problem.given_damp
    x, times = x.astype(np.result_type(x, np.float64)), request.times
    excess = request.excess_of(x)
    residual, roots = norm_of(excess), 1.0 if request.weights is None else request.weights.roots
    if not problem.least_squares:
        return residual, residual
    gradient = times(request.A.adjoint(), roots * excess)
    if damp:
        reg = request.reg
        penalty = damp * (x if reg is None else times(reg, x))
        gradient += damp * (penalty if reg is None else times(reg.adjoint(), penalty))
    return residual, norm_of(gradient)


def with_rest_of_b(problem: Problem, outcome: Outcome) -> Outcome:
    """The part of B outside a band of frequencies is residual too."""
    transform, B = problem.request.A.transform, problem.request.B
    assert transform.band is not None
    dtype, exponent = np.result_type(problem.request.dtype, float), outcome.units.residual
    total, dot = norm_of(B, exponent) ** 2, kernels_for(dtype).dot
    rest = max(total - outcome.b_norm_sq, 0)
    if outcome.residual_sq + rest < problem.rule.eps**0.5 * total:  # half of its digits are lost
        outside, rest = transform.with_band(~transform.band), 0.0
        spectrum = spectrum_of(outside, dtype)
        for rows in row_blocks(B):
            batches = to_matrices(B[rows], exponent, outside, dtype, problem.team)
            for (some, _), batch in zip(spectrum.kinds, batches, strict=True):
                rest += spectrum.weights[some[0]] * dot(batch, batch) / transform.gain
    return replace(
        outcome, residual_sq=outcome.residual_sq + rest, b_norm_sq=outcome.b_norm_sq + rest
    )
