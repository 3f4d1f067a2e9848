"""Small real problems with bounds or l1, by the core's active set. It works in double precision."""

import math
from dataclasses import replace

import numpy as np

from ... import _core
from ..._core import Status
from ..._problem.outcome import Outcome
from ..._problem.part import Part
from ..._problem.parts import solve_by_parts
from ..._problem.problem import Problem
from ..._problem.refine import refine
from ..._problem.step import Step
from ..._support.memory import require_memory
from ..._support.processor import kernels_for
from .columns import Columns
from .explicit import Explicit, flat, folded, is_compressed
from .optimality import columns_of_a_fit, measured

_DOUBLE = np.dtype(np.float64)
_EPS = float(np.finfo(_DOUBLE).eps)
_FLAT = 1e-3  # of rtol: the cosine between r and a column, below which its entry has no slope
_CROWDED = 0.5  # of the equations: a start with more free entries is slower than none
_LEAST_GAIN = 0.25  # of the squared criterion, for a round on the true residual to earn another
_PENALTY_STEP = 0.1  # of the weight of x's norm in `solve`: the residual falls by its square
_LEAST_WEIGHT = 1e-13  # of ||A||: less would be lost in rounding


def active_set_bytes(problem: Problem) -> float:
    """For M, with rows for a damping, and for the factors of each worker."""
    (m, l, n), has_damping = problem.slices.shape, problem.damp or not problem.least_squares
    rows = n * (min(m, l) if is_compressed((m, l, n)) else m) + (l * n if has_damping else 0)
    workers, most = min(problem.team.workers, problem.request.B.shape[1]), min(rows, l * n)
    return _DOUBLE.itemsize * (2 * rows * l * n + workers * most * (rows + most))


def active_set(problem: Problem, step: Step) -> Outcome:
    require_memory(active_set_bytes(problem), "an active set", "give maxiter")
    explicit = Explicit(problem)
    solve_part = _minimise if problem.least_squares else _solve
    return solve_by_parts(problem, step, lambda part: solve_part(part, explicit))


class _Fits:
    """For each column of a part: ||A*x - B||^2 + weight^2 ||x - centre||^2, with l1 and bounds."""

    def __init__(self, part: Part, explicit: Explicit, columns: Columns) -> None:
        self._part, self._explicit, region = part, explicit, columns.region
        self._lower, self._upper = [
            flat(np.broadcast_to(side, region.shape))
            if side.ndim
            else np.broadcast_to(side, (region.shape[1], len(explicit.columns)))
            for side in (region.lower, region.upper)
        ]
        self.steps = 0

    def minimiser(
        self,
        x: np.ndarray,
        weight: float,
        centre: np.ndarray | float,
        threshold: float,
        eps: float,
        slack: float = 0.0,
    ) -> np.ndarray:
        """From a start within the bounds. `eps` is the rounding in A."""
        part, matrix = self._part, self._explicit.columns
        residuals, moved = self._explicit.residuals(part, x), flat(x).copy()
        if weight:
            matrix = np.hstack([matrix, weight * np.eye(len(matrix))])
            residuals = np.hstack([residuals, weight * flat(x - centre)])
        cosine = _FLAT * part.problem.rule.rtol if slack else 0
        core = _core.ActiveSet(
            kernels_for(_DOUBLE), part.packing.team, matrix, threshold, eps, cosine
        )
        sizes, slacks = np.sqrt(part.b_norms_sq), np.full(len(moved), slack)
        steps = core.solve(moved, residuals, self._lower, self._upper, sizes, slacks)
        self.steps += int(np.abs(steps).max())
        return folded(moved, x.shape[2])


def _minimise(part: Part, explicit: Explicit) -> Outcome:
    problem, columns = part.problem, columns_of_a_fit(part)
    region, fits = columns.region, _Fits(part, explicit, columns)
    x = region.shrunk(region.zeros())
    if part.step.resume_from is not None:
        near = region.shrunk(columns.scaled(part.step.resume_from), 0)
        equations = explicit.columns.shape[1] * (1 + bool(problem.damp))
        is_crowded = region.free(near).sum(axis=(0, 2), keepdims=True) > _CROWDED * equations
        x = near if is_compressed(problem.slices.shape) else np.where(is_crowded, x, near)
    slack = math.sqrt(part.target / (4 * x.size))

    def correct(last: Outcome) -> tuple[Outcome, float]:
        nonlocal x
        eps = _EPS * columns.coarseness
        x = fits.minimiser(x, problem.damp, 0.0, float(region.threshold), eps, slack)
        outcome = measured(part, columns, x, Status.STALLED, 0, is_verified=True)
        return outcome, outcome.criterion_sq

    outcome, _ = refine(correct, Outcome(x, Status.RUNNING, 0), part.target, _LEAST_GAIN)
    return replace(outcome, steps=fits.steps)


def _solve(part: Part, explicit: Explicit) -> Outcome:
    """The objective of `solve` is a penalty, whose weight falls until the residual is small enough.

    Each such x is the best of all that have its A*x.
    """
    problem, packing = part.problem, part.packing
    columns = Columns(part, problem.scales.units.x)
    region = columns.region
    fits = _Fits(part, explicit, columns)
    x0 = columns.scaled(problem.request.x0)
    x, a_norm = region.shrunk(x0), part.a_norm or 1.0
    weight = a_norm * math.sqrt(min(max(problem.rule.rtol, _EPS), 1))
    least_weight = a_norm * max(_LEAST_WEIGHT, _EPS * columns.coarseness * _PENALTY_STEP)
    while True:
        x = fits.minimiser(x, weight, x0, weight**2 * float(region.threshold), _EPS)
        packed = packing.pack_x(columns.rounded(x), 0)
        residual_sq = part.residual_sq(packed)
        if residual_sq <= part.target or weight < least_weight:
            break
        weight *= _PENALTY_STEP
    rounding_sq = part.rounding_sq(packed) * columns.coarseness**2
    return Outcome(
        packed,
        Status.STALLED,
        0,
        residual_sq,
        criterion_sq=residual_sq,
        rounding_sq=rounding_sq,
        is_least_squares_solution=residual_sq > part.target,
        steps=fits.steps,
        tensor=columns.exported(x),
    )
