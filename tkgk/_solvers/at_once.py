"""Answers that need no planning: for no columns, and under "auto" for small or simple systems."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _core
from .._operators.structure import looks_dense
from .._operators.tensor import Tensor
from .._request.request import Request
from .._result import History, Result
from .._support import machine
from .._sweeps.one_vector import sweep_one_vector
from .._transforms.matrix import Matrix
from .verdict import Ending, describe

_LOOSE = 500  # eps: rounding does not flatter a residual above this, if few sweeps reach it
_SWEEP_OPTIONS = "strategy", "tau", "symmetric", "split"


class _Answer(NamedTuple):
    x: np.ndarray
    residual: float
    method: str
    epochs: int
    condition: float | None


def solve_no_columns(request: Request, damp: float = 0.0) -> Result:
    history = History(
        np.zeros(1), None if request.x_true is None else np.zeros(1), np.empty(0), np.empty(0)
    )
    x, method = np.empty(request.x_shape, request.dtype), request.options.method
    method = "direct" if method == "auto" else method
    return Result(
        x, "converged", 0, 0.0, "converged, since B has no columns", history, damp, method
    )


def solve_at_once(request: Request, began: float) -> Result | None:
    """None unless the system is small and ordinary, and its x meets the rule."""
    A, options = request.A, request.options
    if (
        options.method != "auto"
        or request.x0 is not None
        or request.x_true is not None
        or options.progress
    ):
        return None
    if A.prepared is not None or A.tensor is None or request.constraints is not None:
        return None
    if isinstance(A.transform, Matrix):  # it has a scale of its own
        return None
    answer = (_factorised if A.tensor.indptr is None else _swept)(request, A.tensor)
    if answer is None:
        return None
    ending = Ending(
        _core.Status.CONVERGED,
        answer.epochs,
        True,
        math.inf,
        answer.residual,
        False,
        False,
        request.dtype,
    )
    status, message = describe(ending, replace(options, method=answer.method))
    history = History(np.array([time.perf_counter() - began]), None, np.empty(0), np.empty(0))
    x = np.ascontiguousarray(answer.x).reshape(request.x_shape)
    return Result(
        x,
        status,
        answer.epochs,
        answer.residual,
        message,
        history,
        0.0,
        answer.method,
        answer.condition,
    )


def _factorised(request: Request, A: Tensor) -> _Answer | None:
    (m, l, n), p, options = A.shape, request.B.shape[1], request.options
    work = n * min(m, l) * (min(m, l) ** 2 / 3 + (m + l) * p)
    if (
        m * (l + p) * n > machine.SMALL_NUMBERS
        or work > machine.SMALL_WORK
        or not looks_dense(A.tubes)
    ):
        return None
    from .._direct.small import solve_small

    with _core.Team(options.workers) as team:
        solution = solve_small(A.tubes, request.B, request.A.transform, request.dtype, team)
    if solution is None:
        return None
    tolerance = max(options.rtol * solution.size, options.atol)
    rounding = float(np.finfo(request.dtype).eps) * solution.condition * solution.size
    if not max(solution.residual, rounding) <= tolerance:  # or rounding may have flattered it
        return None
    return _Answer(solution.x, solution.residual / solution.size, "direct", 0, solution.condition)


def _swept(request: Request, A: Tensor) -> _Answer | None:
    (m, l, _), options, dtype = A.shape, request.options, request.dtype
    if (
        request.B.size != m
        or A.tubes.size > machine.ONE_VECTOR_ENTRIES
        or max(m, l) < machine.ONE_VECTOR_ASPECT * min(m, l)
    ):
        return None
    is_plain = options.callback is None and options.named.isdisjoint(_SWEEP_OPTIONS)
    if not is_plain or dtype.kind == "c" or options.rtol < _LOOSE * np.finfo(dtype).eps:
        return None
    A = replace(A, tubes=np.require(A.tubes, dtype, ["C", "A"]))
    swept = sweep_one_vector(A, np.require(request.B.reshape(m), dtype, ["C", "A"]), options)
    if swept is None or swept[0].status != _core.Status.CONVERGED:
        return None
    outcome, size = swept
    return _Answer(outcome.x, math.sqrt(outcome.residual / size), "gs-tkgk", outcome.epochs, None)
