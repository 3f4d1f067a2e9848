"""`lstsq` at a damping that it chooses: from the norm of the noise, or from the data alone."""

import copy
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._engines.direct.routes import svd_time
from .._engines.direct.svd import singular_spectrum
from .._engines.krylov.bidiagonal import Spectrum
from .._engines.krylov.damping import (
    LEAST_DAMP_EPS,
    MOST_DAMP,
    Exact,
    estimate_noise,
    least_noise,
    match_residual,
    measured_entries,
    search_damping,
)
from .._engines.krylov.short_support import is_short_fit, short_spectrum
from .._problem.options import default_rtol
from .._problem.problem import Problem
from .._problem.stopping import PRODUCT_ROUNDING_EPS
from .._result import Result
from .._support import machine
from .._support.scaling import exponent_of, norm_of, power_of_two
from .attempts import carry_out
from .by_column import separate_fits, time_by_column
from .costs import Costs
from .planner import plan

_MOST_MISS = 2e-3  # of the residual, from noise_norm
# The gradient at x, over damp * noise. It bounds the error in the residual by half of itself, but
# that is far from sharp: the first solve is checked, and only later ones need to be sure.
_FIRST_GRADIENT, _SURE_GRADIENT = 1e-2, 1e-3
_ROUNDING_EPS = 100  # of ||B||: no damping can be told from another by a smaller residual
_BEYOND_REACH = 2.0  # of ||B||: stands for any larger noise
_TRIAL_RTOL = 1e-2  # so loose that the two bounds on the gradient decide when a trial ends
_MISJUDGED = 1.05  # of noise_norm: a larger residual is due to the bounds, and not to such trials
_EVIDENCE = 5  # the logarithm of a likelihood ratio that chance seldom reaches
_WITH_BOUNDS = 0.8  # of the damping without them, since they keep out some of the noise themselves


def match_noise(problem: Problem, noise_norm: float) -> Result:
    """The discrepancy principle: the residual is as large as the noise."""
    request = problem.request
    scale = _scale_of_damp(problem)
    target = _relative(problem, noise_norm)
    if target >= 1 and request.reg is None:  # B may be all noise, so x goes to zero
        return _solve(problem, MOST_DAMP * scale)
    first, standard, steps = scale / 4, _standard_form(problem), request.options.maxiter
    known, most_misjudged = exact_spectra(standard) if target < 1 else None, _MISJUDGED
    if known is not None or (steps and target < 1 and request.options.method != "direct"):
        match = match_residual(standard, target, steps, known)
        damp = match.damp if request.reg is None else match.damp / _largest_row(problem, 1)
        is_standard = request.reg is None and not problem.has_corners
        is_out_of_reach = match.is_settled and not match.is_reached
        is_out_of_steps = not match.is_settled and steps == request.options.spare_epochs
        if is_out_of_reach or (is_standard and (match.is_settled or is_out_of_steps)):
            result = _solve(problem, damp, _FIRST_GRADIENT * target)
            is_close = abs(result.residual / target - 1) <= _MOST_MISS
            if is_close or is_out_of_reach or is_out_of_steps or not result.converged:
                return _judged(result, target, not is_out_of_steps)
        if match.is_reached:
            first, most_misjudged = damp, _MISJUDGED if problem.has_corners else math.inf
    tight = request.options  # for a second search, since loose solves may misjudge a damping
    if problem.rule.is_loose:
        tight = tight._replace(rtol=default_rtol(request.dtype), atol=0.0)
    for options, trial_rtol in (request.options, _TRIAL_RTOL), (tight, tight.rtol):
        damp, x0, has_finished = _search(problem, min(target, _BEYOND_REACH), first, trial_rtol)
        if request.x_true is not None:  # the RSE is measured from the caller's start
            x0 = request.x0
        last_run = partial(_solve, problem, damp, _SURE_GRADIENT * min(target, 1), x0=x0)
        watched = options._replace(seed=copy.deepcopy(options.seed))
        has_a_bar = options.progress and options.callback is None
        result = last_run(options=options._replace(callback=None, progress=has_a_bar))
        excess, has_stalled = result.residual / target, result.status == "stalled"
        is_misjudged = excess < most_misjudged and (has_stalled or excess > 1 + _MOST_MISS)
        if not (has_finished and is_misjudged):
            break
    if options.callback is not None:  # it sees only the run that is known to be the last
        result = last_run(options=watched)
    return _judged(result, target, has_finished)


