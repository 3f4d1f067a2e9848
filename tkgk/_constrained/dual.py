"""A * X = B with bounds or l1: sweeps from X = prox(Z), and Gearhart-Koshy steps of Z."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._operators.shuttle import Shuttle
from .._request.options import Patience
from .._support.memory import require_memory
from .._sweeps.strategies import Schedule
from .journal import Journal
from .region import Region

_GAIN = 0.99  # rho must fall by this factor to count as a gain
_REST = 30  # epochs without one, and half of all so far, before the run is called resting
_GROWTH = 1e8  # so is one whose rho has grown by this
_RISEN = 1e4  # a run that is cut short after so much growth returns its best iterate
_NEAR = 4  # measure the residual once its estimated square is this near the target
_ROUNDING = 25  # eps^2 ||X||^2, for each equation of an unknown: rho at rounding level


@dataclass
class Sweeps:
    """The system A and the packed b, and how to find a direction from them.

    `project` takes a residual to its least-norm solution. If it is given, it replaces the sweep.
    """

    shuttle: Shuttle
    A: _core.System
    b: np.ndarray
    schedule: Schedule
    longest_step: float
    project: Callable[[np.ndarray], np.ndarray] | None = None


class DualRun:
    """Z starts at x0 and moves within the range of A^H, so an X that solves the system is optimal.

    As in the core, the run sweeps against the residual once steps magnify rounding too much.
    """

    def __init__(
        self, sweeps: Sweeps, region: Region, z: np.ndarray, tau: int, journal: Journal
    ) -> None:
        self._sweeps, self._region, self._journal = sweeps, region, journal
        self.x = region.shrunk(z)
        self.best, self.epoch = self.x.copy(), 0
        self.is_at_rounding = self.is_stuck = self.has_risen = self._gives_up = False
        self._steps = _core.Bregman(region.prox, z, self.x, tau, self._new_slot)
        packing = sweeps.shuttle.packing
        self._packed, self._rest = packing.empty(sweeps.A.l), packing.empty(sweeps.A.m)
        self._swept, self._is_careful = region.empty(), sweeps.project is not None
        self._least, self._age, self._patience, self._growth = math.inf, 0, _REST, _GROWTH
        self._estimate, self._ratio = 0.0, 1.0
        self.final_residual: float | None = None  # squared, once it has met the target
        self._levels: dict[int, float] = {}
        journal.note(self.x, is_start=True)

    def _new_slot(self) -> np.ndarray:
        require_memory(self.x.nbytes, "a longer basis", "use a small finite tau")
        return self._region.empty()

    def advance(self, target: float, maxiter: int, patience: Patience) -> _core.Status:
        """Run to a squared residual of `target`. After STALLED it may be asked to go on."""
        sweeps, journal = self._sweeps, self._journal
        while not journal.is_accurate:
            sweeps.shuttle.pack(self.x, self._packed)
            residual, is_last = (
                math.nan,
                journal.is_stopped or self._gives_up or self.epoch >= maxiter,
            )
            if self._is_careful or is_last or self._ratio * self._estimate <= _NEAR * target:
                x = self._packed if self.epoch or self.x.any() else None
                residual = float(sweeps.A.apply(x, sweeps.b, self._rest, plain=True).sum())
            if residual <= target:
                self.final_residual = residual
                break
            if is_last:
                return _core.Status.STOPPED if journal.is_stopped else _core.Status.MAXITER
            rho = self._find_direction(residual)
            is_resting = self._judge(rho)
            if self.is_at_rounding or not self._step(rho):
                return _core.Status.STALLED
            self._gives_up = self._is_too_slow(target, patience)
            if is_resting and not journal.is_stopped:
                return _core.Status.STALLED
        return _core.Status.CONVERGED

    def _find_direction(self, residual: float) -> float:
        """Leave P(X) in `_swept`, or if careful, P(X) - X. Returns rho."""
        sweeps, packed = self._sweeps, self._packed
        if sweeps.project is not None:
            sweeps.shuttle.unpack(sweeps.project(self._rest), self._swept)
            self._estimate = residual
            return self._region.dot(self._swept, self._swept)
        if self._is_careful:
            packed[:] = 0
        b = self._rest if self._is_careful else sweeps.b
        rho, self._estimate = sweeps.A.sweep(packed, b, sweeps.schedule.order(self.epoch))
        if self.epoch and self._estimate > 0 and not math.isnan(residual):
            self._ratio = residual / self._estimate
        sweeps.shuttle.unpack(packed, self._swept)
        return rho

    def _step(self, rho: float) -> bool:
        self.is_stuck = not (
            math.isfinite(rho) and self._steps.step(self._swept, self._is_careful, rho)
        )
        if self.is_stuck:
            return False
        if not self._is_careful and self._steps.magnification > self._sweeps.longest_step:
            self._is_careful = True
            self._steps.forget()
        self.epoch += 1
        self._journal.note_sweep(rho, self._steps.delta)
        self._journal.note(self.x)
        return True

    def _judge(self, rho: float) -> bool:
        """Keep the best X. Returns whether the run has rested or grown enough to be questioned."""
        self.has_risen = not rho <= _RISEN * self._least
        if rho < _GAIN * self._least:
            self._least, self._age = rho, 0
            self.best[...] = self.x
            return False
        self._age += 1
        A, eps = self._sweeps.A, float(np.finfo(self.x.dtype).eps)
        if self._least <= _ROUNDING * eps**2 * (1 + A.m / A.l) * self._region.dot(
            self.best, self.best
        ):
            self.is_at_rounding = (
                self._age > _REST // 3 + self.epoch // 8 or rho > _GROWTH * self._least
            )
            return False
        if rho > self._growth * self._least:
            self._growth *= _GROWTH
            return True
        if self._age < max(self._patience, self.epoch / 2):
            return False
        self._patience = 2 * self._age
        return True

    def _is_too_slow(self, target: float, patience: Patience) -> bool:
        """At the first check and each doubling of it, by the rate since the last."""
        half, epoch = patience.first_check // 2, self.epoch
        if not half or epoch % half or (epoch // half).bit_count() > 1:
            return False
        self._levels[epoch] = self._least
        if epoch == half:
            return False
        gain = math.log(self._levels[epoch // 2] / self._least) / (epoch / 2)
        left = math.log(max(self._ratio * self._estimate, 1e-300) / max(target, 1e-300))
        return left > gain * patience.horizon
