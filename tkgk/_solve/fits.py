"""The plans of `lstsq` with no bounds or l1. Every x that is returned or shown is an estimate.

The iterates of plain LSQR are estimates. A preconditioner or a factorisation gives one only at the
minimiser, so they serve only a call that asks for that.
"""

import math
from dataclasses import replace
from typing import Any

from .._engines.constrained.short_support import is_short_fit, short_support_cg
from .._engines.direct.engine import direct
from .._engines.krylov.lsqr import lsqr
from .._engines.krylov.preconditioners import uneven_sizes
from .._problem.footprint import has_long_tubes
from .._problem.options import DEFAULT_MAXITER, Options, Patience
from .._problem.outcome import LEAST_NORM
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._support import machine
from .by_column import by_column, is_worth_separate_fits, time_by_column
from .costs import Costs
from .stages import (
    FIRST_GLANCE,
    FIRST_LOOK,
    LONG_TUBES_PATIENCE,
    LONGEST,
    UNNOTICED,
    Plans,
    Tried,
    epochs_left,
    factorisation_limit,
    has_stalled,
    with_choices,
)

_LONGEST_LSQR = 3 * LONGEST  # steps, which take as long as so many epochs of symmetric sweeps


def estimates(problem: Problem) -> Plans:
    options = problem.request.options
    is_auto = options.method == "auto"
    if (
        options.maxiter < DEFAULT_MAXITER
        or not options.has_tolerance
        or options.rse_tol is not None
    ):
        tried = yield _plain(problem, keeps_x0=True)
        if tried[-1].outcome.unverified == LEAST_NORM:
            tried = yield from _iterate(problem, tried, math.inf, is_hidden=True)
        return tried
    if problem.may_stop_early:
        return (yield from _to_a_loose_tolerance(problem))
    tried = ()
    if options.is_watched and not is_auto:
        is_long = has_long_tubes(problem.request)
        patience = LONG_TUBES_PATIENCE if is_long else Patience(FIRST_LOOK, DEFAULT_MAXITER)
        tried = yield _plain(problem, patience, keeps_x0=True, is_provisional=True)
    return (yield from _to_the_minimiser(problem, tried))


def _options(problem: Problem, method: str) -> Options:
    return with_choices(problem.request.options)._replace(method=method)


def _plain(problem: Problem, patience: Patience | None = None, **details: Any) -> Plan:
    """LSQR; or on a short support, the same iterates from the record's correlations."""
    is_short = is_short_fit(problem)
    options = _options(problem, "cg" if is_short else "lsqr")._replace(
        patience=patience or Patience()
    )
    return Plan(short_support_cg if is_short else lsqr, options, **details)


def _iterate(problem: Problem, tried: Tried, steps: float, **details: Any) -> Plans:
    """For as long as the rate calls for no more than so many steps. It resumes from an estimate."""
    steps = min(max(steps, 0), _LONGEST_LSQR)
    most = min(max(2 * steps, DEFAULT_MAXITER), _LONGEST_LSQR)
    maxiter = int(min(epochs_left(problem.request.options, tried), most))
    if tried and maxiter <= 0:
        return tried
    patience = Patience(int(min(max(2 * FIRST_GLANCE, steps / 4), DEFAULT_MAXITER)), steps)
    plan = _plain(problem, patience, **details)
    starts = [each.outcome.x for each in tried if each.can_be_resumed]
    return (
        yield replace(
            plan,
            options=plan.options._replace(maxiter=maxiter),
            resume_from=starts[-1] if starts else None,
        )
    )


def _factorisation(problem: Problem, costs: Costs) -> tuple[Plan, float]:
    """The plan that factorises, and its time: infinity where there can be none."""
    options = problem.request.options
    plan = Plan(
        by_column if problem.request.differs_by_column else direct, _options(problem, "direct")
    )
    if problem.operators or ("maxiter" in options.named and options.method != "auto"):
        return plan, math.inf
    if plan.engine is by_column:
        return plan, time_by_column(problem, costs.factorisation)
    return (
        plan,
        math.inf if costs.is_fill_unknown and costs.affordable_sweeps else costs.factorisation,
    )


