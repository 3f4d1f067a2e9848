"""The plans of `lstsq`, where every x that is returned or shown must be an estimate.

LSQR's iterates are estimates. Sweeps and factorisations give one only at the minimiser, so they
serve only a call that asks for that.
"""

import math

from .._direct.engine import direct
from .._krylov.lsqr import lsqr
from .._problem.footprint import has_long_tubes
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._request.options import DEFAULT_MAXITER, Options, Patience
from .._support import machine
from .costs import Costs
from .stages import (
    FIRST_LOOK,
    LONG_TUBES_PATIENCE,
    LONGEST,
    LONGEST_LSQR,
    Plans,
    Tried,
    factorisation_limit,
    factorise,
    has_stalled,
    iterate,
    lsqr_for,
    plan_for,
    with_choices,
)

_STAGES = 2  # of the sweeps of least squares, which share its time


def estimates(problem: Problem) -> Plans:
    options = problem.request.options
    is_auto, is_capped = options.method == "auto", options.maxiter < DEFAULT_MAXITER
    first = with_choices(options)._replace(method="lsqr")
    if is_capped or not options.has_tolerance or (options.rse_tol is not None and not is_auto):
        return (yield Plan(lsqr, first))
    if problem.request.entry_shares is not None:  # no other engine takes them
        return (yield from lsqr_for(first, (), LONGEST_LSQR))

    if _is_small(problem) and not (
        problem.may_stop_early or options.is_watched or "maxiter" in options.named
    ):
        tried = yield Plan(direct, first._replace(method="direct"))
        return tried if tried else (yield from lsqr_for(first, tried, LONGEST_LSQR))
    tried = ()
    costs, may_factorise = Costs(problem), is_auto or "maxiter" not in options.named
    patience = Patience(FIRST_LOOK, DEFAULT_MAXITER)
    if may_factorise and not problem.may_stop_early and _factorises_first(costs):
        if options.is_watched and not is_auto:
            patience = LONG_TUBES_PATIENCE if has_long_tubes(problem.request) else patience
            tried = yield Plan(lsqr, first._replace(patience=patience), is_provisional=True)
        stronger = with_choices(options, symmetric=True, tau=2)
        tried = yield from factorise(stronger, costs, tried)
        return tried if has_stalled(tried) else (yield from lsqr_for(first, tried, LONGEST_LSQR))
    if is_auto or (may_factorise and not (problem.may_stop_early or options.is_watched)):
        tried = yield from _while_lsqr_wins(first, costs)
    elif not problem.may_stop_early:
        tried = yield Plan(lsqr, first._replace(patience=patience))
    if problem.may_stop_early and not has_stalled(tried):
        tried = yield from _to_a_loose_tolerance(first, costs, tried)
    tried = yield from _to_the_minimiser(costs, tried)
    if has_stalled(tried):
        return tried
    return (yield from lsqr_for(first, tried, LONGEST_LSQR))  # the best estimate there is


def _is_small(problem: Problem) -> bool:
    """Then no iteration is much faster than even an SVD, and the costs are not worth finding."""
    m, l, n = problem.request.A.shape
    return m * l * min(m, l) * n <= machine.SMALL_WORK


def _factorises_first(costs: Costs) -> bool:
    """Unless LSQR is likely to be clearly faster, or a trial of its rate costs little."""
    steps = min(costs.likely_lsqr_steps, machine.EASY_SWEEPS / 2)
    if costs.problem.least_damped is not costs.problem:
        steps += machine.STACKING_SWEEPS
    if costs.affordable_sweeps <= machine.LSQR_MARGIN * steps:
        return True
    return costs.hides_a_column and costs.factorisation <= factorisation_limit(costs, ())


def _while_lsqr_wins(first: Options, costs: Costs) -> Plans:
    """For as long as its rate promises to beat a factorisation, or sweeps where those may win."""
    steps = min(costs.affordable_sweeps, DEFAULT_MAXITER)
    if steps <= min(costs.likely_lsqr_steps, _STAGES * machine.TRIAL_SWEEPS):
        return ()
    if costs.is_fill_unknown or (not costs.problem.may_stop_early and costs.is_graded):
        steps = min(steps, _STAGES * machine.EASY_SWEEPS)
    return (yield from lsqr_for(first, (), steps))


def _to_a_loose_tolerance(first: Options, costs: Costs, tried: Tried) -> Plans:
    """Such a tolerance may be an early stop, short of the noise that the minimiser holds."""
    problem = costs.problem
    if problem.request.options.method == "auto":
        if tried:
            tried = yield from lsqr_for(
                first, tried, min(costs.factorisation / costs.sweep, LONGEST_LSQR)
            )
        is_affordable = costs.factorisation <= factorisation_limit(costs, tried)
        if is_affordable and not costs.lacks_structural_rank:
            direct = first._replace(method="direct")
            is_svd_costly = costs.svd > machine.EASY_SWEEPS * costs.sweep
            tried = yield plan_for(
                problem, direct, needs_full_rank=is_svd_costly, stands_for_lsqr=True
            )
    if has_stalled(tried):
        return tried
    return (yield from lsqr_for(first, tried, LONGEST))


def _to_the_minimiser(costs: Costs, tried: Tried) -> Plans:
    options = costs.problem.request.options
    stronger = with_choices(options, symmetric=True, tau=2)
    if "maxiter" in options.named and options.method != "auto":  # which rules out a factorisation
        return (yield from iterate(stronger, costs, tried, math.inf))
    if not has_stalled(tried):
        tried = yield from iterate(stronger, costs, tried, costs.factorisation / _STAGES)
    return (yield from factorise(stronger, costs, tried))
