"""A * X = B with bounds or l1: sweeps from X = prox(Z), and Gearhart-Koshy steps of Z."""

import math
from collections.abc import Callable

import numpy as np

from .. import _core
from .._engines.constrained.columns import Columns
from .._problem.part import Part
from .._support.memory import require_memory
from .iteration import longest_step
from .strategies import Schedule

Projection = Callable[[np.ndarray], np.ndarray]

_PROJECTED_TAU = 50  # a projection costs far more than a long basis
_GROWTH = 1e8  # thresholds make rho jump, so only this much growth is a sign of trouble
_NEAR = 4  # measure the residual once its estimated square is this near the target
_ROUNDING = 25  # eps^2 ||X||^2, for each equation of an unknown: rho at rounding level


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
