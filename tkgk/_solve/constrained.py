"""The short ladders for an x with bounds or an l1 penalty: iterate, then find the active set."""

import math
from collections.abc import Iterator

import numpy as np

from .._engines.constrained.active_set import active_set, active_set_bytes
from .._engines.constrained.admm import admm
from .._engines.constrained.explicit import is_compressed
from .._engines.constrained.fista_newton import fista_newton
from .._engines.direct.engine import direct
from .._kaczmarz.bounded import bounded_kaczmarz
from .._kaczmarz.bregman import bregman_kaczmarz
from .._problem.options import DEFAULT_MAXITER, Options, Patience
from .._problem.outcome import Outcome
from .._problem.problem import Problem
from .._problem.step import Refused, Step, Tried, has_stalled, is_unfactorised, judge
from .._support import machine
from .._support.machine import EASY_SWEEPS, MOST_EPOCHS, PLAIN_FIRST_CHECK
from .._support.memory import fits_in_memory
from .._tensor.sweep_order import FEW_COLUMNS
from .by_column import by_column, is_worth_separate_fits, time_by_column
from .costs import Costs

_LEAST_EPOCHS = 2 * machine.AUTO_FIRST_CHECK  # of a plain call, in which a callback may stop it
_SHARE_TO_ITERATE = 0.2  # of the time that an active set would take
_PYTHON_EPOCH_NS = machine.SET_UP_NS / 8  # beyond its pass over A, since the loop is in Python
_ADMM_PATIENCE = Patience(100, 300)
_FINISHES = "an active set finishes what iterations are slow to"
_ITERATES_ON = "nothing else is left"


def constrained_fit(problem: Problem) -> Iterator[Step]:
    asked, (_, l, n) = problem.request.options, problem.slices.shape
    options, factors = asked._replace(method="fista-newton"), asked._replace(method="direct")
    if not _is_bound(asked):
        yield from _whole_answer(problem)
    epochs = math.inf if _is_bound(asked) else _epochs_before_an_active_set(problem)
    if epochs < math.inf:
        if problem.may_stop_early:
            epochs = max(epochs, PLAIN_FIRST_CHECK)
        if problem.light_share < 1 and not problem.may_stop_early:  # no iteration can be trusted
            yield from _for_the_watchers(problem, _LEAST_EPOCHS)
        elif 2 * epochs >= EASY_SWEEPS:
            yield from _descent(problem, options._replace(maxiter=int(min(epochs, MOST_EPOCHS))))
        elif asked.method != "auto":
            brief = options._replace(maxiter=max(int(epochs), _LEAST_EPOCHS))
            yield Step(fista_newton, brief, "a plain call iterates first")
        yield Step(active_set, factors, _FINISHES, is_unfactorised, resumes=True, in_double=True)
        if problem.given_damp and problem.relative_damp > 1 / problem.slight_damp:
            reason = "under a huge damping the steps of an active set are all rounding"
            yield Step(fista_newton, options, reason, _always, resumes=True)
    elif _has_small_hessian(problem) and not _is_bound(asked):
        yield from _descent(problem, options._replace(maxiter=PLAIN_FIRST_CHECK + l * n))
        newton, reason = factors._replace(maxiter=MOST_EPOCHS), "the Hessian is small"
        yield Step(
            fista_newton,
            newton,
            reason,
            is_unfactorised,
            resumes=True,
            by_column=True,
            in_double=True,
        )
    else:
        yield from _descent(problem, options)
    longest = options._replace(maxiter=max(options.maxiter, MOST_EPOCHS))
    if not _is_bound(asked):
        yield Step(fista_newton, longest, _ITERATES_ON, resumes=True)
    if _is_single(problem):
        reason = "single precision may meet the tolerance, yet not show that x is the minimiser"
        yield Step(fista_newton, longest, reason, _lacks_digits, resumes=True, in_double=True)


def _for_the_watchers(problem: Problem, epochs: int) -> Iterator[Step]:
    options = problem.request.options._replace(method="fista-newton", maxiter=epochs)
    if options.is_watched:
        yield Step(fista_newton, options, "watchers see the iterates", final_within=-1)


def _whole_answer(problem: Problem) -> Iterator[Step]:
    """A fit for each column with weights of its own; or the free fit, if no bound stops it."""
    request, costs = problem.request, Costs(problem)
    options = request.options._replace(method="direct")
    if problem.may_stop_early:
        return
    if request.entry_shares is not None:
        if not is_worth_separate_fits(problem, time_by_column(problem, costs.factorisation)):
            return
        step = Step(by_column, options, "each column has weights of its own")
    elif (outcome := _free_fit(problem, costs, options)) is not None:
        step = Step(lambda *_: outcome, options, "the fit without bounds lies within them")
    else:
        return
    if request.options.method != "auto":
        yield from _for_the_watchers(problem, PLAIN_FIRST_CHECK)
    yield step


def _free_fit(problem: Problem, costs: Costs, options: Options) -> Outcome | None:
    """None unless it is cheap to find, and is the answer."""
    request, (m, l, _) = problem.request, problem.request.A.shape
    limits = request.constraints
    assert limits is not None
    if limits.l1 or limits.support is not None or (m < l and not problem.given_damp):
        return None
    if costs.affordable_sweeps > EASY_SWEEPS:
        return None
    free = problem.variant(problem.given_damp, constraints=None)
    free.monitor, free.damp_choice = problem.monitor, problem.damp_choice
    step = Step(direct, options, needs_full_rank=True)
    try:
        outcome = direct(free, step)
    except (Refused, MemoryError):
        return None
    x = outcome.x.reshape(request.x_shape)
    is_inside = (limits.lower <= x).all() and (x <= limits.upper).all()
    return outcome if is_inside and judge(problem, step, outcome).converged else None


