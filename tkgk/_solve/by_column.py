"""Fits whose columns of B each have a matrix of their own, by their weights or their support.

Columns that are alike go together, as a problem with one weight for each row and no support. Where
an option couples the frequencies, that problem is on the explicit matrix.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Status
from .._engines.constrained.optimality import outcome_at
from .._problem.problem import Problem
from .._problem.request import Request
from .._problem.step import ACCURATE, Outcome, Step
from .._problem.weights import Weights
from .._result import Result
from .._support import machine
from .._support.resources import fits_in_memory
from .._tensor.coefficients import Coefficients
from .._tensor.product import multiply
from .._tensor.tensor import Tensor

_EXPLICIT_COPIES = 6  # of the explicit matrix in double precision, while it is made and factorised


def _groups(request: Request) -> list[list[int]]:
    """The columns of B that have the same weights and the same support."""
    arrays = [each for each in (request.entry_shares, request.support) if each is not None]
    groups: dict[tuple[bytes, ...], list[int]] = {}
    if not any(each.strides[1] for each in arrays):
        return [list(range(request.B.shape[1]))]
    for j in range(request.B.shape[1]):
        groups.setdefault(tuple(each[:, j].tobytes() for each in arrays), []).append(j)
    return list(groups.values())


def _is_explicit(request: Request) -> bool:
    """Only weights that are constant along the tubes leave the frequencies apart."""
    shares = request.entry_shares
    return shares is None or request.support is not None or bool((shares != shares[:, :, :1]).any())


def time_by_column(problem: Problem, factorisation: float) -> float:
    """In the planner's nanoseconds, given those of a factorisation of the slices."""
    request, (m, l, n), support = problem.request, problem.slices.shape, problem.request.support
    if _is_explicit(request):
        unknowns = l * n if support is None else int(support.sum(axis=(0, 2)).max())
        if not fits_in_memory(_EXPLICIT_COPIES * 16 * m * n * l * n):
            return math.inf
        work = m * n * unknowns * min(m * n, unknowns) * (4 if request.dtype.kind == "c" else 1)
        factorisation = machine.MULTIPLY_ADD_NS * work
        factorisation += machine.ASSEMBLY_NS * m * n * l * n
    return len(_groups(request)) * (2 * machine.SET_UP_NS + factorisation)


def is_worth_separate_fits(problem: Problem, time: float) -> bool:
    """At once. Under one stopping rule for all, large columns would hide the error in others.

    That is worth a second; but explicit matrices are so slow that a trial of LSQR soon repays.
    """
    most = machine.UNNOTICED_NS / 5 if _is_explicit(problem.request) else machine.PATIENT_NS
    return time <= most


def separate_fits(problem: Problem) -> Iterator[tuple[list[int], np.ndarray, Problem]]:
    """For each group: its columns of B, which rows of its x are unknowns, and its problem."""
    request = problem.request
    shared = _with_explicit_matrices(request) if _is_explicit(request) else _prepared(problem)
    for columns in _groups(request):
        own, is_free = _for_columns(shared, request, columns)
        if is_free.any():
            yield columns, is_free, problem.for_request(own)


def by_column(problem: Problem, step: Step) -> Outcome:
    from .attempts import carry_out  # the planner names this engine, and is called by it
    from .planner import plan

    request, (_, p, n) = problem.request, problem.request.B.shape
    x, results = np.zeros((request.x_shape[0], p, n), request.dtype), list[Result]()
    for columns, is_free, fit in separate_fits(problem):
        results.append(carry_out(fit, plan(fit)))
        found = np.zeros((len(is_free), *fit.request.B.shape[1:]), request.dtype)
        found[is_free] = results[-1].x
        x[:, columns] = _from_rows(found, n)

    outcome = outcome_at(problem, step, x)
    if any(each.status == "maxiter" for each in results):
        outcome.status, outcome.unverified = Status.MAXITER, ACCURATE
    outcome.is_right_to_rounding = all(each.converged for each in results)
    outcome.method = Counter([each.method for each in results] or ["direct"]).most_common(1)[0][0]
    outcome.steps = max((each.epochs for each in results), default=0)
    return outcome


def _prepared(problem: Problem) -> Request:
    """With A transformed once for all groups."""
    request = problem.request
    return request.with_changes(A=request.A.only_in(request.dtype, request.options.workers))


def _with_explicit_matrices(request: Request) -> Request:
    def explicit(A: Coefficients) -> Coefficients:
        (m, l, n), tubes = A.shape, A.transform.shape
        identity = _from_rows(np.eye(l * n)[:, :, None], n).reshape(l, l * n, *tubes)
        matrix = _as_rows(multiply(A, "x", identity, request.options.workers).reshape(m, l * n, n))
        matrix = matrix if request.dtype.kind == "c" else matrix.real
        return Coefficients.of(A.name, Tensor(matrix.shape, (), matrix), None)

    reg = None if request.reg is None else explicit(request.reg)
    return request.with_changes(A=explicit(request.A), given_reg=reg, unequal_damps=None)


def _as_rows(tensor: np.ndarray) -> np.ndarray:
    """Each entry of a tube becomes a row."""
    return tensor.transpose(0, 2, 1).reshape(-1, tensor.shape[1], 1)


def _from_rows(rows: np.ndarray, n: int) -> np.ndarray:
    if rows.shape[2] == n:
        return rows
    return rows.reshape(-1, n, rows.shape[1]).transpose(0, 2, 1)


def _for_columns(
    shared: Request, request: Request, columns: list[int]
) -> tuple[Request, np.ndarray]:
    """The request for one group, and which of the rows of its x are unknowns."""
    is_explicit, like_x = _is_explicit(request), (request.x_shape[0], *request.B.shape[1:])

    def own(tensor: Any) -> Any:
        if tensor is None or not tensor.ndim:
            return tensor
        return _as_rows(tensor[:, columns]) if is_explicit else tensor[:, columns]

    A, reg, is_free = shared.A, shared.given_reg, np.ones(shared.A.shape[1], bool)
    if (support := request.support) is not None:
        is_free = own(support)[:, 0, 0]
        if is_free.any():
            A, reg = _some_columns(A, is_free), reg and _some_columns(reg, is_free)

    def unknowns(array: Any) -> Any:
        return array if array is None or not array.ndim else own(array.reshape(like_x))[is_free]

    constraints = request.constraints
    if constraints is not None and constraints.is_support_only:
        constraints = None
    elif constraints is not None:
        lower, upper = unknowns(constraints.lower), unknowns(constraints.upper)
        constraints = replace(constraints, lower=lower, upper=upper, support=None)
    weights = request.weights
    if weights is not None:
        weights = Weights(own(np.broadcast_to(weights.roots, request.B.shape))[:, 0, 0], None)
    B, options = own(request.B), request.options
    options = options._replace(
        atol=options.atol * math.sqrt(len(columns) / request.B.shape[1]),
        callback=None,
        progress=False,
        named=options.named - {"x_true", "callback"},
    )
    changes = {"x0": unknowns(request.x0), "x_true": None, "x_shape": (A.shape[1], *B.shape[1:])}
    changes |= {"A": A, "given_reg": reg, "B": B, "weights": weights, "constraints": constraints}
    return shared.with_changes(options=options, **changes), is_free


def _some_columns(A: Coefficients, is_chosen: np.ndarray) -> Coefficients:
    assert A.array is not None
    matrix = A.array[:, is_chosen]
    return Coefficients.of(A.name, Tensor(matrix.shape, (), matrix), None)
