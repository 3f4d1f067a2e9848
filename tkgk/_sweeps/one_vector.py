"""A short way for a sparse matrix and one vector, which need no transform, tiles or threads.

It serves only ordinary ones: real, and with rows and a B of moderate size.
"""

import numpy as np

from .. import _core
from .._operators.layout import whole_slices
from .._problem.outcome import Outcome
from .._problem.plan import Plan, Refused
from .._problem.problem import Problem
from .._problem.stopping import Goal
from .._problem.units import UNSCALED
from .._support.kernels import kernels_for
from .._support.scaling import for_each_row
from .._transforms.fft import fourier
from .drift import HARMLESS_DRIFT
from .iteration import longest_step
from .strategies import fixed_schedule

_ORDINARY = 1e8  # squared norms within this factor of 1 need no scaling in any precision


def kaczmarz_one_vector(problem: Problem, plan: Plan) -> Outcome:
    """GS-TKGK, with the rows in their stored order."""
    request, options, A = problem.request, plan.options, problem.request.A.tensor
    assert A is not None
    (m, l, _), dtype, kernels = A.shape, request.dtype, kernels_for(request.dtype)
    entries = np.require(A.tubes, dtype, ["C", "A"]).reshape(1, -1)
    b = np.require(request.B.reshape(m), dtype, ["C", "A"])
    norms_sq, b_norms_sq, table = np.empty((1, m)), np.empty((1, 1)), np.empty((1, m, 4))
    kernels.row_norms(entries, A.indptr, l, 0, m, norms_sq)
    kernels.row_norms(b[None], None, m, 0, 1, b_norms_sq)
    b_norm_sq = float(b_norms_sq[0, 0])
    squares = norms_sq.min(), norms_sq.max(), b_norm_sq / m
    if not all(1 / _ORDINARY < square < _ORDINARY for square in squares):
        raise Refused("A or B needs scaling")

    ones = for_each_row(1.0, m)
    _core.fill_equations(norms_sq, np.ones(1), ones, ones, for_each_row(0.0, m), 0.0, table)
    stacks, tiles = [(np.zeros(1, np.int64), entries)], whole_slices(1, fourier((1,)), dtype).tiles
    system = _core.System(
        kernels, problem.team, stacks, A.indptr, A.indices, l, table, False, tiles, lambda _: None
    )
    schedule, tau = fixed_schedule(np.arange(m)[None], m), options.basis_limit
    method, longest = _core.Method.GRAM_SCHMIDT, longest_step(options, dtype)
    split = _core.Split(system, method, tau, tau, schedule, False, longest)
    goal = Goal(np.array([problem.rule.tolerance(b_norm_sq, UNSCALED) ** 2]))
    x, goals = np.empty(l, dtype), goal.for_core(True, ones[:1], options.patience)
    status, epochs, residual_sq, drift = split.solve(b, x, True, goals, options.maxiter)[0].tolist()
    if drift**2 > HARMLESS_DRIFT**2 * kernels.dot(x, x):
        raise Refused("rounding may have carried x into the null space")
    return Outcome(
        x,
        _core.Status(int(status)),
        int(epochs),
        residual_sq=residual_sq,
        criterion_sq=residual_sq,
        b_norm_sq=b_norm_sq,
        reference_sq=b_norm_sq,
    )
