"""Carries out plans until an attempt is final, and makes the result of them."""

import numpy as np

from .._core import Team
from .._problem.plan import Attempt, Plan, Refused, judge
from .._problem.problem import Problem
from .._problem.recheck import rechecked, with_rest_of_b
from .._problem.request import Request
from .._result import History, Result
from .report import describe
from .stages import Plans, Tried

_AS_GOOD = 2  # an iterate within this factor of the least residual has amplified less noise


def carry_out(problem: Problem, plans: Plans) -> Result:
    request, monitor = problem.request, problem.monitor
    tried: Tried = ()
    story: list[Attempt | str] = []  # every attempt, or why it was refused
    epochs, plan = 0, next(plans)
    with monitor:
        while True:
            monitor.begin(plan.options)
            is_hidden = _hide_iterates(problem, plan, tried)
            story.append(attempt := _attempt(problem, plan))
            if isinstance(attempt, Attempt) and (attempt.is_final or not plan.short_way):
                epochs += attempt.outcome.epochs
                if (plan.is_direct and tried) or (is_hidden and not attempt.outcome.is_cut_short):
                    epochs += 1  # its x is shown as one last epoch
                    x = attempt.outcome.x.reshape(request.x_shape)
                    monitor.add_epoch(attempt.outcome.error_sq, x.copy)
                tried = (*tried, attempt)
                if attempt.is_final:
                    break
            try:
                plan = plans.send(tried)
            except StopIteration:
                break

    last, best = tried[-1], _best(problem, tried)
    status, message = describe(problem, story, best, last, epochs, has_moved_on=len(tried) > 1)
    monitor.amend(best.outcome.error_sq)
    return Result(
        x=best.outcome.x.reshape(request.x_shape),
        status=status,
        epochs=epochs,
        residual=best.residual,
        message=message,
        history=monitor.history(best.outcome.units.x),
        damp=problem.given_damp,
        method=best.outcome.method or best.plan.options.method,
        condition=last.outcome.condition,
        rank=last.outcome.rank,
        _doubt="accuracy" if best.meets_tolerance and not best.converged else None,
    )


def _hide_iterates(problem: Problem, plan: Plan, tried: Tried) -> bool:
    """Watchers keep seeing the last estimate while the iterates are none."""
    estimates = [attempt for attempt in tried if attempt.is_estimate]
    is_a_detour = problem.least_squares and (plan.is_hidden or plan.is_preconditioned)
    if not (is_a_detour and estimates) or plan.options.split:
        return False
    outcome = estimates[-1].outcome
    problem.monitor.hold(outcome.x.reshape(problem.request.x_shape), outcome.error_sq)
    return True


def _attempt(problem: Problem, plan: Plan) -> Attempt | str:
    """The attempt, or the reason that it could not be made."""
    try:
        is_raised = plan.in_double and np.finfo(problem.x_dtype).bits == 32
        outcome = plan.engine(problem.in_double if is_raised else problem, plan)
    except (Refused, MemoryError) as error:
        is_optional = plan.is_direct or plan.is_preconditioned or plan.short_way or plan.in_double
        is_named = problem.request.options.method == "direct" and not plan.short_way
        if is_named or not is_optional:
            raise
        cause = error.cause if isinstance(error, Refused) else "there was not enough memory"
        return f"{plan} could not be used, since {cause}"
    outcome = rechecked(problem, with_rest_of_b(problem, outcome))
    return judge(problem, plan, outcome)


def _best(problem: Problem, tried: Tried) -> Attempt:
    """The attempt whose x is returned."""
    if problem.least_squares:
        return next((attempt for attempt in reversed(tried) if attempt.is_estimate), tried[-1])
    if tried[-1].is_final:
        return tried[-1]
    return min(
        reversed(tried),
        key=lambda attempt: attempt.residual * (_AS_GOOD if attempt.plan.is_direct else 1),
    )


def result_of_zero(request: Request, damp: float | np.ndarray = 0.0) -> Result:
    """Where B has no columns, or every frequency has an infinite damping."""
    if request.B.size:
        request.scan(Team(1))
    rse = None if request.x_true is None else np.full(1, float(request.x_true.any()))
    history = History(np.zeros(1), rse, np.empty(0), np.empty(0))
    x, method = np.zeros(request.x_shape, request.dtype), request.options.method
    cause = "every damping is infinite" if request.B.size else "B has no columns"
    residual, method = float(request.B.any()), method.replace("auto", "direct")
    return Result(x, "converged", 0, residual, f"converged, since {cause}", history, damp, method)
