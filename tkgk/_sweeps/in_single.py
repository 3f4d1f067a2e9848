"""A short way: A * X = B by sweeps in single precision, refined on the residual in double.

Rounding in single precision would leave x with a part in A's null space, which no residual shows.
So A must first pass a test: sweeps on A Z = 0 take a random Z to zero only if A has full column
rank, and do so quickly only if it is well conditioned.
"""

from dataclasses import replace

import numpy as np

from .. import _core
from .._operators.equations import equations
from .._operators.layout import FREQUENCY, IMAG
from .._operators.packed_columns import PackedColumns, inner
from .._problem.outcome import Outcome
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.plan import Plan, Refused
from .._problem.problem import Problem
from .._problem.stopping import Goal
from .._support.scaling import exponent_of
from .iteration import Iteration

_TEST_COLUMNS = 8
# Each direction of a null space would leave about 1 in the squared norm of each column of Z. All of
# them fall below this by chance once in a million times.
_VANISHED = 0.02
_ROUND_RTOL = 3e-5  # what a round in single precision can be sure to reach
_MARGIN = 0.8  # of a squared target, for the rounding between the two precisions


def kaczmarz_in_single(problem: Problem, plan: Plan) -> Outcome:
    problem, plan = problem.in_sweep_order(plan)
    derived = problem.slices.derived
    if derived.other_precision is None:
        derived.other_precision = problem.slices.rounded(_single(problem.slices.dtype))
    slices, options = derived.other_precision, replace(plan.options, rtol=_ROUND_RTOL)
    iteration = Iteration(slices, equations(slices, problem.team, weights=1.0), options)
    return solve_by_parts(problem, plan, lambda part: _solve_part(part, iteration))


def _solve_part(part: Part, iteration: Iteration) -> Outcome:
    problem, packing, maxiter = part.problem, part.packing, part.plan.options.maxiter
    if not iteration.slices.derived.has_full_column_rank:
        _test_rank(part, iteration)
    count, dtype = part.columns.stop - part.columns.start, _single(problem.request.dtype)
    single, epochs = PackedColumns(iteration.slices, count, dtype, problem.team), 0

    def solve_in_single(residual: np.ndarray) -> np.ndarray:
        nonlocal epochs
        residual_sq = problem.scales.row_weights.max() ** 2 * inner(residual, residual)
        if residual_sq <= part.target:
            return packing.zeros(part.A.l)
        norms_sq = packing.column_norms(residual)
        scales = np.ldexp(1.0, -exponent_of(np.sqrt(norms_sq)))
        # The rounds that are left share the digits equally.
        wanted = max(_MARGIN * part.target / residual_sq, problem.rule.eps**2)
        share = wanted ** (1 / np.ceil(np.log(wanted) / np.log(_ROUND_RTOL**2)))
        goal = Goal(single.shares(share * norms_sq * scales**2))
        b = _converted(packing, residual, single, scales)
        run = iteration.run(single, b, None, goal, maxiter - epochs, part.observer)
        if run.status != _core.Status.CONVERGED:
            raise Refused("they were too slow")
        epochs += run.epochs
        return _converted(single, run.x, packing, 1 / scales)

    outcome = part.refined(solve_in_single, is_rough=True)
    if outcome.residual_sq > part.target:
        raise Refused("refinement did not reach the tolerance")
    return replace(outcome, epochs=epochs)


def _test_rank(part: Part, iteration: Iteration) -> None:
    slices, (_, l, n) = iteration.slices, iteration.slices.shape
    packing = PackedColumns(slices, _TEST_COLUMNS, slices.dtype, part.problem.team)
    noise = np.random.default_rng(0).standard_normal((l, _TEST_COLUMNS, n), np.float32)
    negligible_sq = packing.shares(np.full(_TEST_COLUMNS, _VANISHED))
    goal = Goal(0 * negligible_sq, negligible_sq=negligible_sq)
    start, maxiter = packing.pack_x(noise, 0), part.plan.options.maxiter
    if iteration.run(packing, None, start, goal, maxiter, part.observer).x.any():
        raise Refused("A may lack full column rank")
    slices.derived.has_full_column_rank = True


def _single(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def _converted(
    source: PackedColumns, packed: np.ndarray, target: PackedColumns, scales: np.ndarray
) -> np.ndarray:
    """A packed array in another precision, whose tiles differ, with its columns times `scales`."""
    rows, parts = len(packed) // source.lanes, 2 if source.tiles[:, IMAG].any() else 1
    matrices = np.empty((len(source.weights), rows, source.columns * parts), source.real)
    _core.move_columns(
        False, source.tiles, source.tiles[:, FREQUENCY].copy(), matrices, 0, parts, packed
    )
    scaled, out = np.empty(matrices.shape, target.real), target.empty(rows)
    with np.errstate(under="ignore"):
        np.multiply(matrices, np.repeat(scales, parts), out=scaled, casting="same_kind")
    _core.move_columns(True, target.tiles, target.tiles[:, FREQUENCY].copy(), scaled, 0, parts, out)
    return out
