"""The stages that the planners share.

A planner yields plans, and is sent the attempts so far after each that is not final.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Status
from .._direct.engines import direct_lstsq, direct_row_subset, direct_solve
from .._krylov.lsqr import lsqr
from .._problem.plan import Attempt, Plan
from .._problem.problem import Problem
from .._request.options import DEFAULT_MAXITER, SWEEP_OPTIONS, Options, Patience
from .._support import machine
from .._sweeps.column_lstsq import column_lstsq
from .._sweeps.kaczmarz import kaczmarz
from .._sweeps.row_lstsq import row_lstsq
from .costs import Costs

Tried = tuple[Attempt, ...]  # without the plans that were refused, or were short ways
Plans = Generator[Plan, Tried, Tried]

# A call that names one of these gets exactly what it asked for.
BINDING = SWEEP_OPTIONS | {"method", "maxiter", "rse_tol"}
FIRST_LOOK = 250  # epochs before the plain call judges its rate, which often picks up late
FIRST_GLANCE = 4  # the same for "auto"
LONGEST = 10 * DEFAULT_MAXITER  # epochs of an iteration, where nothing else is left
REASONABLE = 60e9  # nanoseconds that a factorisation may take, or else as long as LONGEST epochs
_AFTER_A_STALL = 1e9  # the same, or as long as the default epochs, just to confirm a stall
_UNNOTICED = 5e7  # the same, or as long as the epochs of a named maxiter


def only(plan: Plan) -> Plans:
    return (yield plan)


def plan_for(problem: Problem, options: Options, **details: Any) -> Plan:
    """A plan with the engine that serves the method of these options."""
    if options.method == "direct":
        engine = direct_lstsq if problem.least_squares else direct_solve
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
    return replace(options, method="gs-tkgk", **free)


def epochs_left(options: Options, tried: Tried) -> int:
    """For one more iteration. All attempts share a maxiter that is named."""
    if "maxiter" not in options.named:
        return LONGEST
    return options.maxiter - sum(attempt.outcome.epochs for attempt in tried)


def symmetric_sweeps(
    stronger: Options, costs: Costs, tried: Tried, time: float, least: int = 0
) -> Plans:
    """They are conjugate gradients. They are tried if they may finish within `time`."""
    epochs = min(max((time - machine.ATTEMPT) / (2 * costs.sweep), least), LONGEST)
    left = epochs_left(stronger, tried)
    if (not least and epochs <= machine.EASY_SWEEPS / 2) or (tried and left <= 0):
        return tried
    patience = Patience(max(least, int(epochs / 4)), epochs)
    options = replace(stronger, maxiter=int(min(left, 2 * epochs)), patience=patience)
    if costs.least_squares and not tried and not costs.problem.request.options.names_a_way:
        # LSQR may do as well, and it leaves an estimate to show while sweeps have none.
        hurried = Patience(2 * FIRST_GLANCE, min(epochs, machine.EASY_SWEEPS))
        tried = yield Plan(lsqr, replace(options, method="lsqr", patience=hurried))
    resume_from = tried[-1].outcome.x if tried else None
    return (yield plan_for(costs.problem, options, resume_from=resume_from))


def factorisation_limit(costs: Costs, tried: Tried) -> float:
    """The time that a factorisation may take."""
    options = costs.problem.request.options
    limit = max(REASONABLE, 2 * LONGEST * costs.sweep)
    if has_stalled(tried):
        limit = max(_AFTER_A_STALL, DEFAULT_MAXITER * costs.sweep)
    return min(limit, max(_UNNOTICED, options.spare_epochs * costs.sweep))


def factorise(stronger: Options, costs: Costs, tried: Tried, row_subsets: list[np.dtype]) -> Plans:
    """Factorise if that is reasonable. If it is not, or does not serve, sweep on."""
    limit, direct = factorisation_limit(costs, tried), replace(stronger, method="direct")
    if costs.factorisation <= limit:
        for precision in row_subsets:
            name = f"LU on some rows in {precision}"
            yield Plan(direct_row_subset, direct, name, precision=precision)
        if costs.svd > machine.EASY_SWEEPS * costs.sweep:
            if not costs.lacks_structural_rank:
                tried = yield plan_for(costs.problem, direct, needs_full_rank=True)
            if tried and tried[-1].plan.is_direct:
                return tried
            if not has_stalled(tried):  # a lack of rank does not slow sweeps down
                time = costs.svd if costs.svd <= limit else math.inf
                tried = yield from symmetric_sweeps(stronger, costs, tried, time)
        if costs.svd <= limit:
            tried = yield plan_for(costs.problem, direct)
    had_every_epoch = any(
        attempt.plan.options.maxiter >= LONGEST for attempt in tried if attempt.plan.options.sweeps
    )
    if has_stalled(tried) or had_every_epoch:
        return tried
    return (yield from symmetric_sweeps(stronger, costs, tried, math.inf))


def has_stalled(tried: Tried) -> bool:
    return bool(tried) and tried[-1].outcome.status == Status.STALLED
