"""The plans of `lstsq`, where every x that is returned or shown must be an estimate.

LSQR's iterates are estimates. Sweeps and factorisations give one only at the minimiser, so they
serve only a call that asks for that.
"""

import math
from dataclasses import replace

from .._krylov.lsqr import lsqr
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._request.options import DEFAULT_MAXITER, Options, Patience
from .._support import machine
from .costs import Costs
from .short_ways import has_long_tubes, long_tubes, unplanned_short_way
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
    first = replace(with_choices(options), method="lsqr")
    if is_capped or not options.has_tolerance or (options.rse_tol is not None and not is_auto):
        return (yield Plan(lsqr, first))
    if problem.request.entry_shares is not None:  # no other engine takes them
        return (yield from lsqr_for(first, (), LONGEST_LSQR))

    tried: Tried = ()
    if has_long_tubes(problem) and not problem.may_stop_early:
        if options.callback is not None and not is_auto:
            tried = yield Plan(lsqr, replace(first, patience=LONG_TUBES_PATIENCE))
        if is_auto or "maxiter" not in options.named:
            if (short_way := long_tubes(problem)) is not None:
                yield short_way
            tried = yield plan_for(problem, replace(first, method="direct"))
    elif (
        is_auto
        and not has_long_tubes(problem)
        and (short_way := unplanned_short_way(problem)) is not None
    ):
        yield replace(short_way, stands_for_lsqr=problem.may_stop_early)

    costs = Costs(problem)
    if is_auto or (options.split and not problem.may_stop_early and costs.is_graded):
        tried = yield from _while_lsqr_wins(first, costs)
    elif not problem.may_stop_early:
        tried = yield Plan(lsqr, replace(first, patience=Patience(FIRST_LOOK, DEFAULT_MAXITER)))
    if problem.may_stop_early and not has_stalled(tried):
        tried = yield from _to_a_loose_tolerance(first, costs, tried)
    tried = yield from _to_the_minimiser(costs, tried)
    if has_stalled(tried):
        return tried
    return (yield from lsqr_for(first, tried, LONGEST_LSQR))  # the best estimate there is


def _while_lsqr_wins(first: Options, costs: Costs) -> Plans:
    """For as long as its rate promises to beat a factorisation, or sweeps where those may win."""
    steps = min(costs.affordable_sweeps, DEFAULT_MAXITER)
    is_auto = costs.problem.request.options.method == "auto"
    if is_auto and steps <= min(costs.likely_lsqr_steps, _STAGES * machine.TRIAL_SWEEPS):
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
            direct = replace(first, method="direct")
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