def _to_the_minimiser(problem: Problem, tried: Tried) -> Plans:
    """Iterate if that is likely to win, then factorise, then iterate on."""
    options, (m, l, n), is_watched = problem.request.options, problem.request.A.shape, bool(tried)
    is_plain = not (
        problem.request.differs_by_column or problem.operators or "maxiter" in options.named
    )
    if is_plain and m * l * min(m, l) * n <= machine.SMALL_WORK:  # not worth finding the costs
        tried = yield Plan(direct, _options(problem, "direct"))
        return tried if _is_factorised(tried) else (yield from _iterate_on(problem, tried))
    if is_short_fit(problem):
        tried = yield _plain(problem, is_preconditioned=True)
    costs = Costs(problem)
    plan, time = _factorisation(problem, costs)
    if not (is_short_fit(problem) or _factorises_first(problem, costs, time)):
        steps = min((time - machine.ATTEMPT) / costs.sweep, DEFAULT_MAXITER)
        if costs.is_fill_unknown:
            steps = 2 * machine.EASY_SWEEPS
        if _is_helped(problem):
            tried = yield from _iterate(problem, tried, steps, is_preconditioned=True)
        elif is_watched and tried[-1].converged and tried[-1].outcome.epochs <= steps:
            return tried
        if not any(each.plan.is_preconditioned for each in tried):
            tried = yield from _iterate(problem, tried, steps, is_hidden=is_watched)
        if time == math.inf and plan.engine is direct and is_plain:
            time = costs.factorisation
        if time < math.inf and time > 2 * steps * costs.sweep and not has_stalled(tried):
            tried = yield from _iterate_on(problem, tried, time / costs.sweep)
    limit = factorisation_limit(costs, tried)
    if (
        time <= limit
        and plan.engine is direct
        and costs.svd > max(machine.EASY_SWEEPS * costs.sweep, UNNOTICED)
    ):
        if not costs.lacks_structural_rank:
            tried = yield replace(plan, needs_full_rank=True)
        if _is_factorised(tried):
            return tried
        time = costs.svd
        if time <= limit and not has_stalled(tried):  # a lack of rank does not slow LSQR down
            tried = yield from _iterate_on(problem, tried, time / costs.sweep)
    if time <= limit:
        tried = yield plan
    return tried if _is_factorised(tried) else (yield from _iterate_on(problem, tried))


def _is_factorised(tried: Tried) -> bool:
    return bool(tried) and tried[-1].plan.is_direct


def _is_helped(problem: Problem) -> bool:
    """Whether a preconditioner is likely to help, and can keep the minimiser of least norm."""
    if problem.operators:
        return False
    if problem.request.constraints is not None:
        return bool(problem.given_damp) and problem.relative_damp > problem.slight_damp
    return any(sizes is not None for sizes in uneven_sizes(problem))


def _iterate_on(problem: Problem, tried: Tried, steps: float = math.inf) -> Plans:
    """On a support, a preconditioner now comes in even if it leads to another of the minimisers."""
    is_hidden = any(each.plan.is_provisional for each in tried)
    has_worked = any(each.plan.is_preconditioned for each in tried)
    is_preconditioned = has_worked or (
        problem.request.constraints is not None and not problem.operators
    )
    if has_stalled(tried) and not tried[-1].plan.is_provisional and has_worked == is_preconditioned:
        return tried
    return (
        yield from _iterate(
            problem, tried, steps, is_preconditioned=is_preconditioned, is_hidden=is_hidden
        )
    )


def _factorises_first(problem: Problem, costs: Costs, time: float) -> bool:
    """Unless LSQR is likely to be clearly faster, or a trial of its rate costs little."""
    if time == math.inf:
        return False
    steps = min(costs.likely_lsqr_steps, machine.EASY_SWEEPS / 2)
    if problem.least_damped is not problem:
        steps += machine.STACKING_SWEEPS
    if time - machine.ATTEMPT <= machine.LSQR_MARGIN * steps * costs.sweep or costs.has_factors:
        return True
    if problem.request.differs_by_column:
        return is_worth_separate_fits(problem, time)
    return (costs.hides_a_column or problem.light_share < 1) and time <= factorisation_limit(
        costs, ()
    )


def _to_a_loose_tolerance(problem: Problem) -> Plans:
    """Such a tolerance may be an early stop, short of the noise that the minimiser holds."""
    tried: Tried = ()
    options = problem.request.options
    if options.method == "auto" and not (problem.request.differs_by_column or problem.operators):
        costs = Costs(problem)
        if costs.affordable_sweeps > min(costs.likely_lsqr_steps, 2 * machine.TRIAL_SWEEPS):
            tried = yield from _iterate(problem, (), costs.affordable_sweeps, keeps_x0=True)
        is_affordable = costs.factorisation <= factorisation_limit(costs, tried)
        if is_affordable and not costs.lacks_structural_rank:
            is_svd_costly = costs.svd > machine.EASY_SWEEPS * costs.sweep
            tried = yield Plan(
                direct,
                _options(problem, "direct"),
                needs_full_rank=is_svd_costly,
                stands_for_lsqr=True,
            )
    if not has_stalled(tried):
        tried = yield from _iterate(problem, tried, LONGEST, keeps_x0=True)
    return (yield from _to_the_minimiser(problem, tried))
