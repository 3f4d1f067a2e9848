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
_SWEEP_OPTIONS = "strategy", "tau", "symmetric", "relaxation", "split"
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
    if request.x0 is not None or request.x_true is not None:
        return None
    if A.prepared is not None or A.tensor is None:
        return None
    if isinstance(A.transform, Matrix):  # it has a scale of its own
        return None
    is_dense = A.tensor.indptr is None
    if problem.least_squares and not (is_dense and _is_plain_fit(problem)):
        return None
    if _is_small(problem, A.tensor) if is_dense else _is_small_sparse(problem, A.tensor):
        options = replace(request.options, method="direct")
        return Plan(direct_small, options, "the factorisation for small systems")
    return None if is_dense else _one_vector(problem, A.tensor)


def _is_plain_fit(problem: Problem) -> bool:
    request, (m, l, _) = problem.request, problem.request.A.shape
    is_whole = request.weights is None and request.A.transform.band is None
    return m > l and is_whole and not (problem.given_damp or request.options.names_a_way)


def _is_small(problem: Problem, A: Tensor) -> bool:
    (m, l, n), p = A.shape, problem.request.B.shape[1]
    needs_gram = m < l or problem.least_squares
    work = n * min(m, l) * (min(m, l) ** 2 / 3 + m * l / 2 * needs_gram + (m + l) * p)
    is_small = m * (l + p) * n <= machine.SMALL_NUMBERS and work <= machine.SMALL_WORK
    return is_small and looks_dense(A.tubes)


def _is_small_sparse(problem: Problem, A: Tensor) -> bool:
    """Whether no fill can make SuperLU slow beside the planner and the sweeps."""
    (m, l, n), p = A.shape, problem.request.B.shape[1]
    if m != l or n > 1 or p > machine.REORDER_COLUMNS or len(A.tubes) < m:
        return False
    is_thin = m <= machine.THIN_SPARSE_ROWS and len(A.tubes) <= machine.THIN_SPARSE_ENTRIES * m
    return m <= machine.SMALL_SPARSE_ROWS or is_thin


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
