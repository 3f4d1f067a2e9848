"""The short ladders for an x with bounds or an l1 penalty: iterate, then find the active set."""

import functools
import math
from collections.abc import Iterator

from .._engines.constrained.active_set import active_set, active_set_bytes, is_compressed
from .._engines.constrained.admm import admm
from .._engines.constrained.fista_newton import fista_newton
from .._engines.direct.engine import direct
from .._kaczmarz.bounded import bounded_kaczmarz
from .._kaczmarz.bregman import bregman_kaczmarz
from .._problem.options import DEFAULT_MAXITER, Options, Patience
from .._problem.problem import Problem
from .._problem.step import Outcome, Refused, Step, Tried, has_stalled, is_unfactorised, judge
from .._support import machine
from .._support.machine import EASY_SWEEPS, MOST_EPOCHS, PLAIN_FIRST_CHECK
from .._support.resources import fits_in_memory
from .by_column import by_column, is_worth_separate_fits
from .costs import Costs

_LEAST_EPOCHS = 2 * machine.AUTO_FIRST_CHECK  # of a plain call, in which a callback may stop it
_FINISHES = "an active set finishes what iterations are slow to"
_ITERATES_ON = "nothing else is left"


def constrained_fit(costs: Costs) -> Iterator[Step]:
    problem, asked, (_, l, n) = costs.problem, costs.options, costs.problem.slices.shape
    options, factors = asked._replace(method="fista-newton"), asked._replace(method="direct")
    finish = functools.partial(Step, when=is_unfactorised, resumes=True, in_double=True)
    is_complex = problem.request.dtype.kind == "c" and problem.request.entry_shares is None
    if not (_is_bound(asked) or problem.may_stop_early):
        yield from _whole_answer(costs)
    if _is_bound(asked):
        yield from _descent(problem, options)
    elif (epochs := _epochs_before_an_active_set(costs)) < math.inf:
        epochs = max(epochs, PLAIN_FIRST_CHECK) if problem.may_stop_early else epochs
        if problem.light_share < 1 and not problem.may_stop_early:  # no iteration can be trusted
            yield from _for_the_watchers(asked, _LEAST_EPOCHS)
        elif 2 * epochs >= EASY_SWEEPS:
            yield from _descent(problem, options._replace(maxiter=int(min(epochs, MOST_EPOCHS))))
        elif asked.method != "auto":
            brief = options._replace(maxiter=max(int(epochs), _LEAST_EPOCHS))
            yield Step(fista_newton, brief, "a plain call iterates first")
        yield finish(active_set, factors, _FINISHES)
        if problem.given_damp and problem.relative_damp > 1 / problem.slight_damp:
            reason = "under a huge damping the steps of an active set are all rounding"
            yield Step(fista_newton, options, reason, _always, resumes=True)
    elif is_complex and (l * n) ** 2 <= machine.SMALL_MATRIX:
        yield from _descent(problem, options._replace(maxiter=PLAIN_FIRST_CHECK + l * n))
        newton = factors._replace(maxiter=MOST_EPOCHS)
        yield finish(fista_newton, newton, "the Hessian is small", by_column=True)
    else:
        yield from _descent(problem, options)
        if problem.request.entry_shares is not None and costs.factorisation < machine.PATIENT_NS:
            yield Step(by_column, factors, "each column alone has an active set", is_unfactorised)
    longest = options._replace(maxiter=max(options.maxiter, MOST_EPOCHS))
    if not _is_bound(asked):
        yield Step(fista_newton, longest, _ITERATES_ON, resumes=True)
    if problem.is_single:
        reason = "single precision may meet the tolerance, yet not show that x is the minimiser"
        yield finish(fista_newton, longest, reason, when=_lacks_digits)


def _for_the_watchers(asked: Options, epochs: int) -> Iterator[Step]:
    if asked.is_watched:
        options = asked._replace(method="fista-newton", maxiter=epochs)
        yield Step(fista_newton, options, "watchers see the iterates", final_within=-1)


def _whole_answer(costs: Costs) -> Iterator[Step]:
    """A fit for each column with weights of its own; or the free fit, if no bound stops it."""
    problem, options = costs.problem, costs.options._replace(method="direct")
    if problem.request.entry_shares is not None:
        if not is_worth_separate_fits(problem, costs.factorisation):
            return
        step = Step(by_column, options, "each column has weights of its own")
    elif (outcome := _free_fit(costs, Step(direct, options, needs_full_rank=True))) is not None:
        step = Step(lambda *_: outcome, options, "the fit without bounds lies within them")
    else:
        return
    if costs.options.method != "auto":
        yield from _for_the_watchers(costs.options, PLAIN_FIRST_CHECK)
    yield step


