"""A * X = B for the X within bounds that minimises ||X - x0||^2 / 2 + l1 ||X||_1."""

import itertools
from collections.abc import Callable

import numpy as np

from .. import _core
from .._constrained.dual import DualRun, Sweeps
from .._constrained.primal import Descent
from .._constrained.quadratic import Quadratic, explicit_hessian
from .._operators.shuttle import Shuttle
from .._support.cached import cached
from .._sweeps.iteration import longest_step
from .._sweeps.observer import Observer
from .._sweeps.outcome import Outcome
from .._sweeps.strategies import Schedule, sweep_schedule
from .consistent import Consistent, Equations
from .constrained import Columns

_PROBE = 300  # steps of a probe, and twice the epochs so far
_HEADWAY = 0.01  # of the squared residual: a probe that gets so far has met no obstacle
_FLAT = 1e-10  # of ||A|| ||r||: a slope this small shows that the residual is least
_CLEAR = 100  # and a squared residual this far above its rounding is not due to that
_PROJECTED_TAU = 50  # a projection costs far more than a long basis


class Thresholded(Consistent):
    """With the method "direct", each epoch projects on all equations at once, by their factors."""

    @cached
    def _hessian(self) -> np.ndarray | None:
        return (
            explicit_hessian(self.slices, self.table, self.request.dtype, self.team)
            if self.plan.by_column
            else None
        )

    @cached
    def _schedule(self) -> Schedule:
        return sweep_schedule(self.options, self.slices.shape[0])

    def find(self, chunk: Equations, observer: Observer) -> Outcome:
        options, columns = self.options, Columns(self, chunk.columns, self.units.x)
        region, target = columns.region, float(chunk.targets.sum())
        shuttle, journal = Shuttle(chunk.packing, region.shape), columns.journal(observer)
        project = self._projection(chunk) if options.method == "direct" else None
        sweeps = Sweeps(
            shuttle,
            chunk.A,
            chunk.b,
            self._schedule,
            longest_step(options, self.slices.dtype),
            project,
        )
        tau = options.basis_limit if project is None else _PROJECTED_TAU
        run = DualRun(sweeps, region, columns.scaled(self.request.x0), tau, journal)
        quadratic, probe, is_least = Quadratic(shuttle, chunk.A, chunk.b), None, False
        while (
            status := run.advance(target, options.maxiter, options.patience)
        ) == _core.Status.STALLED:
            if run.is_at_rounding:
                break
            probe = probe or Descent(
                quadratic, region.without_threshold(), run.best, self.gain**2, self._hessian
            )
            is_least = self._is_obstructed(probe, target, _PROBE + 2 * run.epoch)
            if is_least or run.is_stuck:
                break
        journal.flush()

        x = run.x if status == _core.Status.CONVERGED or not run.has_risen else run.best
        if status == _core.Status.STALLED:
            x = probe.point.x if is_least and probe is not None else run.best
        packed = chunk.packing.pack_x(x, 0)
        residual = run.final_residual or float(chunk.A.apply(packed, chunk.b, None).sum())
        epochs = run.epoch if project is None else 0
        return Outcome(packed, status, epochs, residual, is_least, columns.exported(x))

    def _is_obstructed(self, probe: Descent, target: float, steps: int) -> bool:
        """Whether least squares within the bounds shows that the target is out of reach."""
        enough = max(target, _HEADWAY * probe.point.value)
        flat = max(_FLAT, 10 * self.eps) * self.gain
        for _ in itertools.islice(probe.steps(), steps):
            value, x = probe.point.value, probe.point.x
            rounding = self.rounding_level(0, self.gain, x.reshape(-1).view(x.real.dtype))
            if value <= max(enough, _CLEAR * rounding):
                return False
            if probe.steepness <= flat**2 * value + self.gain**2 * rounding / _CLEAR:
                return True
        return False

    def _projection(self, chunk: Equations) -> Callable[[np.ndarray], np.ndarray]:
        from .._direct.factors import Recipe, factors_of

        factors = factors_of(
            self.slices, Recipe(equilibrated=True, reused=True), self.request.B.shape[1], self.team
        )

        def project(residual: np.ndarray) -> np.ndarray:
            x = factors.solve(chunk.packing, residual)
            self.condition = factors.condition if self.slices.is_even else None
            return x

        return project
