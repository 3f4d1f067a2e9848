"""The plans for small systems and tiny slices, where planning would take most of the time."""

from dataclasses import replace

from .._direct.engines import direct_small
from .._direct.long_tubes import direct_long_tubes
from .._operators.structure import looks_dense
from .._operators.tensor import Tensor
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._request.options import Patience
from .._support import machine
from .._sweeps.one_vector import kaczmarz_one_vector
from .._transforms.matrix import Matrix
from .stages import FIRST_GLANCE

_LOOSE_EPS = 500  # rounding does not flatter a residual above this, if few sweeps reach it
_SWEEP_OPTIONS = "strategy", "tau", "symmetric", "split"
_TAU = 3  # as for the first sweeps of "auto" elsewhere


def has_long_tubes(problem: Problem) -> bool:
    """With tiny slices. A factorisation of those takes about as long as one epoch."""
    (m, l, n), p = problem.request.A.shape, problem.request.B.shape[1]
    return n >= machine.LONG_TUBES and (m + l) * l * (l + p) <= machine.TINY_WORK


def long_tubes(problem: Problem) -> Plan | None:
    request, (m, l, _) = problem.request, problem.request.A.shape
    if not has_long_tubes(problem) or request.A.array is None:
        return None
    if request.x_true is not None or request.entry_shares is not None:
        return None
    rows = m + l * bool(problem.given_damp)
    if request.reg is not None and problem.has_penalty and request.damp_profile is None:
        if request.reg.array is None:
            return None
        rows = m + request.reg.shape[0]
    if rows < l:
        return None
    options = replace(request.options, method="direct")
    return Plan(direct_long_tubes, options, "the factorisation for long tubes")


def unplanned_short_way(problem: Problem) -> Plan | None:
    request, A = problem.request, problem.request.A
    if has_long_tubes(problem):
        return long_tubes(problem)
    if problem.least_squares or request.x0 is not None or request.x_true is not None:
        return None
    if A.prepared is not None or A.tensor is None:
        return None
    if isinstance(A.transform, Matrix):  # it has a scale of its own
        return None
    return (_small_dense if A.tensor.indptr is None else _one_vector)(problem, A.tensor)


def _small_dense(problem: Problem, A: Tensor) -> Plan | None:
    (m, l, n), p = A.shape, problem.request.B.shape[1]
    work = n * min(m, l) * (min(m, l) ** 2 / 3 + (m + l) * p)
    if m * (l + p) * n > machine.SMALL_NUMBERS or work > machine.SMALL_WORK:
        return None
    if not looks_dense(A.tubes):
        return None
    options = replace(problem.request.options, method="direct")
    return Plan(direct_small, options, "the factorisation for small systems")


def _one_vector(problem: Problem, A: Tensor) -> Plan | None:
    request, options, (m, l, _) = problem.request, problem.request.options, A.shape
    if request.B.size != m or request.dtype.kind == "c":
        return None
    if A.tubes.size > machine.ONE_VECTOR_ENTRIES or max(m, l) < machine.ONE_VECTOR_ASPECT * min(
        m, l
    ):
        return None
    is_free = options.callback is None and options.named.isdisjoint(_SWEEP_OPTIONS)
    if not is_free or options.rtol < _LOOSE_EPS * problem.rule.eps:
        return None
    patience = Patience(FIRST_GLANCE, machine.ONE_VECTOR_EPOCHS)
    options = replace(options, method="gs-tkgk", tau=_TAU, split=True, patience=patience)
    return Plan(kaczmarz_one_vector, options, "unscaled sweeps on one vector")