def _free_fit(costs: Costs, step: Step) -> Outcome | None:
    """None unless it is cheap to find, and is the answer."""
    problem, request = costs.problem, costs.problem.request
    limits, is_wide = request.constraints, request.A.shape[0] < request.A.shape[1]
    assert limits is not None
    is_free = not limits.l1 and limits.support is None
    if not is_free or (is_wide and not problem.given_damp) or costs.affordable_sweeps > EASY_SWEEPS:
        return None
    free = problem.variant(problem.given_damp, constraints=None)
    free.monitor, free.gradient_rtol = problem.monitor, problem.gradient_rtol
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
    (m, l, n), is_fresh = slices.shape, options.maxiter and request.x0 is None
    if is_fresh and request.constraints.l1:
        is_suited = m <= min(l, machine.ADMM_ROWS) and n >= machine.ADMM_SLICES
        if is_suited and request.entry_shares is None:
            patience = Patience(EASY_SWEEPS, PLAIN_FIRST_CHECK)
            splitting = options._replace(method="admm", patience=patience)
            yield Step(admm, splitting, reason, is_a_start=True)
    elif is_fresh and slices.transform.is_entrywise and slices.dtype.kind != "c":
        sweeps = options._replace(method="bounded-kaczmarz")
        yield Step(bounded_kaczmarz, sweeps, reason, is_a_start=True)
    yield Step(fista_newton, options, "it converges to the minimiser", is_unfactorised, True)


def constrained_system(costs: Costs) -> Iterator[Step]:
    problem, asked = costs.problem, costs.options
    options, reason = asked._replace(method="gs-tkgk"), "the paper's step extends to bounds and l1"
    if _is_bound(asked):
        yield Step(bregman_kaczmarz, options)
        return
    epochs = _epochs_before_an_active_set(costs)
    factors = options._replace(method="direct", maxiter=MOST_EPOCHS)
    if epochs > DEFAULT_MAXITER:
        if asked.default_tolerance or asked.method == "auto":
            options = options._replace(patience=Patience(PLAIN_FIRST_CHECK, DEFAULT_MAXITER))
        # With no bounds, factors tell at once whether there is a solution, and a probe may err.
        is_a_start = costs.direct <= 2 * machine.UNNOTICED_NS and problem.request.dtype.kind == "c"
        yield Step(bregman_kaczmarz, options, reason, is_a_start=is_a_start)
        if costs.direct <= machine.LONGEST_FACTORISATION_NS:
            projecting = factors._replace(maxiter=int(min(epochs, MOST_EPOCHS)))
            yield Step(bregman_kaczmarz, projecting, "factors project on all rows at once", _always)
    elif asked.method != "auto" or 2 * epochs >= EASY_SWEEPS:
        first = options._replace(maxiter=max(int(epochs), PLAIN_FIRST_CHECK))
        yield Step(bregman_kaczmarz, first, reason, is_a_start=True)
    if epochs < math.inf:
        yield Step(active_set, factors, _FINISHES, _always, in_double=True)
    if problem.is_single:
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


def _epochs_before_an_active_set(costs: Costs) -> float:
    """As many as take the time of one factorisation of its matrix. Infinity if there is none."""
    problem, request, (m, l, n) = costs.problem, costs.problem.request, costs.problem.slices.shape
    # A complex l1 has no corners; with weights on single entries each column has its own matrix.
    if request.dtype.kind == "c" or request.entry_shares is not None:
        return math.inf
    unknowns, p = l * n, request.B.shape[1]
    rows, time = m * n, 0.0
    if is_compressed((m, l, n)):
        rows, time = unknowns, unknowns * costs.sweep / max(p, machine.TILE_DOUBLES)
    if problem.damp or not problem.least_squares:
        rows += unknowns
    time += machine.MULTIPLY_ADD_NS * rows * unknowns * min(rows, unknowns) * p
    if time > machine.LONGEST_FACTORISATION_NS or not fits_in_memory(active_set_bytes(problem)):
        return math.inf
    return time / (costs.sweep + machine.PYTHON_EPOCH_NS)


def _is_bound(options: Options) -> bool:
    """Whether a call with bounds or l1 gets no direct method, and no more than its maxiter."""
    if options.method == "auto":
        return "maxiter" in options.named or not options.has_tolerance
    return options.is_binding