def _search(
    problem: Problem, target: float, first: float, trial_rtol: float = _TRIAL_RTOL
) -> tuple[float, np.ndarray | None, bool]:
    """For bounds and a penalty, which no one run serves. Each trial starts from the last.

    Returns the damping, the last x, and whether all trials have finished.
    """
    request, scale, sure = problem.request, _scale_of_damp(problem), _SURE_GRADIENT * min(target, 1)
    unwatched = request.options._replace(rse_tol=None, callback=None, progress=False)
    options = unwatched._replace(rtol=trial_rtol, atol=0.0, default_tolerance=False)
    x0, residuals, converged = request.x0, dict[float, float](), list[float]()
    # Below this a residual shows no slope, as when the null space of the penalty fits B exactly.
    rounding = min(math.sqrt(problem.rule.eps), target / 2)

    def residual_at(damp: float) -> float | None:
        nonlocal x0
        result = _solve(problem, damp, sure, options=options, x0=x0, x_true=None)
        x0 = request.A.columns("x0", result.x, 1)
        residuals[damp] = max(result.residual, rounding)
        if result.converged:
            converged.append(damp)
        return None if result.status == "maxiter" else residuals[damp]

    span = LEAST_DAMP_EPS * problem.rule.eps * scale, scale, scale / math.sqrt(problem.rule.eps)
    damp, has_finished = search_damping(residual_at, target, first, span, _MOST_MISS / 2)
    if has_finished and converged and max(residuals.values()) < (1 - _MOST_MISS) * target:
        # The residual has levelled off. Of the dampings that give this x, take the least stiff.
        level = (1 - _MOST_MISS) * residuals[max(converged)]
        alike = [each for each in converged if residuals[each] >= level]
        damp = min(alike, key=lambda each: abs(math.log(each / scale)))
    return damp, x0, has_finished


def _judged(result: Result, target: float, has_finished: bool) -> Result:
    """A residual below the target is no fault: a penalty or bounds may not let it rise so far."""
    excess, eps = result.residual / target, float(np.finfo(result.x.dtype).eps)
    miss = _MOST_MISS + PRODUCT_ROUNDING_EPS * eps / max(target, _ROUNDING_EPS * eps)
    if not result.converged or abs(excess - 1) <= miss or (has_finished and excess < 1):
        return result
    state = f"at damp={result.damp:.3g} the residual is {excess:.3g} times noise_norm"
    if result.residual < _ROUNDING_EPS * eps:
        return replace(result, message=f"{result.message}; {state}, but both are rounding")
    if has_finished:
        message = f"no damping brings the residual so low: {state}; raise that, or give damp"
        return replace(result, status="stalled", message=message)
    message = f"the search for a damping ran out of epochs: {state}; raise maxiter, or give damp"
    return replace(result, status="maxiter", message=message)


def choose_damping(problem: Problem) -> Result:
    """The result at the damping that the data suggest. Its message names any doubt about that."""
    request = problem.request
    steps = max(1, request.options.maxiter)
    standard = _standard_form(problem)
    fit, residual, is_settled = estimate_noise(standard, steps, exact_spectra(standard))
    doubt, damp = "", 0.0
    if fit is None:
        doubt = "no x explains any of B"
    elif is_settled and (fit.evidence_of_noise < _EVIDENCE or fit.noise < least_noise(problem)):
        doubt = "B shows no noise, as if it were exact"
    elif fit.evidence_of_signal < 2 * _EVIDENCE:  # the count of singular values varies too
        doubt, damp = "B cannot be told from pure noise", fit.damp
    else:
        doubt, damp = "" if is_settled else f"its choice had not settled in {steps} steps", fit.damp

    if fit is not None and damp and request.reg is not None:
        # A penalty that suits x leaves a residual between that of plain damping and the noise.
        unbounded = problem.variant(problem.given_damp, constraints=standard.request.constraints)
        target = math.sqrt(residual * fit.noise)
        damp = _search(unbounded, target, damp / _largest_row(problem, 1))[0]
    if request.constraints is not None and request.constraints.has_bounds and problem.has_corners:
        damp *= _WITH_BOUNDS
    result = _solve(problem, damp)
    if not doubt:
        return result
    advice = f"it took {damp:.3g}, so give damp or noise_norm if you can"
    message = f"{result.message}; damp='auto' is in doubt, since {doubt}: {advice}"
    return replace(result, message=message, _doubt="damping")


