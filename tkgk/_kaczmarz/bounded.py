"""Least squares within bounds by relaxed row sweeps, as tomography's ART takes them.

They sweep over A x + damp v = B with x = clip(z), which is coordinate ascent on the dual. With
damping that leads to the minimiser. Without, it soon gives a good picture, and then circles about.
So the sweeps end when they gain little, and leave a start for a method that finishes.
"""

import math

import numpy as np

from .. import _core
from .._core import Status
from .._engines.constrained.optimality import columns_of_a_fit, measured
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.problem import Problem
from .._problem.step import Outcome, Step
from .._tensor.tables import INVERSE, ROW_SCALE, equations

_RELAXATION = 0.6  # the most of its way that a projection goes, so that one row's noise counts less
_LEAST_NORM_SQ = 0.1  # of the largest: a smaller row, such as a grazing ray, takes a shorter step
_BLOCKS = 128  # of rows, which are shuffled
_ENTRIES_FOR_A_CLIP = 16  # swept for each unknown between two clips, which then cost little
_CLEAR_GAIN = 0.7  # of the start's objective: a sweep that meets more may be fitting only noise
# A sweep must bring the squared residuals that it meets below a share of the last sweep's.
_EARLY_GAIN, _EARLY_EPOCHS = 0.99, 20  # while the picture forms
_LATE_GAIN = 0.8  # after that, Newton's steps are faster
_MARGIN = 1e-3  # of the squared target, for a criterion that the sweeps only estimate


def bounded_kaczmarz(problem: Problem, step: Step) -> Outcome:
    """For a real A that needs no transform, and no l1."""
    slices, table = problem.slices, equations(problem.slices, problem.team, diag=problem.damp)
    norms_sq = table[..., ROW_SCALE] ** 2 * slices.row_norms(problem.team).by_frequency
    norms_sq = np.maximum(norms_sq, _LEAST_NORM_SQ * norms_sq.max(axis=1, keepdims=True))
    divisors = np.maximum(norms_sq / _RELAXATION, norms_sq + problem.damp**2)  # damping relaxes too
    np.divide(1, divisors, out=table[..., INVERSE], where=table[..., INVERSE] > 0)
    order = _shuffled_blocks(slices.shape[0], step.options.rng)
    return solve_by_parts(problem, step, lambda part: _sweep(part, table, order))


def _shuffled_blocks(m: int, rng: np.random.Generator) -> np.ndarray:
    """Neighbouring rows stay together. In a scan they make up a view, and so leave no speckle."""
    size = max(1, m // _BLOCKS)
    rows = size * rng.permutation(math.ceil(m / size))[:, None] + np.arange(size)
    return rows[rows < m]


def _sweep(part: Part, table: np.ndarray, order: np.ndarray) -> Outcome:
    packing, slices, columns = part.packing, part.problem.slices, columns_of_a_fit(part)
    region, (m, l, _), A = columns.region, slices.shape, part.packing.system(slices, table)
    start = region.shrunk(region.zeros())
    z = packing.pack_x(start, 0)
    unknown = packing.stack(z, packing.zeros(A.height - l))
    stretch = math.ceil(_ENTRIES_FOR_A_CLIP * l * m / max(1, slices.stored))
    b, slack = part.b, None
    if (shares := part.problem.request.entry_shares) is not None:  # a weight shortens its step
        shares = shares[:, part.columns]
        shares = np.concatenate([shares, np.ones((m - len(shares), *shares.shape[1:]))])
        b, slack = b * packing.pack_x(shares, 0), packing.pack_x(1 - shares**2, 0)
    sweeps = _core.BoundedSweeps(A, unknown, z, b, *region.packed_bounds(packing), stretch, slack)

    def x_of(packed: np.ndarray) -> np.ndarray:
        return packing.unpack_x(packed, 0, region.empty())

    journal, epochs, damp = columns.journal(x_of), 0, part.problem.damp

    def objective(x: np.ndarray) -> float:
        return part.residual_sq(x) + damp**2 * packing.kernels.dot(x, x)

    x = z.copy()
    journal.note(x, is_start=True)
    last_met = first_objective = objective(x) if start.any() else part.b_norm_sq
    while epochs < part.step.options.maxiter and not (journal.is_stopped or journal.is_accurate):
        rho, met = sweeps.sweep(order)
        swept = packing.take_rows(unknown, 0, l)
        about = met + (damp and damp**2 * packing.kernels.dot(unknown, unknown))  # the objective
        is_clear_gain = epochs > 0 and about < _CLEAR_GAIN * first_objective
        if not (is_clear_gain or objective(swept) < first_objective):
            break
        x -= swept
        journal.note_sweep(rho, packing.kernels.dot(x, x))
        x, epochs = swept, epochs + 1
        is_fit_to_show = part.step.options.callback is None or objective(x) < first_objective
        journal.note(x if is_fit_to_show else packing.pack_x(start, 0))
        gain = _EARLY_GAIN if epochs < _EARLY_EPOCHS else _LATE_GAIN
        has_levelled = epochs > 1 and not met < gain * last_met
        if has_levelled or part.a_norm**2 * met < _MARGIN * part.target:
            break
        last_met = met
    journal.flush()
    status = Status.STOPPED if journal.is_stopped else Status.MAXITER
    return measured(part, columns, x_of(x), status, epochs, start=(start, first_objective))
