"""The plans for small systems and tiny slices, where planning would take most of the time."""

from dataclasses import replace

from .._direct.engines import direct_small
from .._direct.long_tubes import direct_long_tubes
from .._operators.structure import looks_dense
from .._operators.tensor import Tensor
from .._problem.plan import Plan
from .._problem.problem import Problem
from .._support import machine
from .._transforms.matrix import Matrix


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
    if A.tensor.indptr is not None or (problem.least_squares and not _is_plain_fit(problem)):
        return None
    if not _is_small(problem, A.tensor):
        return None
    options = replace(request.options, method="direct")
    return Plan(direct_small, options, "the factorisation for small systems")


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
