"""A * X = B for the X within bounds that minimises ||X - x0||^2 / 2 + l1 ||X||_1."""

import itertools
import math
from dataclasses import replace

import numpy as np

from .._core import Status
from .._engines.constrained.columns import Columns
from .._engines.constrained.primal import Descent
from .._engines.constrained.quadratic import Quadratic
from .._engines.direct.factors import Recipe, factors_of
from .._problem.outcome import Outcome
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.problem import Problem
from .._problem.step import Step
from .._tensor.transforms.transform import spectrum_of
from .dual import DualRun
from .strategies import row_norms_of, sweep_schedule

_PROBE_STEPS = 300  # and twice the epochs so far
_HEADWAY = 0.01  # of the squared residual: a probe that gets so far has met no obstacle
_FLAT = 1e-10  # of ||A|| ||r||: a slope this small shows that the residual is least
_CLEAR = 100  # and a squared residual this far above its rounding is not due to that
_BEFORE_ROUNDING = 0.1  # of the squared tolerance, for an x that is to lose digits


def bregman_kaczmarz(problem: Problem, step: Step) -> Outcome:
    """With the method "direct", each epoch projects on all equations at once, by their factors."""
    if step.is_direct:
        problem.footprint.require(step.options, is_transformed=True)
    else:
        problem, options = problem.in_sweep_order(step.options)
        step = replace(step, options=options)
    slices = problem.slices
    runs: list[DualRun] = []  # the one that is under way
    schedule = sweep_schedule(
        step.options,
        problem.slices.shape[0],
        lambda: row_norms_of(problem.table, spectrum_of(slices.transform, slices.dtype).weights),
        lambda rule: runs[0].journal.show(rule, runs[0].x),
    )

    def solve_part(part: Part) -> Outcome:
        columns = Columns(part, problem.scales.units.x)
        projector = _Projector(part) if step.is_direct else None
        run = DualRun(part, columns, schedule, projector)
        runs[:] = [run]
        probe, is_least_squares_solution = None, False
        target = part.target if columns.coarseness == 1 else _BEFORE_ROUNDING * part.target
        while (status := run.advance(target, step.options.maxiter)) == Status.STALLED:
            if run.is_at_rounding or step.is_a_start:
                break
            if problem.request.options.is_unguarded or schedule.omission:  # no probe may replace x
                if run.is_stuck:
                    break
                continue
            if probe is None:
                region = columns.region.without_threshold()
                probe = Descent(Quadratic(part), region, run.best, part.a_norm**2)
            left = step.options.spare_epochs - probe.quadratic.count
            steps = int(max(0, min(_PROBE_STEPS + 2 * run.epoch, left)))
            is_least_squares_solution = _is_obstructed(part, probe, steps)
            if is_least_squares_solution or run.is_stuck:
                break
        run.journal.flush()
        runs.clear()

        x = run.x if status == Status.CONVERGED or not run.has_risen else run.best
        if status == Status.STALLED:
            is_probe_better = probe is not None and probe.point.value > part.target
            x = probe.point.x if is_probe_better and probe is not None else run.best
        x = columns.rounded(x)
        return Outcome(
            part.packing.pack_x(x, 0),
            status,
            0 if step.is_direct else run.epoch,
            run.final_residual_sq if columns.coarseness == 1 else math.nan,
            steps=run.epoch if step.is_direct else 0,
            is_least_squares_solution=is_least_squares_solution,
            condition=projector.condition if projector and problem.slices.is_even else None,
            omission=schedule.omission,
            tensor=columns.exported(x),
        )

    return solve_by_parts(problem, step, solve_part)


class _Projector:
    """Solves for any packed right-hand side, with rows of equal size."""

    def __init__(self, part: Part) -> None:
        problem, self._packing = part.problem, part.packing
        slices = problem.slices if problem.slices.is_even else problem.slices.with_equal_rows()
        columns = problem.request.B.shape[1]
        self._factors = factors_of(slices, Recipe(reused=True), columns, problem.team)
        self.condition: float | None = None

    def __call__(self, b: np.ndarray) -> np.ndarray:
        return self._packing.through_matrices(self._solve, b)

    def _solve(self, b: list[np.ndarray]) -> list[np.ndarray]:
        solution = self._factors.solve(b, self._packing.team)
        self.condition = self._factors.condition(solution.findings)
        return solution.x


def _is_obstructed(part: Part, probe: Descent, steps: int) -> bool:
    """Whether least squares within the bounds shows that the target is out of reach."""
    rule, a_norm = part.problem.rule, part.a_norm
    enough = max(part.target, _HEADWAY * probe.point.value)
    flat = max(_FLAT, 10 * rule.eps) * a_norm
    for _ in itertools.islice(probe.steps(), steps):
        residual_sq, x = probe.point.value, probe.point.x
        rounding_sq = rule.residual_rounding_sq(0, a_norm, x.reshape(-1).view(x.real.dtype))
        if residual_sq <= max(enough, _CLEAR * rounding_sq):
            return False
        if probe.slope_sq <= flat**2 * residual_sq + a_norm**2 * rounding_sq / _CLEAR:
            # Rounding also hides the slope along a weak singular vector, so that proves less.
            return probe.slope_sq <= rule.eps * a_norm**2 * residual_sq
    return False
