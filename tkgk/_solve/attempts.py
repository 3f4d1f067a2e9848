"""Carries out the steps of a plan until an attempt is final, and makes the result of them."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._core import Team
from .._engines.constrained.optimality import outcome_at
from .._problem.problem import Problem
from .._problem.request import Request
from .._problem.step import Attempt, Outcome, Refused, Step, Tried, judge
from .._result import History, Result
from .._support.resources import kernels_for
from .._support.scaling import norm_of, power_of_two, row_blocks
from .._tensor.matrices import to_matrices
from .._tensor.transforms.transform import spectrum_of
from .report import describe

_AS_GOOD = 2  # an iterate within this factor of the least residual has amplified less noise
_DOUBTFUL = 0.2  # a tolerance this far below the bound on rounding is within its typical size


def carry_out(problem: Problem, plan: Iterable[Step]) -> Result:
    request, monitor = problem.request, problem.monitor
    tried: Tried = ()
    story: list[Attempt | str] = []  # every attempt, or why it was refused
    epochs = 0
    try:
        for step in plan:
            if tried:
                step = _following(problem, step, tried)
                if not step.when(tried) or _is_futile(step, tried):
                    continue
            if monitor.progress:
                shown = monitor.epochs if monitor.has_epochs else None
                monitor.progress.begin(step.options, shown, request.B.shape[1])
            monitor.held = None
            is_hidden = bool(tried) and _hide_iterates(problem, step, tried)
            attempt = _attempt(problem, step)
            if not (isinstance(attempt, str) and attempt in story):
                story.append(attempt)
            if isinstance(attempt, str) or (step.on_some_rows and not attempt.is_final):
                continue
            epochs += attempt.outcome.epochs
            is_unseen = step.is_direct or attempt.outcome.steps
            if (is_unseen and tried) or (is_hidden and not attempt.outcome.is_cut_short):
                epochs += 1  # its x is shown as one last epoch
                x = attempt.outcome.x.reshape(request.x_shape)
                monitor.add_epoch(attempt.rse, x.copy)
            tried = (*tried, attempt)
            if attempt.is_final:
                break
    finally:
        if monitor.progress:
            monitor.progress.close()

    last, best = tried[-1], tried[0] if len(tried) == 1 else _best(problem, tried)
    status, message = describe(problem, story, best, tried, epochs)
    monitor.amend(best.rse)
    logged = next((attempt for attempt in tried if not attempt.step.is_direct), best)
    return Result(
        x=best.outcome.x.reshape(request.x_shape),
        status=status,
        epochs=epochs,
        residual=best.residual,
        message=message,
        history=monitor.history(logged.outcome.units.x),
        damp=problem.given_damp if request.given_damps is None else request.given_damps,
        method=best.outcome.method or best.step.options.method,
        condition=last.outcome.condition,
        rank=last.outcome.rank,
        _doubt="accuracy" if best.meets_tolerance and not best.converged else None,
    )


def _following(problem: Problem, step: Step, tried: Tried) -> Step:
    """With its start, and with what is left of a maxiter that all attempts share."""
    asked, options = problem.request.options, step.options
    is_shared = "maxiter" in asked.named or not asked.has_tolerance
    if is_shared and not step.is_direct:
        left = asked.maxiter - sum(attempt.outcome.epochs for attempt in tried)
        options = options._replace(maxiter=min(options.maxiter, left))
    starts = [attempt.outcome.x for attempt in tried if step.resumes and attempt.can_be_resumed]
    return replace(step, options=options, resume_from=starts[-1] if starts else None)


def _is_futile(step: Step, tried: Tried) -> bool:
    """Whether it has no epochs left, or its like has been given up with as much patience."""
    return (step.options.maxiter <= 0 and not step.is_direct) or any(
        earlier.engine is step.engine
        and not earlier.is_provisional
        and earlier.options.symmetric >= step.options.symmetric
        and earlier.is_preconditioned >= step.is_preconditioned
        and step.options.patience.horizon <= earlier.options.patience.horizon < math.inf
        for earlier in (attempt.step for attempt in tried)
    )


def _hide_iterates(problem: Problem, step: Step, tried: Tried) -> bool:
    """Watchers keep seeing the last estimate while the iterates are none."""
    estimates = [attempt for attempt in tried if attempt.is_estimate]
    is_a_detour = problem.least_squares and (step.is_hidden or step.is_preconditioned)
    if not (is_a_detour and estimates) or step.options.split:
        return False
    last = estimates[-1]
    problem.monitor.held = last.outcome.x.reshape(problem.request.x_shape), last.rse
    return True


def _attempt(problem: Problem, step: Step) -> Attempt | str:
    """The attempt, or the reason that it could not be made."""
    try:
        is_raised = step.in_double and problem.is_single
        outcome = step.engine(problem.in_double if is_raised else problem, step)
    except (Refused, MemoryError) as error:
        is_optional = step.is_direct or step.is_preconditioned or step.in_double
        if problem.request.options.method == "direct" or not is_optional:
            raise
        cause = error.cause if isinstance(error, Refused) else "there was not enough memory"
        return f"{step.name} could not be used, since {cause}"
    if outcome.rounding_sq:
        outcome = _rechecked(problem, step, outcome)
    if problem.request.A.transform.band is not None:
        outcome = _with_rest_of_b(problem, outcome)
    return judge(problem, step, outcome)


def _best(problem: Problem, tried: Tried) -> Attempt:
    """The attempt whose x is returned."""
    if problem.least_squares:
        return next((attempt for attempt in reversed(tried) if attempt.is_estimate), tried[-1])
    if tried[-1].is_final:
        return tried[-1]
    return min(
        reversed(tried),
        key=lambda attempt: attempt.residual * (_AS_GOOD if attempt.step.is_direct else 1),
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


def _rechecked(problem: Problem, step: Step, outcome: Outcome) -> Outcome:
    """Measured again, in double precision, if the tolerance is near the rounding of a product.

    That is eps ||A|| ||x||. There the rule can seem to hold by luck, or to fail.
    """
    units, rounding = outcome.units, math.sqrt(outcome.rounding_sq)
    tolerance = problem.rule.tolerance(outcome.reference_sq, units)
    margin = rounding if problem.is_single and tolerance else tolerance
    is_doubtful = tolerance < _DOUBTFUL * rounding and math.sqrt(outcome.criterion_sq) <= margin
    if not is_doubtful or problem.operators:
        return outcome
    wider = copy.copy(problem.in_double if problem.is_single else problem)
    wider.reserved_bytes = 0  # a measurement needs far less memory than a solve
    new = outcome_at(wider, step, outcome.x)
    return replace(
        outcome,
        residual_sq=power_of_two(new.residual_sq, 2 * (new.units.residual - units.residual)),
        criterion_sq=power_of_two(new.criterion_sq, 2 * (new.units.criterion - units.criterion)),
    )


def _with_rest_of_b(problem: Problem, outcome: Outcome) -> Outcome:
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
