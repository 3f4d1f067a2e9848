"""Runs the core on one consistent system, with common steps or split."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._problem.monitor import LOG_ENTRY, Monitor, Observer
from .._problem.options import Options, default_rtol
from .._problem.outcome import Outcome, worst_status
from .._problem.stopping import Goal
from .._tensor.equations import DIAG
from .._tensor.layout import FREQUENCY
from .._tensor.packed_columns import PackedColumns
from .._tensor.slices import Slices
from .strategies import Schedule, block_schedule, row_norms_of, sweep_schedule

_METHODS = {
    "tk": _core.Method.TK,
    "gs-tkgk": _core.Method.GRAM_SCHMIDT,
    "gram-tkgk": _core.Method.GRAM,
    "tri-tkgk": _core.Method.TRIDIAGONAL,
    "takshbm": _core.Method.HEAVY_BALL,
}

_DRIFT = 0.01  # the share of the tolerance that one step may carry into A's null space
_FAINT = 10  # a frequency is faint where a row's norm is this far below its largest
_STORED_DRIFT = 30  # stored iterates hold the drift so far, which later steps magnify again
_HARMLESS_STEP = 30  # healthy runs take steps up to about this long


def longest_step(options: Options, dtype: np.dtype) -> float:
    """By how much a step may magnify rounding before the core sweeps against the residual."""
    tolerance = min(options.rtol or math.inf, default_rtol(dtype))
    if options.method in ("gram-tkgk", "tri-tkgk"):
        tolerance /= _STORED_DRIFT
    return max(_HARMLESS_STEP, _DRIFT * tolerance / float(np.finfo(dtype).eps))


class Iteration:
    """A method and its row orders on one set of equations, for any columns.

    With `normal`, the stopping rule measures A^H times the residual.
    """

    def __init__(
        self, slices: Slices, table: np.ndarray, options: Options, normal: bool = False
    ) -> None:
        self.slices, self.table, self._options, self._normal = slices, table, options, normal
        self.schedule: Schedule | None = None
        self._show: Any = None  # calls a function with the state of the present run

    def _arguments(self, packing: PackedColumns) -> tuple[Any, ...]:
        options = self._options
        if self.schedule is None:
            norms = functools.partial(row_norms_of, self.table, packing.spectrum.weights)
            if options.method == "takshbm":
                self.schedule = block_schedule(options, norms())
            else:
                m = self.slices.shape[0]
                self.schedule = sweep_schedule(options, m, norms, lambda rule: self._show(rule))
        return (
            packing.system(self.slices, self.table, options.relaxation),
            _METHODS[options.method],
            options.basis_limit,
            options.first_slots,
            self.schedule,
            self._normal,
            longest_step(options, self.slices.dtype),
        )

    def _for_core(self, goal: Goal, packing: PackedColumns, split: bool) -> np.ndarray:
        """With the rounding in the rows of each tile, in eps of their norms.

        The transform leaves a row with the same rounding at every frequency, however faint.
        """
        slices, whole, options = self.slices, self.slices.whole, self._options
        is_part = whole is not None and not whole.is_entrywise
        if is_part or not (slices.is_separable or slices.transform.is_entrywise):
            amplification = _core.faintness(self.table)[packing.tiles[:, FREQUENCY]]
        else:
            amplification = np.ones(len(packing.tiles))
        if is_part:
            diag, own = self.table[0, 0, DIAG], slices.row_sizes(packing.team).max()
            lift = math.hypot(slices.largest_row(packing.team), diag) / (math.hypot(own, diag) or 1)
            amplification *= max(1, lift)
        return goal.for_core(split, amplification, options.patience, options.spare_epochs)

    def run(
        self,
        packing: PackedColumns,
        b: np.ndarray | None,
        start: np.ndarray | None,
        goal: Goal,
        maxiter: int,
        observer: Observer,
    ) -> Outcome:
        """Iterate from `start`, which may be overwritten. None stands for zero."""
        if self._options.split:
            return self._run_split(packing, b, start, goal, maxiter, observer.monitor)
        outcome = self._run_together(packing, b, start, goal, maxiter, observer)
        if outcome.status != _core.Status.STALLED or goal.is_unguarded:
            return outcome
        if callable(self._options.strategy) or _core.faintness(self.table).max() < _FAINT:
            return outcome
        # At a faint frequency rounding is noise, and through the common step it stops all others.
        left = maxiter - outcome.epochs
        apart = self._run_split(packing, b, outcome.x.copy(), goal, left, observer.monitor)
        if apart.status != _core.Status.CONVERGED:
            apart.status = _core.Status.STALLED
        improves = apart.status == _core.Status.CONVERGED or apart.residual_sq < outcome.residual_sq
        apart.drift += outcome.drift
        return replace(apart, epochs=outcome.epochs) if improves else outcome

    def _run_together(
        self,
        packing: PackedColumns,
        b: np.ndarray | None,
        start: np.ndarray | None,
        goal: Goal,
        maxiter: int,
        observer: Observer,
    ) -> Outcome:
        """Let all tiles take common steps, as the paper does."""
        monitor, first_error_sq = observer.monitor, observer.first_error_sq * observer.scale**2
        run, truth = _core.Run(*self._arguments(packing)), observer.truth_as_unknown()
        error_target = (self._options.rse_tol or 0) * first_error_sq
        for_core = self._for_core(goal, packing, split=False)
        run.begin(b, start, for_core, maxiter, truth, observer.row, observer.rows, error_target)
        packing.team.tick = monitor.ticker(run)

        def iterate() -> np.ndarray:
            return observer.unpack(observer.answer(packing, run.x.view(packing.real)))

        self._show = functools.partial(monitor.show, iterate=iterate)
        while run.status == _core.Status.RUNNING:
            log = np.empty(monitor.batch, LOG_ENTRY)
            now, resumes = monitor.elapsed(), run.epoch < 0
            log = log[: run.advance(log)]
            log["time"] += now
            if truth is not None:
                log["error"] /= first_error_sq
            if callable(self._options.strategy) and len(log) and not resumes:
                log, resumes = log.repeat(2), True  # it tells of the sweep that led to this iterate
            monitor.record(log, resumes)
            stop = run.epoch > 0 and monitor.batch == 1 and monitor.wants_stop(iterate)
            if stop and run.status == _core.Status.RUNNING:
                run.halt()
        packing.team.tick = self._show = None
        x = run.x.view(packing.real)
        return Outcome(x, run.status, run.epoch, run.residual, drift=run.drift)

    def _run_split(
        self,
        packing: PackedColumns,
        b: np.ndarray | None,
        start: np.ndarray | None,
        goal: Goal,
        maxiter: int,
        monitor: Monitor,
    ) -> Outcome:
        """Let each tile take its own steps, to its own goal. Overwrites `start`."""
        system, *method = self._arguments(packing)
        split = _core.Split(system, *method)
        x = packing.empty(system.height) if start is None else start
        if progress := monitor.progress:
            packing.team.tick = lambda: progress.show_share(split.done / len(packing.tiles))
        report = split.solve(
            b,
            x,
            start is None,
            self._for_core(goal, packing, split=True),
            maxiter,
        )
        packing.team.tick = None
        statuses, epochs, residuals, drifts = report.T
        status = _status_of_all(statuses, residuals, goal)
        return Outcome(x, status, int(epochs.max()), residuals.sum(), drift=math.hypot(*drifts))


def _status_of_all(statuses: np.ndarray, residuals: np.ndarray, goal: Goal) -> _core.Status:
    """A tile may stall short of its share of the tolerance, and still leave the sum within it."""
    allowed, stalled = goal.targets.sum(), statuses == _core.Status.STALLED
    if goal.orthogonality_tol_sq == math.inf and residuals.sum() <= allowed:
        return _core.Status.CONVERGED
    if (statuses == _core.Status.MAXITER).any() and residuals[stalled].sum() <= allowed:
        return _core.Status.MAXITER
    return worst_status(_core.Status(int(code)) for code in np.unique(statuses))
