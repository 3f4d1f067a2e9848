"""Which plans a call tries, in turn.

Each function here yields plans, and is sent the attempts so far after each that is not final.
A wrong guess costs only time, since every attempt is judged by the true residual of its x.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from .._constrained.bregman_kaczmarz import bregman_kaczmarz
from .._constrained.fista_newton import fista_newton
from .._core import Status
from .._direct.engines import direct_lstsq, direct_row_subset, direct_solve
from .._krylov.lsqr import lsqr
from .._problem.plan import Attempt, Plan
from .._problem.problem import Problem
from .._request.options import DEFAULT_MAXITER, DESCENT, Options, Patience
from .._support import machine
from .._sweeps.column_lstsq import column_lstsq
from .._sweeps.in_single import kaczmarz_in_single
from .._sweeps.kaczmarz import kaczmarz
from .._sweeps.row_lstsq import row_lstsq
from .costs import Costs
from .short_ways import unplanned_short_way

Tried = tuple[Attempt, ...]  # without the plans that were refused, or were short ways
Plans = Generator[Plan, Tried, Tried]

# A call that names one of these gets exactly what it asked for.
_BINDING = {"method", "strategy", "tau", "symmetric", "block_size", "maxiter", "rse_tol"}
_FIRST_LOOK = 250  # epochs before the plain call judges its rate, which often picks up late
_FIRST_GLANCE = 4  # the same for "auto"
_LONGEST = 10 * DEFAULT_MAXITER  # epochs of the stronger iteration, where nothing else is left
_LEAST_TRIAL = 24  # epochs that the stronger iteration gets in the fallback, whatever else there is
_REASONABLE = 60e9  # nanoseconds that a factorisation may take, or else as long as _LONGEST epochs
_AFTER_A_STALL = 1e9  # the same, or as long as the default epochs, just to confirm a stall


def plans(problem: Problem) -> Plans:
    options = problem.request.options
    if problem.request.constraints is not None:
        return _constrained_fit(problem) if problem.least_squares else _constrained_system(problem)
    if options.method == "auto":
        return _fastest(problem)
    if options.named & _BINDING or not options.has_tolerance:
        return only(_plan(problem, options))
    return _fallback(problem)


def only(plan: Plan) -> Plans:
    return (yield plan)


def _plan(problem: Problem, options: Options, **details: Any) -> Plan:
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


def _fallback(problem: Problem) -> Plans:
    """The paper's method, and more only if that will not finish."""
    options, patience = problem.request.options, Patience()
    if options.default_tolerance:  # a given one may be an early stop, and gets all of its epochs
        stages = 2 if problem.least_squares and not problem.damp else 1  # which share the epochs
        patience = Patience(_FIRST_LOOK, DEFAULT_MAXITER / stages)
    tried = yield _plan(problem, replace(options, patience=patience))
    costs, stronger = Costs(problem), replace(options, symmetric=True, tau=2, maxiter=_LONGEST)
    if not problem.least_squares and not _has_stalled(tried):  # lstsq has swept symmetrically
        tried = yield from _symmetric(stronger, costs, tried, costs.factorisation, _LEAST_TRIAL)
    return (yield from _factorise(stronger, costs, tried, []))


def _fastest(problem: Problem) -> Plans:
    """Sweep for as long as the rate promises to beat a factorisation."""
    tried: Tried = ()
    if (short_way := unplanned_short_way(problem)) is not None:
        yield short_way
    options, costs, (m, l, _) = problem.request.options, Costs(problem), problem.slices.shape
    # The rows of a mesh are best in their own order. Elsewhere neighbours may be much alike.
    is_mesh = problem.slices.is_sparse and max(m, l) < machine.MESH_ASPECT * min(m, l)

    def chosen(**choices: Any) -> Options:
        choices |= {"split": not options.is_watched}
        free = {name: value for name, value in choices.items() if name not in options.named}
        return replace(options, method="gs-tkgk", **free)

    tolerance = min(max(options.rtol, problem.rule.eps), 0.1)
    stages = 2 if problem.least_squares else 1
    affordable = math.inf
    if not costs.is_fill_unknown:
        affordable = (costs.fastest_factorisation - machine.ATTEMPT) / costs.sweep
    if affordable > min(costs.likely_sweeps(tolerance), stages**2 * machine.TRIAL_SWEEPS):
        symmetric = is_mesh or problem.least_squares
        first = chosen(symmetric=symmetric, tau=2 if symmetric else 3, strategy="is")
        epochs = min(affordable / stages, machine.EASY_SWEEPS) / (2 if first.symmetric else 1)
        first = replace(first, patience=Patience(_FIRST_GLANCE, epochs))
        is_free = first.split and options.has_tolerance and "maxiter" not in options.named
        if is_free and costs.repays_single(tolerance):
            yield Plan(kaczmarz_in_single, first, "sweeps in single precision")
        tried = yield _plan(problem, first)

    stronger = chosen(symmetric=True, tau=2, strategy="is" if is_mesh else "so", maxiter=_LONGEST)
    if not _has_stalled(tried):
        # Where sweeps have been slow, some of the rows may well be too ill-conditioned.
        time = costs.factorisation if tried else costs.fastest_factorisation
        tried = yield from _symmetric(stronger, costs, tried, time / stages)
    return (yield from _factorise(stronger, costs, tried, costs.row_subsets()))


