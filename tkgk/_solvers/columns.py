"""Streams the columns of B through a formulation, and gathers the result."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._operators.packed_columns import PackedColumns, column_chunks, inner
from .._request.monitor import Monitor
from .._support.scaling import power_of_two
from .._sweeps.observer import Observer
from .._sweeps.outcome import worst_status
from .formulation import ChunkResult, Formulation
from .plan import Attempt, Plan
from .recheck import measure_in_double
from .units import unpack_solution
from .verdict import Ending

_DOUBTFUL = 0.2  # a tolerance this far below the bound on rounding is within its typical size
_PLAIN_RANGE = 400  # exponents whose squares a double holds without scaling


def solve_columns(formulation: Formulation, plan: Plan, monitor: Monitor) -> Attempt:
    """Solve for all columns: at once, or a chunk at a time if the solve is split."""
    request, options, units = formulation.request, formulation.options, formulation.units
    _, p, n = request.B.shape
    x = np.empty((request.x_shape[0], p, n), request.dtype)
    ranges: Iterable[slice] = [slice(0, p)]
    if plan.by_column:
        ranges = (slice(j, j + 1) for j in range(p))
    elif plan.streams(request):
        ranges = column_chunks(formulation.slices, p)
    monitor.expect_columns(p)
    chunks = [_solve_into(x, formulation, columns, monitor) for columns in ranges]

    residual = math.sqrt(sum(chunk.residual for chunk in chunks))
    size = math.sqrt(sum(chunk.size for chunk in chunks))
    measure = math.sqrt(sum(chunk.measure for chunk in chunks))
    reference = math.sqrt(sum(chunk.reference for chunk in chunks))
    tolerance = max(options.rtol * reference, power_of_two(options.atol, -units.rule))
    rounding = math.sqrt(sum(chunk.rounding for chunk in chunks))
    is_in_range = max(abs(units.x), abs(units.residual), abs(units.rule)) < _PLAIN_RANGE
    has_plain_rule = request.constraints is None or not formulation.least_squares
    if is_in_range and has_plain_rule and measure <= tolerance < _DOUBTFUL * rounding:
        damp = formulation.damp if formulation.least_squares else None
        residual, measure = measure_in_double(request, x, damp)
        residual, measure = (
            power_of_two(residual, -units.residual),
            power_of_two(measure, -units.rule),
        )
    error = sum(chunk.error for chunk in chunks)
    ending = Ending(
        status=worst_status(chunk.status for chunk in chunks),
        epochs=max(chunk.epochs for chunk in chunks),
        rule_holds=measure <= tolerance,
        rse=math.inf if monitor.first_error is None else error / monitor.first_error,
        measure=measure / reference if reference else power_of_two(measure, units.rule),
        least_squares=formulation.least_squares,
        dtype=request.dtype,
        at_rounding=measure <= rounding,
        lacks=next((chunk.lacks for chunk in chunks if chunk.lacks), ""),
        constrained=request.constraints is not None,
        bounded=request.constraints is not None and request.constraints.has_bounds,
    )
    return Attempt(
        plan=plan,
        x=x,
        ending=ending,
        residual=residual / size if size else power_of_two(residual, units.residual),
        error=error,
        condition=formulation.condition,
        is_least=sum(chunk.measure for chunk in chunks if chunk.is_least) > tolerance**2,
    )


def _solve_into(
    x: np.ndarray, formulation: Formulation, columns: slice, monitor: Monitor
) -> ChunkResult:
    """Fill some columns of x. The result then refers to them, and no longer to a packed array."""
    monitor.columns = columns.start, columns.stop
    count = columns.stop - columns.start
    packing = PackedColumns(formulation.slices, count, x.dtype, formulation.team)
    observer = _observer(formulation, packing, monitor)
    chunk = formulation.solve_chunk(packing, columns, observer)
    if observer.truth is not None:
        observer.truth -= chunk.x
        chunk.error, observer.truth = inner(observer.truth, observer.truth), None
    if chunk.tensor is None:
        unpack_solution(packing, chunk.x, formulation.units.x, x[:, columns])
    else:
        x[:, columns] = chunk.tensor
    monitor.show_share(1)
    return replace(chunk, x=x[:, columns], tensor=None)


def _observer(formulation: Formulation, packing: PackedColumns, monitor: Monitor) -> Observer:
    request, exponent = formulation.request, formulation.units.x
    rows = request.x_shape[0]

    def unpack(packed: np.ndarray) -> np.ndarray:
        out = np.empty((rows, *request.B.shape[1:]), request.dtype)
        unpack_solution(packing, packed, exponent, out)
        return out.reshape(request.x_shape)

    if request.x_true is None:
        return Observer(monitor, unpack, None, rows)
    try:
        truth = packing.pack_x(request.x_true[:, slice(*monitor.columns)], exponent)
    except FloatingPointError:
        raise ValueError("x_true is far too large to solve this system") from None
    if monitor.first_error is None:
        start = formulation.start(packing, slice(None))
        error = truth if start is None else start - truth
        monitor.first_error = inner(error, error) or inner(truth, truth) or 1.0
    return Observer(monitor, unpack, truth, rows)