def _solve(
    problem: Problem, damp: float, gradient_rtol: float = math.inf, **changes: Any
) -> Result:
    damped = problem.variant(damp, **changes)
    damped.gradient_rtol = gradient_rtol
    return carry_out(damped, plan(damped))


def _standard_form(problem: Problem) -> Problem:
    """With any support, but no damping, penalty, bounds or start."""
    constraints = problem.request.constraints
    if constraints is not None:
        constraints = None if constraints.support is None else constraints.only_the_support()
    return problem.variant(0.0, given_reg=None, constraints=constraints, x0=None, x_true=None)


def _relative(problem: Problem, norm: float) -> float:
    """norm / ||B||."""
    unit = exponent_of(problem.peaks[0])
    b_norm = norm_of(problem.request.B, unit)
    return power_of_two(norm, -unit) / b_norm if b_norm else math.inf


def _scale_of_damp(problem: Problem) -> float:
    """The damping that makes the largest rows of A and of the penalty alike."""
    return _largest_row(problem, 0) / _largest_row(problem, 1)


def _largest_row(problem: Problem, operand: int) -> float:
    """Of A, which is operand 0, or of the penalty."""
    if (slices := problem.operands[operand]) is None:
        return 1.0
    given = problem.request.given_reg if operand else problem.request.A
    if given is not None and given.operator is not None:
        return power_of_two(given.operator.size * slices.row_scales.max() or 1, slices.unit)
    return power_of_two(slices.row_sizes(problem.team).max() or 1, slices.unit)


def exact_spectra(problem: Problem) -> Exact | None:
    """For a fit with no damping, penalty or bounds. None where LSQR finds them sooner."""
    options = problem.request.options
    is_limited = "maxiter" in options.named and options.method != "direct"
    if problem.operators or is_limited:
        return None
    found = short_spectrum(problem) if is_short_fit(problem) else None  # it transforms no record
    table, unit = found or (_by_an_svd(problem), problem.slices.unit)
    if table is None:
        return None
    values, counts, shares = np.column_stack([table, [0, 0, 0]])
    white = counts / (measured_entries(problem).mean() * problem.request.B.size or 1)
    white[-1] = max(1 - white.sum(), 0)
    return Exact(Spectrum(values, shares), Spectrum(values, white), unit)


def _by_an_svd(problem: Problem) -> np.ndarray | None:
    """As `singular_spectrum`, in the unit of the slices."""
    request, slices, costs = problem.request, problem.slices, Costs(problem)
    cheap = max(machine.UNNOTICED_NS, 2 * machine.EASY_SWEEPS * costs.sweep)  # two runs of LSQR
    if not request.differs_by_column:
        is_named = request.options.method == "direct" and not slices.is_sparse
        return singular_spectrum(problem) if is_named or svd_time(slices) <= cheap else None
    if machine.SVD_OVER_CHOLESKY * time_by_column(problem, costs.direct) > 10 * cheap:
        return None
    powers = (np.abs(request.B / np.float64(problem.peaks[0] or 1)) ** 2).sum(axis=(0, 2))
    powers, tables = powers / (powers.sum() or 1), []
    for columns, _, fit in separate_fits(problem):
        scale = power_of_two(1, fit.slices.unit - slices.unit)
        tables.append(singular_spectrum(fit) * [[scale], [1], [powers[columns].sum()]])
        powers[columns] = 0
    return np.column_stack([*tables, [0, 0, powers.sum()]])  # columns of B that no x can reach
