"""Least squares for an x that is zero outside its support."""

import math

import numpy as np

from .._core import Status
from .._operators.packed_transform import PackedTransform
from .._problem.outcome import Outcome
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._request.request import Request
from .._support import machine
from .._transforms.fft import fourier
from .correlations import Window, gram_lags
from .normal_cg import Map, Normal, descend, may_precondition
from .optimality import columns_of_a_fit, measured
from .quadratic import Quadratic


def short_window(request: Request) -> Window | None:
    """The window that holds the support, if that is short beside the tubes, and A is narrow."""
    (_, l, n), constraints = request.A.shape, request.constraints
    assert constraints is not None and constraints.support is not None
    if request.A.transform != fourier((n,)) or l > machine.PRECONDITIONED_COLUMNS:
        return None
    window = Window.around(np.asarray(constraints.support.reshape(l, -1, n).any(axis=(0, 1))))
    return window if machine.SHORT_WINDOW * window.size <= n else None


def support_cg(problem: Problem, plan: Plan) -> Outcome:
    """For any A. An epoch is one pass over it."""
    from .._direct.blas_threads import single_threaded_blas

    def solve_part(part: Part) -> Outcome:
        columns = columns_of_a_fit(part)
        region, journal = columns.region, columns.journal()
        quadratic = Quadratic(part, PackedTransform(part.packing, region.shape))
        out = region.empty()

        def gradient(x: np.ndarray) -> tuple[np.ndarray, float]:
            return (found := region.empty()), quadratic.gradient(x, found)

        def curvature(v: np.ndarray) -> np.ndarray:
            quadratic.curvature(v, out)
            return out

        assert columns.support is not None
        a_norm = math.hypot(part.sharper_a_norm(), problem.damp)
        normal = Normal(gradient, curvature, precondition, columns.support, a_norm, part.b_norm_sq)
        start = problem.request.x0 if plan.resume_from is None else plan.resume_from
        x = columns.scaled(start) * columns.support
        status, epochs = descend(normal, x, part.target, problem, plan, journal)
        journal.flush()
        is_over = status in (Status.CONVERGED, Status.STALLED)
        return measured(part, columns, x, status, epochs, is_verified=is_over)

    with single_threaded_blas():
        precondition = _preconditioner(problem) if may_precondition(problem) else np.asarray
        return solve_by_parts(problem, plan, solve_part)


def _preconditioner(problem: Problem) -> Map:
    from .preconditioners import SliceInverses, window_inverse

    slices, dtype, window = problem.slices, problem.request.dtype, short_window(problem.request)
    if window is None:
        squares = (slices.stored_norms(problem.team) * slices.row_scales**2).sum(axis=1)
        return SliceInverses(slices, squares * np.abs(slices.factors) ** 2, problem.damp, dtype)
    lags = gram_lags(slices, window)
    lags[range(len(lags)), range(len(lags)), window.size - 1] += problem.damp**2
    inverse = window_inverse(lags, dtype)
    return lambda r: window.embedded(inverse(r[..., window.places]))
