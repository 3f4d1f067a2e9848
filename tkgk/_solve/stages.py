"""The stages that the planners share.

A planner yields plans, and is sent the attempts so far after each that is not final.
"""

import math
from collections.abc import Generator
from typing import Any

from .._core import Status
from .._engines.direct.engine import direct
from .._engines.krylov.lsqr import lsqr
from .._kaczmarz.kaczmarz import kaczmarz
from .._kaczmarz.lstsq import column_lstsq, row_lstsq
from .._problem.options import DEFAULT_MAXITER, Options, Patience
from .._problem.plan import Attempt, Plan
from .._problem.problem import Problem
from .._support import machine
from .costs import Costs

Tried = tuple[Attempt, ...]  # without the plans that were refused, or were short ways
Plans = Generator[Plan, Tried, Tried]

FIRST_LOOK = 250  # epochs before the plain call judges its rate, which often picks up late
LONG_TUBES_PATIENCE = Patience(16, 50)  # the same where an epoch costs a whole factorisation
FIRST_GLANCE = 4  # the same for "auto"
LONGEST = 10 * DEFAULT_MAXITER  # epochs of an iteration, where nothing else is left
REASONABLE = 60e9  # nanoseconds that a factorisation may take, or else as long as LONGEST epochs
_AFTER_A_STALL = 1e9  # the same, or as long as the default epochs, just to confirm a stall
UNNOTICED = 5e7  # the same, or as long as the epochs of a named maxiter


def plan_for(problem: Problem, options: Options, **details: Any) -> Plan:
    """A plan with the engine that serves the method of these options."""
    if options.method == "direct":
        engine = direct
    elif options.method == "lsqr":
        engine = lsqr
    elif not problem.least_squares:
        engine = kaczmarz
    else:
        m, l, _ = problem.slices.shape
        engine = row_lstsq if m < l and not problem.is_null_space_hidden else column_lstsq
    return Plan(engine, options, **details)


def with_choices(options: Options, **choices: Any) -> Options:
    """GS-TKGK, with these choices for the options that the caller has left free."""
    if options.method == "auto":
        choices["split"] = not options.is_watched
    free = {name: value for name, value in choices.items() if name not in options.named}
    return options._replace(method="gs-tkgk", **free)


def epochs_left(options: Options, tried: Tried) -> float:
    """All attempts share a maxiter that is named."""
    return options.spare_epochs - sum(attempt.outcome.epochs for attempt in tried)


def iterate(stronger: Options, costs: Costs, tried: Tried, time: float, least: int = 0) -> Plans:
    """Go on by the strongest iteration, if that may finish within `time`.

    That is symmetric sweeps, which are conjugate gradients.
    """
    epochs = min(max((time - machine.ATTEMPT) / (2 * costs.sweep), least), LONGEST)
    if not least and epochs <= machine.EASY_SWEEPS / 2:
        return tried
    left = epochs_left(stronger, tried)
    if (tried and left <= 0) or (time == math.inf and _has_tried(tried, "gs-tkgk", epochs)):
        return tried
    patience = Patience(max(least, int(epochs / 4)), epochs)
    options = stronger._replace(maxiter=int(min(left, 2 * epochs, LONGEST)), patience=patience)
    resume_from = tried[-1].outcome.x if tried else None
    return (yield plan_for(costs.problem, options, resume_from=resume_from))


def _has_tried(tried: Tried, method: str, horizon: float) -> bool:
    """Whether that method has been given up with as much patience."""
    return any(
        attempt.plan.options.method == method
        and horizon <= attempt.plan.options.patience.horizon < math.inf
        for attempt in tried
    )


def factorisation_limit(costs: Costs, tried: Tried) -> float:
    """The time that a factorisation may take."""
    options = costs.problem.request.options
    limit = max(REASONABLE, 2 * LONGEST * costs.sweep)
    if has_stalled(tried):
        limit = max(_AFTER_A_STALL, DEFAULT_MAXITER * costs.sweep)
    return min(limit, max(UNNOTICED, options.spare_epochs * costs.sweep))


def factorise(stronger: Options, costs: Costs, tried: Tried, on_some_rows: bool = False) -> Plans:
    """Factorise if that is reasonable. If it is not, or does not serve, sweep on."""
    limit, factors = factorisation_limit(costs, tried), stronger._replace(method="direct")
    if costs.factorisation <= limit:
        if on_some_rows:
            yield Plan(direct, factors, "LU on some rows", on_some_rows=True, needs_full_rank=True)
        if costs.svd > machine.EASY_SWEEPS * costs.sweep:
            if not costs.lacks_structural_rank:
                tried = yield plan_for(costs.problem, factors, needs_full_rank=True)
            if tried and tried[-1].plan.is_direct:
                return tried
            if not has_stalled(tried):  # a lack of rank does not slow sweeps down
                time = costs.svd if costs.svd <= limit else math.inf
                tried = yield from iterate(stronger, costs, tried, time)
        if costs.svd <= limit:
            tried = yield plan_for(costs.problem, factors)
    if has_stalled(tried):
        return tried
    return (yield from iterate(stronger, costs, tried, math.inf))


def has_stalled(tried: Tried) -> bool:
    return bool(tried) and tried[-1].outcome.status == Status.STALLED
