"""Takes the columns of B through an engine a part at a time, and measures what it returns."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._tensor.packed_columns import PackedColumns, column_chunks, inner
from .footprint import streams
from .monitor import Observer
from .part import Part
from .problem import Problem
from .step import AT_ITS_RESIDUAL, Outcome, Step, worst_status
from .units import write_solution

Writer = Callable[[np.ndarray], None]  # writes some columns of x to the tensor that it is given
_SUMS = "residual_sq", "criterion_sq", "rounding_sq", "b_norm_sq", "reference_sq"


def solve_by_parts(problem: Problem, step: Step, solve_part: Callable[[Part], Outcome]) -> Outcome:
    """Solve for all columns: at once, or a part at a time if the step streams them.

    `solve_part` returns a packed x, which is measured here unless it has been already.
    """
    return solve_by_columns(problem, step, partial(_solve_part, problem, step, solve_part))


def solve_by_columns(
    problem: Problem, step: Step, solve_columns: Callable[[slice], tuple[Outcome, Writer]]
) -> Outcome:
    """The same for an engine that measures its own x, in any layout."""
    request, (_, p, n) = problem.request, problem.request.B.shape
    units, progress = problem.scales.units, problem.monitor.progress
    ranges: Iterable[slice] = [slice(0, p)]
    if step.by_column:
        ranges = (slice(j, j + 1) for j in range(p))
    elif step.options.split and streams(request, step.options):
        ranges = column_chunks(problem.slices, p)
    x, parts = None, []
    for columns in ranges:
        if progress:
            progress.show_share(0, columns)
        outcome, write = solve_columns(columns)
        if x is None:  # only now, when the packed B has been freed
            x = np.empty((request.x_shape[0], p, n), problem.x_dtype)
        write(x[:, columns])
        del write
        outcome.x, outcome.tensor, outcome.units = x, None, units
        parts.append(outcome)
        if progress:
            progress.show_share(1)
    whole = parts[0] if len(parts) == 1 else _joined(parts)
    unavoidable_sq = sum([part.criterion_sq for part in parts if part.is_least_squares_solution])
    if unavoidable_sq:
        tolerance = problem.rule.tolerance(whole.reference_sq, units)
        whole.is_least_squares_solution = math.sqrt(unavoidable_sq) > tolerance
    return whole


def _joined(parts: list[Outcome]) -> Outcome:
    """Each part has met the same slices and rows, so the last speaks for all about those."""
    sums: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in _SUMS}
    return replace(
        parts[-1],
        status=worst_status(part.status for part in parts),
        epochs=max(part.epochs for part in parts),
        steps=max(part.steps for part in parts),
        rse=math.nan,
        unverified=next((part.unverified for part in parts if part.unverified), ""),
        is_least_squares_solution=False,
        is_rescued=any(part.is_rescued for part in parts),
        is_right_to_rounding=all(part.is_right_to_rounding for part in parts),
        magnifies_noise=2 * sum(part.magnifies_noise for part in parts) > len(parts),
        **sums,
    )


def whole_part(problem: Problem) -> Part:
    """All columns, for a caller that drives the core itself, outside any plan."""
    step = Step(NotImplemented, problem.request.options)
    return _new_part(problem, step, slice(0, problem.request.B.shape[1]))


def _new_part(problem: Problem, step: Step, columns: slice) -> Part:
    slices, count = problem.slices, columns.stop - columns.start
    packing = PackedColumns(slices, count, problem.request.dtype, problem.team)
    observer = _observer(problem, packing, columns)
    b = packing.pack_b(problem.B[:, columns], problem.scales.row_exponents)
    if problem.has_penalty:
        b = packing.stack(b, packing.zeros(slices.shape[0] - len(problem.B)))
    return Part(problem, step, columns, packing, b, observer)


def _solve_part(
    problem: Problem, step: Step, solve_part: Callable[[Part], Outcome], columns: slice
) -> tuple[Outcome, Writer]:
    part = _new_part(problem, step, columns)
    outcome, packing = solve_part(part), part.packing
    if math.isnan(outcome.criterion_sq):
        outcome = part.measured(outcome)
    if problem.least_squares and outcome.tensor is None:
        outcome = _no_worse_than_the_start(part, outcome)
    if problem.gradient_rtol and outcome.is_cut_short and outcome.criterion_sq > part.target:
        outcome.unverified = outcome.unverified or AT_ITS_RESIDUAL
    outcome.b_norm_sq = float(part.own_b_norms_sq.sum())
    outcome.reference_sq = float(part.references_sq.sum())
    if outcome.tensor is not None:
        return outcome, partial(np.copyto, src=outcome.tensor)
    outcome.rse = part.observer.rse_of(outcome.x)
    return outcome, partial(_write_packed, problem, packing, columns, outcome.x)


def _write_packed(
    problem: Problem, packing: PackedColumns, columns: slice, packed: np.ndarray, out: np.ndarray
) -> None:
    """The transform's rounding must not show outside the support."""
    exponent = problem.scales.units.x
    write_solution(partial(packing.unpack_x, packed, exponent), [packed], exponent, out)
    if problem.request.mask is not None:
        np.copyto(out, 0, where=~problem.request.mask[:, columns])


def _no_worse_than_the_start(part: Part, outcome: Outcome) -> Outcome:
    """A stalled run of least squares may have wandered off."""
    has_failed = outcome.unverified or outcome.criterion_sq > part.target
    if outcome.status != _core.Status.STALLED or not has_failed:
        return outcome

    def objective(x: np.ndarray) -> float:
        return part.residual_sq(x) + part.problem.damp**2 * inner(x, x)

    start = part.origin()
    is_better = objective(outcome.x) <= objective(start)
    return outcome if is_better else part.measured(replace(outcome, x=start))


def _observer(problem: Problem, packing: PackedColumns, columns: slice) -> Observer:
    request, monitor, exponent = problem.request, problem.monitor, problem.scales.units.x
    rows = request.x_shape[0]

    def unpack(packed: np.ndarray) -> np.ndarray:
        out = np.empty((rows, *request.B.shape[1:]), request.dtype)
        _write_packed(problem, packing, columns, packed, out)
        return out.reshape(request.x_shape)

    if request.x_true is None:
        return Observer(monitor, unpack, None, rows)
    try:
        truth = packing.pack_x(request.x_true[:, columns], exponent)
    except FloatingPointError:
        raise ValueError("x_true is far too large to solve this system") from None
    error = truth
    if request.x0 is not None:
        error = truth - packing.pack_x(request.x0[:, columns], exponent)
    return Observer(monitor, unpack, truth, rows, inner(error, error) or inner(truth, truth) or 1.0)
