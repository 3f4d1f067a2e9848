"""A * X = B for the X within bounds that minimises ||X - x0||^2 / 2 + l1 ||X||_1.

It sweeps from X = prox(Z), and takes Gearhart-Koshy steps of Z.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import _core
from .._core import Status
from .._engines.constrained.primal import Descent, Quadratic
from .._engines.constrained.region import Columns
from .._engines.direct.factors import Recipe, factors_of
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.problem import Problem
from .._problem.step import Outcome, Step
from .._support.resources import require_memory
from .._tensor.transforms.transform import spectrum_of
from .kaczmarz import longest_step
from .strategies import Schedule, row_norms_of, sweep_schedule

_PROBE_STEPS = 300  # and twice the epochs so far
_HEADWAY = 0.01  # of the squared residual: a probe that gets so far has met no obstacle
_FLAT = 1e-10  # of ||A|| ||r||: a slope this small shows that the residual is least
_CLEAR = 100  # and a squared residual this far above its rounding is not due to that
_BEFORE_ROUNDING = 0.1  # of the squared tolerance, for an x that is to lose digits
Projection = Callable[[np.ndarray], np.ndarray]

_PROJECTED_TAU = 50  # a projection costs far more than a long basis
_GROWTH = 1e8  # thresholds make rho jump, so only this much growth is a sign of trouble
_NEAR = 4  # measure the residual once its estimated square is this near the target
_ROUNDING = 25  # eps^2 ||X||^2, for each equation of an unknown: rho at rounding level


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


class DualRun:
    """Z starts at x0 and moves within the range of A^H, so an X that solves the system is optimal.

    As in the core, the run sweeps against the residual once steps magnify rounding too much.
    `project` takes a residual to its least-norm solution. If it is given, it replaces the sweep.
    """

    def __init__(
        self, part: Part, columns: Columns, schedule: Schedule, project: Projection | None
    ) -> None:
        problem, options, region = part.problem, part.step.options, columns.region
        self._packing, self._b, self._schedule = part.packing, part.b, schedule
        self._A = part.packing.system(problem.slices, problem.table, options.relaxation)
        self._region, self._project, self.journal = region, project, columns.journal()
        self._longest_step = longest_step(options, problem.slices.dtype)
        tau = options.basis_limit if project is None else _PROJECTED_TAU
        self.x = region.shrunk(z := columns.scaled(problem.request.x0))
        self.best, self.epoch = self.x.copy(), 0
        self.is_at_rounding = self.is_stuck = self.has_risen = self._gives_up = False
        self._steps = _core.Bregman(region.prox, z, self.x, tau, self._new_slot)
        self._packing.keep_plans()
        self._packed, self._rest = map(self._packing.empty, (self._A.l, self._A.m))
        self._swept, self._on_residual = region.empty(), self._project is not None
        # The rho of some rows says nothing of the others, so the guard then sees the residual.
        self._is_partial = schedule.coverage != _core.Coverage.EVERY_ROW and project is None
        self._guard = _core.Guard(_GROWTH, *options.patience)
        self._estimate, self._ratio = 0.0, 1.0
        self.final_residual_sq = math.nan  # until it has met the target
        self.journal.note(self.x, is_start=True)

    def _new_slot(self) -> np.ndarray:
        require_memory(self.x.nbytes, "a longer basis", "use a small finite tau")
        return self._region.empty()

    def advance(self, target: float, maxiter: int) -> _core.Status:
        """Run to a squared residual of `target`. After STALLED it may be asked to go on."""
        journal = self.journal
        while not journal.is_accurate:
            self._packing.pack_x(self.x, 0, self._packed)
            residual = math.nan
            is_last = journal.is_stopped or self._gives_up or self.epoch >= maxiter
            is_near = self._ratio * self._estimate <= _NEAR * target
            if self._on_residual or is_last or is_near or self._is_partial:
                x = self._packed if self.epoch or self.x.any() else None
                residual = float(self._A.apply(x, self._b, self._rest, plain=True).sum())
            if residual <= target:
                self.final_residual_sq = residual
                break
            if is_last:
                return _core.Status.STOPPED if journal.is_stopped else _core.Status.MAXITER
            rho = self._find_direction(residual)
            needs_probe = self._judge(residual if self._is_partial else rho)
            if self.is_at_rounding or not self._step(rho):
                return _core.Status.STALLED
            shortfall = self._ratio * self._estimate / target if target else math.inf
            self._gives_up = self._guard.is_too_slow(self.epoch, rho, shortfall)
            if needs_probe and not journal.is_stopped:
                return _core.Status.STALLED
        return _core.Status.CONVERGED

    def _find_direction(self, residual: float) -> float:
        """Leave P(X) in `_swept`, or after a sweep on the residual, P(X) - X. Returns rho."""
        packed = self._packed
        if self._project is not None:
            self._packing.unpack_x(self._project(self._rest), 0, self._swept)
            self._estimate = residual
            return self._region.dot(self._swept, self._swept)
        if self._on_residual:
            packed[:] = 0
        b = self._rest if self._on_residual else self._b
        rho, self._estimate = self._A.sweep(packed, b, self._schedule.order(self.epoch))
        if self.epoch and self._estimate > 0 and not math.isnan(residual):
            self._ratio = residual / self._estimate
        self._packing.unpack_x(packed, 0, self._swept)
        return rho

    def _step(self, rho: float) -> bool:
        drop = rho * (self._A.efficiency if self._project is None else 1)
        is_idle = self._is_partial and rho <= self._floor()
        self.is_stuck = not math.isfinite(rho)
        if not (is_idle or self.is_stuck):
            self.is_stuck = not self._steps.step(self._swept, self._on_residual, drop)
        if self.is_stuck:
            return False
        if not self._on_residual and self._steps.magnification > self._longest_step:
            self._on_residual = True
            self._steps.forget()
        self.epoch += 1
        self.journal.note_sweep(rho, self._steps.delta)
        self.journal.note(self.x)
        return True

    def _floor(self) -> float:
        A, eps = self._A, float(np.finfo(self.x.dtype).eps)
        return _ROUNDING * eps**2 * (1 + A.m / A.l) * self._region.dot(self.x, self.x)

    def _judge(self, rho: float) -> bool:
        """Keep the best X. Returns whether the run has rested or grown enough to need a probe."""
        self.has_risen = self._guard.has_risen(rho)
        verdict = self._guard.judge(self.epoch, rho, self._floor())
        self.is_at_rounding = verdict == _core.Verdict.STALL
        if verdict == _core.Verdict.KEEP:
            self.best[...] = self.x
        if verdict not in (_core.Verdict.RESTING, _core.Verdict.PROBE, _core.Verdict.RESTART):
            return False
        self._guard.acquit()  # the run goes on only if the probe finds no obstacle
        return True
