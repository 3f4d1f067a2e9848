"""A goes to each worker whole, and each range of columns of B is one task."""

import math
import os
import sys
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..._report import Report
from ..._solve.report import quiet
from ..._tensor.operator import Operator, coefficients_of, for_solves_in
from ..._tensor.transforms.transform import spectrum_of
from .call import Call, column_ranges
from .reports import report_of, warn_client

_SAMPLED_COLUMNS = 64  # they show the noise well, and a signal that even a few percent of B have


class _Shared:
    """What all tasks have in common. Dask passes it on without looking inside."""

    def __init__(self, function: Any, frequencies: np.ndarray, **keywords: Any) -> None:
        self.function, self.frequencies, self.keywords = function, frequencies, keywords
        self.client_pid = os.getpid()

    def __sizeof__(self) -> int:
        return sum(map(sys.getsizeof, self.keywords.values()))


def _task(shared: _Shared, columns: range, own: dict[str, Any]) -> tuple[Any, ...]:
    """`own` has the keywords that differ from task to task."""
    with quiet():
        result = shared.function(**own, **shared.keywords)
    report = report_of(result, columns, shared.frequencies)
    has_tolerance = shared.keywords["rtol"] != 0 or own["atol"] != 0
    return result.x, report, warn_client([report], has_tolerance, shared.client_pid)


def _beside(x: np.ndarray, report: Report) -> np.ndarray:
    """x, in a task that needs the report too.

    A solve with two dependants is never fused into others, which would run it again for its report.
    """
    return x


def by_columns(A: Any, call: Call) -> tuple[Any, Any]:
    operators = {"A": (A := Operator(A, transform=call.transform))}
    if call.reg is not None:
        transform: Any = coefficients_of("A", A).transform
        operators["reg"] = Operator(call.reg, transform=transform)
    damps = call.damp if isinstance(call.damp, np.ndarray) else None
    request, B, weights = call.check(A, operators.get("reg"), None, damps), call.B, call.weights
    (m, l, n), p, has_columns = request.A.shape, request.B.shape[1], B.ndim >= len(A.shape)
    ranges = column_ranges(B.chunks[1], max(m, l) * n) if has_columns else [range(1)]

    # All columns share one damping. A sample of them chooses it, as a last task that gives no x.
    is_sampled = isinstance(call.damp, str) and len(ranges) > 1
    sample = np.sort(np.random.default_rng(0).permutation(p)[:_SAMPLED_COLUMNS])

    def blocks(array: Any) -> list[Any]:
        if array is None:
            return [None] * (len(ranges) + 1)
        if not (has_columns and array.ndim > 1 and array.shape[1] == p):
            return [array.rechunk(-1).to_delayed().flat[0]] * (len(ranges) + 1)
        chunks = [tuple(map(len, ranges)) if axis == 1 else -1 for axis in range(array.ndim)]
        sampled = array[:, sample].rechunk(-1).to_delayed().flat[0] if is_sampled else None
        return [*array.rechunk(tuple(chunks)).to_delayed().flat, sampled]

    def like_x(value: Any) -> list[Any]:
        if np.ndim(value) == 0:
            return [value] * (len(ranges) + 1)
        return blocks(da.broadcast_to(da.asarray(value), request.x_shape))

    by_task = {"B": blocks(B), "x0": blocks(call.x0)}
    by_task["bounds"] = [list(pair) for pair in zip(*map(like_x, call.bounds), strict=True)]
    atol = request.options.atol
    by_task["atol"] = [atol * math.sqrt(len(each) / (p or 1)) for each in [*ranges, sample]]
    if call.least_squares:
        by_task |= {"weights": blocks(weights), "support": like_x(call.support)}
    keywords = {name: value for name, value in call.options.items() if name not in by_task}
    keywords |= {name: for_solves_in(each, request.dtype) for name, each in operators.items()}
    frequencies = spectrum_of(request.A.transform, request.dtype).kept
    # One node of the graph: a worker fetches it once, and a lost one can be made again.
    shared = dask.delayed(_Shared(call.function, frequencies, **keywords), traverse=False)

    def task(k: int, damp: Any) -> tuple[Any, ...]:
        own = {name: values[k] for name, values in by_task.items()}
        own |= {"damp": damp} if call.least_squares else {}
        return tuple(dask.delayed(_task, nout=3)(shared, [*ranges, range(p)][k], own))

    damp = task(-1, call.damp)[1].damp if is_sampled else call.damp
    pieces, reports = [], []
    for k, columns in enumerate(ranges):
        x, report, _ = task(k, damp)
        shape = (l, len(columns), *B.shape[2:]) if has_columns else request.x_shape
        pieces.append(da.from_delayed(dask.delayed(_beside)(x, report), shape, request.dtype))
        reports.append(report)
    return da.concatenate(pieces, axis=int(has_columns)), dask.delayed(list)(reports)
