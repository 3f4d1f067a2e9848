"""Least squares with l1 by the alternating direction method of multipliers (ADMM), for few rows.

In the form of Douglas and Rachford it keeps one tensor z, and x = prox(z). Each step needs the y
that minimises ||A*y - B||^2 + rho ||y - (2 x - z)||^2. Once the rows of each slice are orthogonal,
one sweep from 2 x - z finds that, if each projection divides by rho plus the row's squared norm.
"""

import math
from dataclasses import replace

import numpy as np

from ... import _core
from ..._core import Status
from ..._problem.part import Part
from ..._problem.parts import solve_by_parts
from ..._problem.problem import Problem
from ..._problem.step import Outcome, Step
from ..._tensor.slices import Slices
from ..._tensor.tables import INVERSE, equations
from .optimality import Slope, columns_of_a_fit, measured, slope_at

_RELAXATION = 1.8  # of each step; it converges below 2
# These two were set on sparse coding, spike trains and random filters, with l1 over two decades.
_FIRST_RHO = 0.1  # of the mean squared norm of a row
_BALANCE = 2.2  # ||z - x|| over ||x||, at the best rho
_MOST_CHANGE = 3.0  # of rho, at a look
_LOOKS = 2, 4, 8, 16, 32, 64  # the epochs at which rho may change


def admm(problem: Problem, step: Step) -> Outcome:
    rows, turn = _orthogonal_rows(problem.slices)
    return solve_by_parts(problem, step, lambda part: _alternate(part, rows, turn))


def _orthogonal_rows(slices: Slices) -> tuple[Slices, Slices | None]:
    """U^H A and U^H, for the left singular vectors U of each slice. One row needs no turn."""
    (m, l, n), scales = slices.shape, None if slices.is_even else slices.row_scales
    if m == 1:
        return slices, None
    turns, turned = [], []
    for _, entries in slices.stacks:
        a = slices.dense(entries, scales)
        u_adjoint = np.linalg.eigh(a @ a.conj().transpose(0, 2, 1))[1].conj().transpose(0, 2, 1)
        turns.append(u_adjoint.reshape(-1, m * m).copy())
        turned.append((u_adjoint @ a).reshape(-1, m * l))
    even = replace(
        slices, indptr=None, indices=None, exponents=np.full(m, slices.unit), row_weights=None
    )
    turn = replace(
        even, shape=(m, m, n), stacks=slices.restacked(turns), factors=np.ones_like(slices.factors)
    )
    return replace(even, stacks=slices.restacked(turned)), turn


def _alternate(part: Part, rows: Slices, turn: Slices | None) -> Outcome:
    problem, packing, columns = part.problem, part.packing, columns_of_a_fit(part)
    region, shift, b = columns.region, problem.damp**2, part.b
    if turn is not None:
        b = packing.product(packing.system(turn, equations(turn, problem.team)), b)
    table = equations(rows, problem.team)
    inverse = table[..., INVERSE]
    norms_sq = np.divide(1, inverse, out=np.zeros_like(inverse), where=inverse > 0)
    A, order = packing.system(rows, table), np.arange(part.A.m, dtype=np.int64)
    packing.keep_plans()
    packed = packing.empty(A.l)
    z, y, combine = region.zeros(), region.empty(), packing.kernels.combine
    x, journal = region.shrunk(z), columns.journal()
    rho = _FIRST_RHO * float(norms_sq.mean()) or 1.0
    guard, epochs = _core.Guard(math.inf, *part.step.options.patience), 0
    journal.note(x, is_start=True)
    start = slope_at(part, region, x.copy())[0]

    while epochs < part.step.options.maxiter and not (journal.is_stopped or journal.is_accurate):
        if epochs in _LOOKS:
            rho = _balanced(part, rho, x, z, y)
        if not epochs or epochs in _LOOKS:
            inverse[...] = 1 / (norms_sq + rho + shift)
        combine(2 * (kept := rho / (rho + shift)), x, -kept, z)  # the start of the sweep
        A.sweep(packing.pack_x(z, 0, packed), b, order)
        packing.unpack_x(packed, 0, y)
        combine(2 - _RELAXATION, x, -1 / kept, z)
        region.prox.move(z, _RELAXATION, y, x, y, 1 / rho)  # z has moved by a multiple of y - x
        # y is now x's move, and the subgradient is about the Hessian times that.
        criterion_sq = (part.a_norm**2 + rho) ** 2 * region.dot(y, y)
        epochs += 1
        journal.note(x if part.step.options.callback is None else _estimate(part, x, start))
        shortfall = criterion_sq / part.target if part.target else math.inf
        is_near = shortfall <= 1 and epochs > _LOOKS[1]  # x may rest at zero while z builds up
        if is_near or guard.is_too_slow(epochs, criterion_sq, shortfall):
            break
    journal.flush()
    status = Status.STOPPED if journal.is_stopped else Status.MAXITER
    return measured(part, columns, x, status, epochs, start=(start.x, start.objective))


def _estimate(part: Part, x: np.ndarray, start: Slope) -> np.ndarray:
    """The first steps may raise the objective, and the start is then the better estimate."""
    return x if slope_at(part, start.region, x)[0].objective <= start.objective else start.x


def _balanced(part: Part, rho: float, x: np.ndarray, z: np.ndarray, scratch: np.ndarray) -> float:
    """A rho at which z - x, which is the multiplier over rho, is nearer to x in size. z follows."""
    dot = part.packing.kernels.dot
    np.subtract(z, x, out=scratch)
    ratio = math.sqrt(dot(scratch, scratch) / (_BALANCE**2 * dot(x, x) or 1e-300))
    change = min(max(math.sqrt(ratio), 1 / _MOST_CHANGE), _MOST_CHANGE)
    scratch /= change
    np.add(x, scratch, out=z)
    return rho * change