def _symmetric(stronger: Options, costs: Costs, tried: Tried, time: float, least: int = 0) -> Plans:
    """Symmetric sweeps, which are conjugate gradients, if they may finish within `time`."""
    epochs = min(max((time - machine.ATTEMPT) / (2 * costs.sweep), least), _LONGEST)
    if not least and epochs <= machine.EASY_SWEEPS / 2:
        return tried
    left = stronger.maxiter
    if "maxiter" in stronger.named:
        left -= sum(attempt.outcome.epochs for attempt in tried)
    patience = Patience(max(least, int(epochs / 4)), epochs)
    options = replace(stronger, maxiter=int(min(left, 2 * epochs)), patience=patience)
    return (yield _plan(costs.problem, options, resume_from=tried[-1].outcome.x if tried else None))


def _factorise(stronger: Options, costs: Costs, tried: Tried, row_subsets: list[np.dtype]) -> Plans:
    """Factorise if that is reasonable. If it is not, or does not serve, sweep on."""
    limit = max(_REASONABLE, 2 * _LONGEST * costs.sweep)
    if _has_stalled(tried):
        limit = max(_AFTER_A_STALL, DEFAULT_MAXITER * costs.sweep)
    direct = replace(stronger, method="direct")
    if costs.factorisation <= limit:
        for precision in row_subsets:
            name = f"LU on some rows in {precision}"
            yield Plan(direct_row_subset, direct, name, precision=precision)
        if costs.svd > machine.EASY_SWEEPS * costs.sweep:
            tried = yield _plan(costs.problem, direct, needs_full_rank=True)
            if tried and tried[-1].plan.is_direct:
                return tried
            if not _has_stalled(tried):  # a lack of rank does not slow sweeps down
                tried = yield from _symmetric(stronger, costs, tried, costs.svd)
        if costs.svd <= limit:
            tried = yield _plan(costs.problem, direct)
    had_every_epoch = any(
        attempt.plan.options.maxiter >= _LONGEST for attempt in tried if not attempt.plan.is_direct
    )
    if _has_stalled(tried) or had_every_epoch:
        return tried
    return (yield from _symmetric(stronger, costs, tried, math.inf))


def _constrained_fit(problem: Problem) -> Plans:
    first, (_, l, n) = replace(problem.request.options, method=DESCENT), problem.request.A.shape
    if _is_bound(problem.request.options):
        return (yield Plan(fista_newton, first))
    longest = replace(first, maxiter=_LONGEST)
    if l * n > machine.HESSIAN_UNKNOWNS:
        tried = yield Plan(fista_newton, first)
        if _has_stalled(tried):
            return tried
        return (yield Plan(fista_newton, longest, resume_from=tried[-1].outcome.x))
    if _is_hurried(problem.request.options):
        first = replace(first, maxiter=_FIRST_LOOK + l * n)
    tried = yield Plan(fista_newton, first)
    direct = replace(longest, method="direct")
    return (yield Plan(fista_newton, direct, resume_from=tried[-1].outcome.x, by_column=True))


def _constrained_system(problem: Problem) -> Plans:
    first, (_, l, n) = replace(problem.request.options, method="gs-tkgk"), problem.request.A.shape
    if _is_bound(problem.request.options):
        return (yield Plan(bregman_kaczmarz, first))
    longest = replace(first, maxiter=_LONGEST)
    if _is_hurried(problem.request.options):
        first = replace(first, patience=Patience(_FIRST_LOOK, DEFAULT_MAXITER))
    tried = yield Plan(bregman_kaczmarz, first)
    if Costs(problem).factorisation <= _REASONABLE:
        direct, is_small = replace(longest, method="direct"), l * n <= machine.HESSIAN_UNKNOWNS
        tried = yield Plan(bregman_kaczmarz, direct, by_column=is_small)
    if _has_stalled(tried):
        return tried
    stronger = replace(longest, symmetric=True, patience=Patience(DEFAULT_MAXITER, _LONGEST))
    return (yield Plan(bregman_kaczmarz, stronger))


def _is_bound(options: Options) -> bool:
    """Whether a call with bounds or l1 gets a single attempt."""
    binding = {"maxiter"} if options.method == "auto" else _BINDING
    return bool(options.named & binding) or not options.has_tolerance


def _is_hurried(options: Options) -> bool:
    return options.method == "auto" or options.default_tolerance


def _has_stalled(tried: Tried) -> bool:
    return bool(tried) and tried[-1].outcome.status == Status.STALLED
