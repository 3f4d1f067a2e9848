"""The plans for an x with bounds or an l1 penalty."""

import math

import numpy as np

from .._constrained.active_set import active_set, active_set_bytes
from .._constrained.admm import admm
from .._constrained.bounded_kaczmarz import bounded_kaczmarz
from .._constrained.bregman_kaczmarz import bregman_kaczmarz
from .._constrained.explicit import is_compressed
from .._constrained.fista_newton import fista_newton
from .._constrained.short_support import short_support_cg
from .._constrained.support import short_window, support_cg
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._request.options import BINDING, DEFAULT_MAXITER, Options, Patience
from .._support import machine
from .._support.memory import fits_in_memory
from .costs import Costs
from .stages import FIRST_LOOK, LONGEST, REASONABLE, Plans, Tried, has_stalled

_LOOK_SHARE = 0.25  # of the time of an active set: what iterations may take before it
_LEAST_LOOK = 8  # epochs of the plain call, in which a callback may stop it
_WORTH_A_LOOK = 50  # epochs: "auto" does without fewer
_LAST_RESORT = 10 * REASONABLE  # for an active set, since nothing else would finish
_AT_ONCE = 1e8  # nanoseconds
_ADMM_PATIENCE = Patience(100, 300)


def constrained_fit(problem: Problem) -> Plans:
    assert problem.request.constraints is not None
    if problem.request.constraints.is_support_only:
        return (yield from _on_a_support(problem))
    options = problem.request.options._replace(method="fista-newton")
    if _is_bound(problem.request.options):
        tried = yield from _descend(problem, options)
        return (yield from _in_double(problem, options, tried, options.maxiter))
    look, tried = _epochs_before_an_active_set(problem), ()
    if look < math.inf:
        if problem.may_stop_early:
            look = max(look, FIRST_LOOK)
        if look >= _WORTH_A_LOOK:
            tried = yield from _descend(problem, options._replace(maxiter=int(min(look, LONGEST))))
        elif problem.request.options.method != "auto":
            tried = yield Plan(fista_newton, options._replace(maxiter=max(int(look), _LEAST_LOOK)))
        direct = options._replace(method="direct")
        tried = yield Plan(active_set, direct, resume_from=_last_x(tried), in_double=True)
        if tried and tried[-1].plan.is_direct:
            return tried
    elif _has_small_hessian(problem):
        (_, l, n), direct = problem.slices.shape, options._replace(method="direct", maxiter=LONGEST)
        tried = yield from _descend(problem, options._replace(maxiter=FIRST_LOOK + l * n))
        start = _last_x(tried)
        return (yield Plan(fista_newton, direct, resume_from=start, by_column=True, in_double=True))
    else:
        tried = yield from _descend(problem, options)
    if not has_stalled(tried):
        longest = options._replace(maxiter=LONGEST)
        tried = yield Plan(fista_newton, longest, resume_from=_last_x(tried))
    return (yield from _in_double(problem, options, tried, LONGEST + _epochs(tried)))


def _on_a_support(problem: Problem) -> Plans:
    request, options = problem.request, problem.request.options._replace(method="cg")
    is_plain = (
        request.A.array is not None and not problem.has_penalty and request.entry_shares is None
    )
    engine = short_support_cg if is_plain and short_window(request) is not None else support_cg
    if _is_bound(request.options):
        return (yield Plan(engine, options))
    tried = yield Plan(engine, options)
    if _epochs_before_an_active_set(problem) <= LONGEST:
        direct = options._replace(method="direct")
        return (yield Plan(active_set, direct, resume_from=_last_x(tried), in_double=True))
    if has_stalled(tried):
        return tried
    return (yield Plan(engine, options._replace(maxiter=LONGEST), resume_from=_last_x(tried)))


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
    direct = longest._replace(method="direct")
    if look > DEFAULT_MAXITER:
        if first.default_tolerance or problem.request.options.method == "auto":
            first = first._replace(patience=Patience(FIRST_LOOK, DEFAULT_MAXITER))
        factorisation = Costs(problem).factorisation
        # With no bounds, factors tell at once whether there is a solution, and a probe may err.
        is_a_start = factorisation <= _AT_ONCE and problem.request.dtype.kind == "c"
        tried = yield Plan(bregman_kaczmarz, first, is_a_start=is_a_start)
        if factorisation <= REASONABLE:
            tried = yield Plan(bregman_kaczmarz, direct._replace(maxiter=int(min(look, LONGEST))))
    elif problem.request.options.method != "auto" or look >= _WORTH_A_LOOK:
        first = first._replace(maxiter=max(int(look), FIRST_LOOK))
        tried = yield Plan(bregman_kaczmarz, first, is_a_start=True)
    if look < math.inf:
        tried = yield Plan(active_set, direct, in_double=True)
    if has_stalled(tried) and tried[-1].plan.is_direct and _is_single(problem):
        return (yield Plan(bregman_kaczmarz, direct, in_double=True))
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
