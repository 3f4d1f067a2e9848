"""Takes the columns of B through an engine a part at a time, and measures what it returns."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from .. import _core
from .._tensor.packed_columns import PackedColumns, column_chunks, inner
from .footprint import streams
from .monitor import Observer
from .outcome import AT_ITS_RESIDUAL, Outcome, worst_status
from .part import Part
from .problem import Problem
from .step import Step
from .units import unpack_solution

Writer = Callable[[np.ndarray], None]  # writes some columns of x to the tensor that it is given


def solve_by_parts(problem: Problem, step: Step, solve_part: Callable[[Part], Outcome]) -> Outcome:
    """Solve for all columns: at once, or a part at a time if the step streams them.

    `solve_part` returns a packed x, which is measured here unless it has been already.
    """
    return solve_by_columns(
        problem, step, functools.partial(_solve_part, problem, step, solve_part)
    )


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
    return Outcome(
        parts[0].x,
        worst_status(part.status for part in parts),
        max(part.epochs for part in parts),
        residual_sq=sum(part.residual_sq for part in parts),
        criterion_sq=sum(part.criterion_sq for part in parts),
        rounding_sq=sum(part.rounding_sq for part in parts),
        b_norm_sq=sum(part.b_norm_sq for part in parts),
        reference_sq=sum(part.reference_sq for part in parts),
        units=parts[0].units,
        unverified=next((part.unverified for part in parts if part.unverified), ""),
        omission=parts[0].omission,
        is_rescued=any(part.is_rescued for part in parts),
        steps=max(part.steps for part in parts),
        condition=parts[-1].condition,
        is_right_to_rounding=all(part.is_right_to_rounding for part in parts),
        rank=parts[-1].rank,
        magnifies_noise=2 * sum(part.magnifies_noise for part in parts) > len(parts),
    )


def new_part(problem: Problem, step: Step, columns: slice) -> Part:
    slices, count = problem.slices, columns.stop - columns.start
    packing = PackedColumns(slices, count, problem.request.dtype, problem.team)
    observer = _observer(problem, packing, columns)
    b = packing.pack_b(problem.B[:, columns], problem.scales.row_exponents)
    if problem.has_penalty:
        b = packing.stack(b, packing.zeros(slices.shape[0] - len(problem.B)))
    A = packing.system(slices, problem.table)
    return Part(problem, step, columns, packing, A, b, observer, problem.a_norm)


def _solve_part(
    problem: Problem, step: Step, solve_part: Callable[[Part], Outcome], columns: slice
) -> tuple[Outcome, Writer]:
    part = new_part(problem, step, columns)
    outcome, packing = solve_part(part), part.packing
    if math.isnan(outcome.criterion_sq):
        outcome = part.measured(outcome)
    if problem.least_squares and outcome.tensor is None:
        outcome = _no_worse_than_the_start(part, outcome)
    if problem.damp_choice and outcome.is_cut_short and outcome.criterion_sq > part.target:
        outcome.unverified = outcome.unverified or AT_ITS_RESIDUAL
    outcome.b_norm_sq = float(part.own_b_norms_sq.sum())
    outcome.reference_sq = float(part.references_sq.sum())
    if outcome.tensor is not None:
        return outcome, functools.partial(np.copyto, src=outcome.tensor)
    outcome.rse = part.observer.rse_of(outcome.x)
    mask = None if problem.request.mask is None else problem.request.mask[:, columns]
    return outcome, functools.partial(
        _write_packed, packing, outcome.x, problem.scales.units.x, mask
    )


def _write_packed(
    packing: PackedColumns,
    packed: np.ndarray,
    exponent: int,
    mask: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """The transform's rounding must not show outside the support."""
    unpack_solution(packing, packed, exponent, out)
    if mask is not None:
        np.copyto(out, 0, where=~mask)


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
        _write_packed(packing, packed, exponent, request.mask, out)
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
