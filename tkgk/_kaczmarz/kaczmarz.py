"""A * X = B as the paper solves it: runs of the core, with common steps or split."""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._core import Status
from .._engines.krylov.lsqr import run_lsqr
from .._engines.krylov.null_space import without_drift
from .._problem.monitor import Observer
from .._problem.options import DEFAULT_MAXITER, Options, Patience, default_rtol
from .._problem.part import Part
from .._problem.parts import solve_by_parts
from .._problem.problem import Problem
from .._problem.step import Outcome, Step, worst_status
from .._problem.stopping import Goal
from .._tensor.packed_columns import PackedColumns
from .._tensor.slices import Slices
from .._tensor.tables import DIAG, FREQUENCY
from .strategies import Schedule, block_schedule, row_norms_of, sweep_schedule

_NEGLIGIBLE_EPS = 100  # nothing improves on a residual of this many eps times ||B||
_WITHIN_REACH = 1e4  # a squared residual this near its target is worth a long run of LSQR
_LEAST_STEPS = 50  # of a short run, beyond two for each epoch so far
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


def kaczmarz(problem: Problem, step: Step) -> Outcome:
    problem, options = problem.in_sweep_order(step.options)
    iteration = Iteration(problem.slices, problem.table, options)

    is_unguarded = problem.request.options.is_unguarded

    def solve_part(part: Part) -> Outcome:
        start = part.x0() if step.resume_from is None else part.pack_x(step.resume_from)
        goal = Goal(part.targets, is_unguarded=is_unguarded)
        outcome = iteration.run(part.packing, part.b, start, goal, options.maxiter, part.observer)
        assert iteration.schedule is not None
        outcome.omission = iteration.schedule.omission
        if outcome.status == Status.STALLED and not (is_unguarded or outcome.omission):
            outcome = rescue(part, outcome)
        return without_drift(part, outcome) if outcome.residual_sq <= part.target else outcome

    return solve_by_parts(problem, step, solve_part)


def longest_step(options: Options, dtype: np.dtype) -> float:
    """By how much a step may magnify rounding before the core sweeps against the residual."""
    tolerance = min(options.rtol or math.inf, default_rtol(dtype))
    if options.method in ("gram-tkgk", "tri-tkgk"):
        tolerance /= _STORED_DRIFT
    return max(_HARMLESS_STEP, _DRIFT * tolerance / float(np.finfo(dtype).eps))


