"""Least squares for short filters from a long record, which is reduced to its correlations."""

import math

import numpy as np

from .._core import Status
from .._operators.product import multiply
from .._problem.outcome import Outcome
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._problem.stopping import ACCURATE
from .._problem.units import Units, scale_solution
from .._support.kernels import kernels_for
from .._support.scaling import exponent_of, peak_of, power_of_two, scale_into
from .correlations import Toeplitz, correlate
from .journal import Journal
from .normal_cg import Normal, descend, may_precondition
from .optimality import NEAR_ROUNDING
from .support import short_window

_CANCELLED = 1e-6  # of ||B||^2: correlations do not give a smaller squared residual


def short_support_cg(problem: Problem, plan: Plan) -> Outcome:
    """For a dense A and a short window, in double precision. It reads the record only once."""
    from .._direct.blas_threads import single_threaded_blas

    with single_threaded_blas():
        return _ShortFit(problem).solve(plan)


class _ShortFit:
    def __init__(self, problem: Problem) -> None:
        request, window = problem.request, short_window(problem.request)
        assert window is not None and request.A.array is not None
        self._problem, self._window, A = problem, window, request.A.array
        self._dtype = np.result_type(request.dtype, np.float64)
        A = A if request.weights is None else A * request.weights.roots
        a_unit = int(exponent_of(max(peak_of("A", A, problem.team), problem.given_damp)))
        b_unit = int(exponent_of(problem.peaks[0]))
        self._units = Units(b_unit - a_unit, b_unit, b_unit + a_unit)
        self._damp = power_of_two(problem.given_damp, -a_unit)
        self._lags, normal_b = correlate(A, request.B, (a_unit, b_unit), window, self._dtype)
        self._lags[range(len(normal_b)), range(len(normal_b)), window.size - 1] += self._damp**2
        self._normal_b, self._hessian = normal_b.copy(), Toeplitz(self._lags, self._dtype)
        self._dot, b = kernels_for(self._dtype).dot, self._scaled(request.B, b_unit)
        self._b_norm_sq = self._dot(b, b)

    def _scaled(self, tensor: np.ndarray, unit: int) -> np.ndarray:
        with np.errstate(under="ignore"):
            scale_into(out := np.empty(tensor.shape, self._dtype), tensor, -unit)
        return out

    def _gradient(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        gradient = self._hessian(x) - self._normal_b
        return gradient, self._b_norm_sq + self._dot(x, gradient - self._normal_b)

    def _exported(self, x: np.ndarray) -> np.ndarray:
        return self._window.embedded(scale_solution(x.astype(self._problem.x_dtype), self._units.x))

    def _error_sq(self, x: np.ndarray) -> float:
        truth = self._problem.request.x_true
        if truth is None:
            return 0.0
        error = self._scaled(truth, self._units.x)
        error[..., self._window.places] -= x
        return self._dot(error, error)

    def _journal(self, x: np.ndarray, plan: Plan) -> Journal:
        request, monitor = self._problem.request, self._problem.monitor
        if request.x_true is not None and monitor.first_error is None:
            monitor.first_error = self._error_sq(x) or 1.0
        return Journal(
            None if plan.options.split else monitor,
            lambda x: self._exported(x).reshape(request.x_shape),
            self._error_sq,
            self._problem.rule.rse_tol * (monitor.first_error or 0),
        )

    def solve(self, plan: Plan) -> Outcome:
        from .preconditioners import window_inverse  # it loads LAPACK

        problem, request, places = self._problem, self._problem.request, self._window.places
        assert request.constraints is not None and request.constraints.support is not None
        shape = *self._normal_b.shape[:2], self._window.n
        mask = request.constraints.support.reshape(shape)[..., places]
        x = np.zeros_like(self._normal_b)
        if (start := request.x0 if plan.resume_from is None else plan.resume_from) is not None:
            x = self._scaled(start[..., places], self._units.x) * mask
        a_norm = math.sqrt(np.einsum("fii->fi", self._hessian.slices).real.max())
        inverse = (
            window_inverse(self._lags, self._dtype) if may_precondition(problem) else np.asarray
        )
        normal = Normal(self._gradient, self._hessian, inverse, mask, a_norm, self._b_norm_sq)
        # Only the part of A^H B in the window is known. So the rule is held a little stricter.
        reference_sq, journal = self._dot(self._normal_b, self._normal_b), self._journal(x, plan)
        target = problem.rule.tolerance(reference_sq, self._units) ** 2
        if problem.damp_choice is not None and self._damp:
            share = problem.damp_choice.gradient_rtol * self._damp
            target = min(target, share**2 * (self._b_norm_sq or 1))
        status, epochs = descend(normal, x, target, problem, plan, journal)
        journal.flush()

        with np.errstate(under="ignore"):
            x = x.astype(problem.x_dtype).astype(self._dtype)
        (gradient, value), tensor = self._gradient(x), self._exported(x)
        gradient *= mask
        residual_sq = value - self._damp**2 * self._dot(x, x)
        if residual_sq < _CANCELLED * self._b_norm_sq:
            residual_sq = self._residual_sq(tensor)
        terms_sq = a_norm**2 * self._dot(x, x) + self._b_norm_sq
        is_short = status in (Status.MAXITER, Status.STOPPED) and problem.rule.is_default
        return Outcome(
            tensor,
            status,
            epochs,
            residual_sq,
            criterion_sq=self._dot(gradient, gradient),
            rounding_sq=NEAR_ROUNDING * (problem.rule.eps * a_norm) ** 2 * terms_sq,
            b_norm_sq=self._b_norm_sq,
            reference_sq=reference_sq,
            error_sq=self._error_sq(x),
            units=self._units,
            unverified=ACCURATE if is_short else "",
        )

    def _residual_sq(self, x: np.ndarray) -> float:
        request = self._problem.request
        image = multiply(request.A, "x", x.astype(self._dtype), request.options.workers)
        image = image if request.weights is None else image * request.weights.roots
        excess = self._scaled(image - request.B, self._units.residual)
        return self._dot(excess, excess)
