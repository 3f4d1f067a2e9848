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
from .stages import (
    FIRST_LOOK,
    LONGEST,
    Plans,
    Tried,
    epochs_left,
    factorisation_limit,
    factorise,
    has_stalled,
    plan_for,
    symmetric_sweeps,
    with_choices,
)

_STAGES = 2  # of the sweeps of least squares, which share its time
_LSQR_GLANCE = 8  # steps before "auto" judges their rate: the work of FIRST_GLANCE symmetric epochs


def estimates(problem: Problem) -> Plans:
    options = problem.request.options
    is_auto, is_capped = options.method == "auto", options.maxiter < DEFAULT_MAXITER
    first = replace(with_choices(options), method="lsqr")
    if is_capped or not options.has_tolerance or (options.rse_tol is not None and not is_auto):
        return (yield Plan(lsqr, first))
    if problem.request.entry_shares is not None:  # no other engine takes them
        return (yield _long_lsqr(first, ()))
    costs = Costs(problem)
    if problem.may_stop_early:
        tried = yield from _to_a_loose_tolerance(first, costs)
    elif is_auto or options.split:
        tried = yield from _while_it_wins(first, costs)
    else:
        tried = yield Plan(lsqr, replace(first, patience=Patience(FIRST_LOOK, DEFAULT_MAXITER)))
    tried = yield from _to_the_minimiser(costs, tried)
    if not problem.may_stop_early and not has_stalled(tried):
        # Nothing has finished, and LSQR was given up early in favour of the others.
        longest = _long_lsqr(first, tried)
        if longest.options.maxiter > 0:
            return (yield longest)
    return tried


def _to_a_loose_tolerance(first: Options, costs: Costs) -> Plans:
    """Such a tolerance may be an early stop, short of the noise that the minimiser holds."""
    problem = costs.problem
    tried: Tried = ()
    if problem.request.options.method == "auto" and costs.factorisation < math.inf:
        steps = costs.affordable_sweeps
        if steps > min(costs.likely_lsqr_steps, 2 * machine.TRIAL_SWEEPS):
            patience = Patience(max(_LSQR_GLANCE, int(min(steps / 4, FIRST_LOOK))), steps)
            tried = yield Plan(lsqr, replace(first, patience=patience))
        if (
            costs.factorisation <= factorisation_limit(costs, tried)
            and not costs.lacks_structural_rank
        ):
            direct = replace(first, method="direct")
            is_svd_costly = costs.svd > machine.EASY_SWEEPS * costs.sweep
            tried = yield plan_for(
                problem, direct, needs_full_rank=is_svd_costly, stands_for_lsqr=True
            )
    if has_stalled(tried):
        return tried
    return (yield _long_lsqr(first, tried))


def _long_lsqr(first: Options, tried: Tried) -> Plan:
    patience = Patience(DEFAULT_MAXITER, LONGEST)
    longest = replace(first, maxiter=epochs_left(first, tried), patience=patience)
    starts = [attempt.outcome.x for attempt in tried if attempt.is_estimate]
    return Plan(lsqr, longest, resume_from=starts[-1] if starts else None)


def _while_it_wins(first: Options, costs: Costs) -> Plans:
    """LSQR, for as long as its rate promises to beat sweeps and a factorisation."""
    steps = min(costs.affordable_sweeps, _STAGES * machine.EASY_SWEEPS)
    is_auto = costs.problem.request.options.method == "auto"
    if is_auto and steps <= min(costs.likely_lsqr_steps, 2 * machine.TRIAL_SWEEPS):
        return ()
    return (yield Plan(lsqr, replace(first, patience=Patience(_LSQR_GLANCE, max(steps, 0)))))


def _to_the_minimiser(costs: Costs, tried: Tried) -> Plans:
    options = costs.problem.request.options
    stronger = with_choices(options, symmetric=True, tau=2)
    if "maxiter" in options.named and options.method != "auto":  # which rules out a factorisation
        return (yield from symmetric_sweeps(stronger, costs, tried, math.inf))
    if not has_stalled(tried):
        tried = yield from symmetric_sweeps(stronger, costs, tried, costs.factorisation / _STAGES)
    return (yield from factorise(stronger, costs, tried, []))