def _descent(problem: Problem, options: Options) -> Iterator[Step]:
    """A method that gains most in its first epochs, if one suits; then the one that finishes."""
    request, slices, reason = problem.request, problem.slices, "it gains most in the first epochs"
    assert request.constraints is not None
    m, l, n = slices.shape
    if options.maxiter and request.x0 is None:
        if request.constraints.l1:
            is_suited = m <= min(l, machine.ADMM_ROWS) and n >= machine.ADMM_SLICES
            if is_suited and request.entry_shares is None:
                splitting = options._replace(method="admm", patience=_ADMM_PATIENCE)
                yield Step(admm, splitting, reason, is_a_start=True)
        elif slices.transform.is_entrywise and slices.dtype.kind != "c":
            sweeps = options._replace(method="bounded-kaczmarz")
            yield Step(bounded_kaczmarz, sweeps, reason, is_a_start=True)
    yield Step(fista_newton, options, "it converges to the minimiser", is_unfactorised, True)


def constrained_system(problem: Problem) -> Iterator[Step]:
    asked = problem.request.options
    options, reason = asked._replace(method="gs-tkgk"), "the paper's step extends to bounds and l1"
    if _is_bound(asked):
        yield Step(bregman_kaczmarz, options)
        return
    epochs = _epochs_before_an_active_set(problem)
    factors = options._replace(method="direct", maxiter=MOST_EPOCHS)
    if epochs > DEFAULT_MAXITER:
        if asked.default_tolerance or asked.method == "auto":
            options = options._replace(patience=Patience(PLAIN_FIRST_CHECK, DEFAULT_MAXITER))
        time = Costs(problem).factorisation
        # With no bounds, factors tell at once whether there is a solution, and a probe may err.
        is_a_start = time <= 2 * machine.UNNOTICED_NS and problem.request.dtype.kind == "c"
        yield Step(bregman_kaczmarz, options, reason, is_a_start=is_a_start)
        if time <= machine.LONGEST_FACTORISATION_NS:
            projecting = factors._replace(maxiter=int(min(epochs, MOST_EPOCHS)))
            yield Step(bregman_kaczmarz, projecting, "factors project on all rows at once", _always)
    elif asked.method != "auto" or 2 * epochs >= EASY_SWEEPS:
        first = options._replace(maxiter=max(int(epochs), PLAIN_FIRST_CHECK))
        yield Step(bregman_kaczmarz, first, reason, is_a_start=True)
    if epochs < math.inf:
        yield Step(active_set, factors, _FINISHES, _always, in_double=True)
    if _is_single(problem):
        reason = "factors in single precision may stall"
        yield Step(bregman_kaczmarz, factors, reason, _have_factors_stalled, in_double=True)
    patience = Patience(DEFAULT_MAXITER, MOST_EPOCHS)
    stronger = options._replace(maxiter=MOST_EPOCHS, symmetric=True, patience=patience)
    yield Step(bregman_kaczmarz, stronger, _ITERATES_ON, lambda tried: not has_stalled(tried))


def _always(_: Tried) -> bool:
    return True


def _lacks_digits(tried: Tried) -> bool:
    return has_stalled(tried) and is_unfactorised(tried) and tried[-1].meets_tolerance


def _have_factors_stalled(tried: Tried) -> bool:
    return has_stalled(tried) and not is_unfactorised(tried)


def _epochs_before_an_active_set(problem: Problem) -> float:
    """Infinity if there can be none."""
    request, (m, l, n), costs = problem.request, problem.slices.shape, Costs(problem)
    # A complex l1 has no corners; with weights on single entries each column has its own matrix.
    if request.dtype.kind == "c" or request.entry_shares is not None:
        return math.inf
    unknowns, p = l * n, request.B.shape[1]
    rows, time = m * n, 0.0
    if is_compressed((m, l, n)):
        rows, time = unknowns, unknowns * costs.sweep / max(p, FEW_COLUMNS)
    if problem.damp or not problem.least_squares:
        rows += unknowns
    time += machine.SPARSE_MULTIPLY_ADD_NS * rows * unknowns * min(rows, unknowns) * p
    if time > 10 * machine.LONGEST_FACTORISATION_NS or not fits_in_memory(
        active_set_bytes(problem)
    ):
        return math.inf
    return _SHARE_TO_ITERATE * time / (costs.sweep + _PYTHON_EPOCH_NS)


def _has_small_hessian(problem: Problem) -> bool:
    request, (_, l, n) = problem.request, problem.slices.shape
    is_shared = request.dtype.kind == "c" and request.entry_shares is None
    return is_shared and l * n <= machine.DENSE_UNKNOWNS


def _is_single(problem: Problem) -> bool:
    return np.finfo(problem.x_dtype).bits == 32


def _is_bound(options: Options) -> bool:
    """Whether a call with bounds or l1 gets no direct method, and no more than its maxiter."""
    if options.method == "auto":
        return "maxiter" in options.named or not options.has_tolerance
    return options.is_binding
