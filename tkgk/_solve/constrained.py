"""The plans for an x with bounds or an l1 penalty."""

import math

import numpy as np

from .._engines.constrained.active_set import active_set, active_set_bytes
from .._engines.constrained.admm import admm
from .._engines.constrained.explicit import is_compressed
from .._engines.constrained.fista_newton import fista_newton
from .._engines.direct.engine import direct
from .._kaczmarz.bounded import bounded_kaczmarz
from .._kaczmarz.bregman import bregman_kaczmarz
from .._problem.options import BINDING, DEFAULT_MAXITER, Options, Patience
from .._problem.plan import Plan, Refused, judge
from .._problem.problem import Problem
from .._support import machine
from .._support.memory import fits_in_memory
from .by_column import by_column, is_worth_separate_fits, time_by_column
from .costs import Costs
from .stages import FIRST_LOOK, LONGEST, REASONABLE, Plans, Tried, has_stalled

_LOOK_SHARE = 0.25  # of the time of an active set: what iterations may take before it
_LEAST_LOOK = 8  # epochs of the plain call, in which a callback may stop it
_WORTH_A_LOOK = 50  # epochs: "auto" does without fewer
_LAST_RESORT = 10 * REASONABLE  # for an active set, since nothing else would finish
_AT_ONCE = 1e8  # nanoseconds
_ADMM_PATIENCE = Patience(100, 300)


def constrained_fit(problem: Problem) -> Plans:
    options = problem.request.options._replace(method="fista-newton")
    if _is_bound(problem.request.options):
        tried = yield from _descend(problem, options)
        return (yield from _in_double(problem, options, tried, options.maxiter))
    if (plan := _whole_answer(problem)) is not None:
        if options.is_watched and problem.request.options.method != "auto":
            yield Plan(fista_newton, options._replace(maxiter=FIRST_LOOK), is_provisional=True)
        tried = yield plan
        if tried and tried[-1].plan.is_direct:
            return tried
    look, tried = _epochs_before_an_active_set(problem), ()
    if look < math.inf:
        if problem.may_stop_early:
            look = max(look, FIRST_LOOK)
        if problem.light_share < 1 and not problem.may_stop_early:  # no iteration can be trusted
            if options.is_watched:
                yield Plan(fista_newton, options._replace(maxiter=_LEAST_LOOK), is_provisional=True)
        elif look >= _WORTH_A_LOOK:
            tried = yield from _descend(problem, options._replace(maxiter=int(min(look, LONGEST))))
        elif problem.request.options.method != "auto":
            tried = yield Plan(fista_newton, options._replace(maxiter=max(int(look), _LEAST_LOOK)))
        factors = options._replace(method="direct")
        tried = yield Plan(active_set, factors, resume_from=_last_x(tried), in_double=True)
        if tried and tried[-1].plan.is_direct:  # under a huge damping its steps are all rounding
            is_heavy = problem.given_damp and problem.relative_damp > 1 / problem.slight_damp
            return (
                (yield Plan(fista_newton, options, resume_from=_last_x(tried)))
                if is_heavy
                else tried
            )
    elif _has_small_hessian(problem):
        (_, l, n), factors = (
            problem.slices.shape,
            options._replace(method="direct", maxiter=LONGEST),
        )
        tried = yield from _descend(problem, options._replace(maxiter=FIRST_LOOK + l * n))
        start = _last_x(tried)
        return (
            yield Plan(fista_newton, factors, resume_from=start, by_column=True, in_double=True)
        )
    else:
        tried = yield from _descend(problem, options)
    if not has_stalled(tried):
        longest = options._replace(maxiter=LONGEST)
        tried = yield Plan(fista_newton, longest, resume_from=_last_x(tried))
    return (yield from _in_double(problem, options, tried, LONGEST + _epochs(tried)))


def _whole_answer(problem: Problem) -> Plan | None:
    """A fit for each column with weights of its own; or the free fit, if no bound stops it."""
    request, costs = problem.request, Costs(problem)
    constraints, options, (m, l, _) = (
        request.constraints,
        request.options._replace(method="direct"),
        request.A.shape,
    )
    assert constraints is not None
    if problem.may_stop_early:
        return None
    if request.entry_shares is not None:
        is_cheap = is_worth_separate_fits(problem, time_by_column(problem, costs.factorisation))
        return Plan(by_column, options) if is_cheap else None
    is_unique = m >= l or problem.given_damp
    if (
        constraints.l1
        or constraints.support is not None
        or not is_unique
        or costs.affordable_sweeps > machine.EASY_SWEEPS
    ):
        return None
    free = problem.variant(problem.given_damp, constraints=None)
    free.monitor, free.damp_choice = problem.monitor, problem.damp_choice
    try:
        outcome = direct(free, plan := Plan(direct, options, needs_full_rank=True))
    except (Refused, MemoryError):
        return None
    x = outcome.x.reshape(request.x_shape)
    is_inside = (constraints.lower <= x).all() and (x <= constraints.upper).all()
    if not (is_inside and judge(problem, plan, outcome).converged):
        return None
    return Plan(lambda *_: outcome, options)