class _Task(NamedTuple):
    packing: PackedColumns
    b: np.ndarray | None
    goal: Goal
    observer: Observer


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

    def _for_these_rows(self, goal: Goal, packing: PackedColumns) -> Goal:
        """With the rounding in the rows of each tile, in eps of their norms.

        The transform leaves a row with the same rounding at every frequency, however faint.
        """
        slices, whole, options, amplification = self.slices, self.slices.whole, self._options, None
        is_part = whole is not None and not whole.is_entrywise
        if is_part or not (slices.is_separable or slices.transform.is_entrywise):
            amplification = _core.faintness(self.table)[packing.tiles[:, FREQUENCY]]
        if is_part:
            diag, own = self.table[0, 0, DIAG], slices.row_sizes(packing.team).max()
            lift = math.hypot(slices.largest_row(packing.team), diag) / (math.hypot(own, diag) or 1)
            amplification = max(1, lift) * np.asarray(amplification)
        probes = 0 if goal.is_unguarded else options.spare_epochs
        return goal._replace(
            amplification=amplification, patience=options.patience, probe_epochs=probes
        )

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
        task = _Task(packing, b, self._for_these_rows(goal, packing), observer)
        if self._options.split:
            return self._run_split(task, start, maxiter)
        outcome = self._run_together(task, start, maxiter)
        if outcome.status != Status.STALLED or goal.is_unguarded:
            return outcome
        if callable(self._options.strategy) or _core.faintness(self.table).max() < _FAINT:
            return outcome
        # At a faint frequency rounding is noise, and through the common step it stops all others.
        apart = self._run_split(task, outcome.x.copy(), maxiter - outcome.epochs)
        if apart.status != Status.CONVERGED:
            apart.status = Status.STALLED
        improves = apart.status == Status.CONVERGED or apart.residual_sq < outcome.residual_sq
        apart.drift += outcome.drift
        return replace(apart, epochs=outcome.epochs) if improves else outcome

    def _run_together(self, task: _Task, start: np.ndarray | None, maxiter: int) -> Outcome:
        """Let all tiles take common steps, as the paper does."""
        packing, b, goal, observer = task
        monitor, first_error_sq = observer.monitor, observer.first_error_sq * observer.scale**2
        run, truth = _core.Run(*self._arguments(packing)), observer.truth_as_unknown()
        error_target = (self._options.rse_tol or 0) * first_error_sq
        run.begin(b, start, goal, maxiter, truth, observer.row, observer.rows, error_target)
        packing.team.tick = monitor.ticker(run)

        def iterate() -> np.ndarray:
            return observer.unpack(observer.answer(packing, run.x.view(packing.real)))

        self._show = functools.partial(monitor.show, iterate=iterate)
        while run.status == Status.RUNNING:
            resumes = run.epoch < 0
            log = monitor.advance(run, monitor.batch, first_error_sq)
            if callable(self._options.strategy) and len(log) and not resumes:
                log, resumes = log.repeat(2, 0), True  # it tells of the sweep that led here
            monitor.record(log, resumes)
            stop = run.epoch > 0 and monitor.batch == 1 and monitor.wants_stop(iterate)
            if stop and run.status == Status.RUNNING:
                run.halt()
        packing.team.tick = self._show = None
        x = run.x.view(packing.real)
        return Outcome(x, run.status, run.epoch, run.residual, drift=run.drift)

    def _run_split(self, task: _Task, start: np.ndarray | None, maxiter: int) -> Outcome:
        """Let each tile take its own steps, to its own goal. Overwrites `start`."""
        packing, b, goal, observer = task
        system, *method = self._arguments(packing)
        split = _core.Split(system, *method)
        x = packing.empty(system.height) if start is None else start
        if progress := observer.monitor.progress:
            packing.team.tick = lambda: progress.show_share(split.done / len(packing.tiles))
        statuses, epochs, residuals, drifts = split.solve(b, x, start is None, goal, maxiter).T
        packing.team.tick = None
        status = _status_of_all(statuses, residuals, goal)
        return Outcome(x, status, int(epochs.max()), residuals.sum(), drift=math.hypot(*drifts))


def _status_of_all(statuses: np.ndarray, residuals: np.ndarray, goal: Goal) -> Status:
    """A tile may stall short of its share of the tolerance, and still leave the sum within it."""
    allowed, stalled = goal.targets.sum(), statuses == Status.STALLED
    if goal.orthogonality_tol_sq == math.inf and residuals.sum() <= allowed:
        return Status.CONVERGED
    if (statuses == Status.MAXITER).any() and residuals[stalled].sum() <= allowed:
        return Status.MAXITER
    return worst_status(Status(int(code)) for code in np.unique(statuses))


def rescue(part: Part, outcome: Outcome) -> Outcome:
    """The outcome with a better x, and never one that is worse than the start.

    A projection trusts each equation fully, however small or noisy, so LSQR goes on from a stall.
    """
    negligible_sq = (_NEGLIGIBLE_EPS * part.problem.rule.eps) ** 2 * part.b_norm_sq
    if outcome.residual_sq <= max(part.target, negligible_sq):
        return outcome
    steps_left = part.step.options.spare_epochs

    def lsqr_from(start: np.ndarray | None, steps: int) -> Outcome:
        """Its x is taken if that is better, or if it is good enough."""
        nonlocal steps_left
        run = run_lsqr(part, start, int(min(steps, steps_left)), Patience(), is_watched=False)
        steps_left -= run.epochs
        if not run.residual_sq <= max(outcome.residual_sq, part.target):
            return outcome
        found = replace(outcome, is_rescued=True, x=run.x, residual_sq=run.residual_sq)
        return replace(found, is_least_squares_solution=run.is_least_squares_solution)

    short = _LEAST_STEPS + 2 * outcome.epochs
    for steps in (short, short + 2 * DEFAULT_MAXITER):
        # The stalled iterate may have fitted noise with a huge x, so the start goes first.
        outcome = lsqr_from(part.x0(), steps)
        if outcome.is_least_squares_solution or outcome.residual_sq <= part.target:
            break
        outcome = replace(lsqr_from(outcome.x, steps), is_least_squares_solution=False)
        if not part.target < outcome.residual_sq < _WITHIN_REACH * part.target:
            break
    return outcome