def _descend(problem: Problem, options: Options) -> Plans:
    """A method that gains most in its first epochs, if one suits; then the one that finishes."""
    tried: Tried = ()
    if options.maxiter and (start := _starting_plan(problem, options)) is not None:
        tried = yield start
        if _epochs(tried) >= options.maxiter:
            return tried
    rest = options._replace(maxiter=options.maxiter - _epochs(tried))
    return (yield Plan(fista_newton, rest, resume_from=_last_x(tried)))


def _starting_plan(problem: Problem, options: Options) -> Plan | None:
    request, (m, l, n) = problem.request, problem.slices.shape
    assert request.constraints is not None
    if request.x0 is not None or request.entry_shares is not None:
        return None
    if not request.constraints.l1:
        is_suited = problem.slices.transform.is_entrywise and problem.slices.dtype.kind != "c"
        sweeps = options._replace(method="bounded-kaczmarz")
        return Plan(bounded_kaczmarz, sweeps, is_a_start=True) if is_suited else None
    if m > min(l, machine.ADMM_ROWS) or n < machine.ADMM_SLICES:
        return None
    return Plan(admm, options._replace(method="admm", patience=_ADMM_PATIENCE), is_a_start=True)


def _in_double(problem: Problem, options: Options, tried: Tried, maxiter: int) -> Plans:
    """Where single precision has met the tolerance, but cannot show that x is the minimiser."""
    left = maxiter - _epochs(tried)
    if not (_is_single(problem) and has_stalled(tried) and tried[-1].meets_tolerance and left > 0):
        return tried
    options = options._replace(maxiter=left)
    return (yield Plan(fista_newton, options, resume_from=_last_x(tried), in_double=True))


def constrained_system(problem: Problem) -> Plans:
    first = problem.request.options._replace(method="gs-tkgk")
    if _is_bound(problem.request.options):
        return (yield Plan(bregman_kaczmarz, first))
    longest, look = first._replace(maxiter=LONGEST), _epochs_before_an_active_set(problem)
    factors = longest._replace(method="direct")
    if look > DEFAULT_MAXITER:
        if first.default_tolerance or problem.request.options.method == "auto":
            first = first._replace(patience=Patience(FIRST_LOOK, DEFAULT_MAXITER))
        factorisation = Costs(problem).factorisation
        # With no bounds, factors tell at once whether there is a solution, and a probe may err.
        is_a_start = factorisation <= _AT_ONCE and problem.request.dtype.kind == "c"
        tried = yield Plan(bregman_kaczmarz, first, is_a_start=is_a_start)
        if factorisation <= REASONABLE:
            tried = yield Plan(bregman_kaczmarz, factors._replace(maxiter=int(min(look, LONGEST))))
    elif problem.request.options.method != "auto" or look >= _WORTH_A_LOOK:
        first = first._replace(maxiter=max(int(look), FIRST_LOOK))
        tried = yield Plan(bregman_kaczmarz, first, is_a_start=True)
    if look < math.inf:
        tried = yield Plan(active_set, factors, in_double=True)
    if has_stalled(tried) and tried[-1].plan.is_direct and _is_single(problem):
        return (yield Plan(bregman_kaczmarz, factors, in_double=True))
    if has_stalled(tried):
        return tried
    stronger = longest._replace(symmetric=True, patience=Patience(DEFAULT_MAXITER, LONGEST))
    return (yield Plan(bregman_kaczmarz, stronger))


def _epochs_before_an_active_set(problem: Problem) -> float:
    """Infinity if there can be none."""
    request, (m, l, n), costs = problem.request, problem.slices.shape, Costs(problem)
    # A complex l1 has no corners; with weights on single entries each column has its own matrix.
    if request.dtype.kind == "c" or request.entry_shares is not None:
        return math.inf
    unknowns, p = l * n, request.B.shape[1]
    rows, time = m * n, 0.0
    if is_compressed((m, l, n)):
        rows, time = unknowns, unknowns * costs.sweep / max(p, machine.REORDER_COLUMNS)
    if problem.damp or not problem.least_squares:
        rows += unknowns
    time += machine.ACTIVE_SET_ENTRY * rows * unknowns * min(rows, unknowns) * p
    if time > _LAST_RESORT or not fits_in_memory(active_set_bytes(problem)):
        return math.inf
    return _LOOK_SHARE * time / (costs.sweep + machine.PYTHON_EPOCH)


def _has_small_hessian(problem: Problem) -> bool:
    request, (_, l, n) = problem.request, problem.slices.shape
    is_shared = request.dtype.kind == "c" and request.entry_shares is None
    return is_shared and l * n <= machine.HESSIAN_UNKNOWNS


def _is_single(problem: Problem) -> bool:
    return np.finfo(problem.x_dtype).bits == 32


def _epochs(tried: Tried) -> int:
    return sum(attempt.outcome.epochs for attempt in tried)


def _last_x(tried: Tried) -> np.ndarray | None:
    return tried[-1].outcome.x if tried else None


def _is_bound(options: Options) -> bool:
    """Whether a call with bounds or l1 gets no direct method, and no more than its maxiter."""
    binding = {"maxiter"} if options.method == "auto" else BINDING
    return bool(options.named & binding) or not options.has_tolerance
