"""What watches a run without changing it: the history, the callback and the progress bar."""

import math
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._result import History, State
from .._support.notices import progress_bar
from .._tensor.packed_columns import PackedColumns, inner
from .options import Options
from .request import Request

# A log has a row for each iterate: its time and RSE, and rho and delta of the sweep that leaves it.
TIME, ERROR, RHO, DELTA = range(4)
_JOURNAL_BATCH = 32  # epochs between two reports of a loop in Python, if there is no callback


class Progress:
    """A bar of epochs; or where those are not common to all of B, of its columns."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._columns: slice | None = None  # those that are under way, if they are counted

    def begin(self, options: Options, epochs: int | None, columns: int) -> None:
        """Start an attempt. It counts on from any common epochs so far."""
        was_split, is_split = self._columns is not None, options.split or options.method == "direct"
        if is_split and epochs is not None:
            return
        self._columns = slice(0, 0) if is_split else None
        total = columns if is_split else (epochs or 0) + options.maxiter
        if self._bar is None:
            self._bar = progress_bar(total, options.method, "column" if is_split else "epoch")
        elif was_split:
            self._bar.reset()
        self._bar.desc, self._bar.total = options.method, total

    def show_epoch(self, epoch: int) -> None:
        if self._bar is not None and self._columns is None:
            self._bar.update(max(0, epoch - self._bar.n))

    def show_share(self, share: float, columns: slice | None = None) -> None:
        """Show that this share is done, of the given columns or else the last ones."""
        if self._columns is not None:
            self._columns = columns = columns or self._columns
            done = int(columns.start + share * (columns.stop - columns.start))
            self._bar.update(max(0, done - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Monitor:
    """Collects the epochs of one call, over all of its runs."""

    def __init__(self, request: Request, began: float) -> None:
        options = request.options
        self.request, self._callback, self._began = request, options.callback, began
        self._logs: list[np.ndarray] = []
        self.epochs = 0
        is_each_seen = options.callback is not None or callable(options.strategy)
        self.batch = 1 if is_each_seen else 1024  # epochs that the core may run before it reports
        self.held: tuple[np.ndarray, float] | None = None  # an x and its RSE, to hide iterates
        self.progress = Progress() if options.progress else None

    @property
    def has_epochs(self) -> bool:
        return bool(self._logs)

    def ticker(self, run: Any) -> Callable[[], None] | None:
        """For the team to call now and then, so that the bar follows a run of the core."""
        progress, before = self.progress, self.epochs - max(run.epoch, 0)
        return None if progress is None else lambda: progress.show_epoch(before + run.epoch)

    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def entry(self, rse: float) -> np.ndarray:
        """A log of one iterate that has just been reached."""
        return np.array([[self.elapsed(), rse, 0, 0]])

    def advance(self, run: Any, most: int, first_error_sq: float) -> np.ndarray:
        """Let a run of the core take at most so many epochs. Returns their log."""
        log = run.advance(most, self.elapsed())
        if self.request.x_true is not None:
            log[:, ERROR] /= first_error_sq
        return log

    def record(self, log: np.ndarray, resumes: bool) -> None:
        """Add the rows of a log.

        A run that `resumes` starts at the epoch where the last one ended, and adds only its sweep.
        """
        if resumes and self._logs:
            self._logs[-1][-1, RHO:] = log[0, RHO:]
            log = log[1:]
        if self.held is not None:
            log[:, ERROR] = self.held[1]
        if len(log):
            self.epochs += len(log) if self._logs else len(log) - 1  # the start is no epoch
            self._logs.append(log)
            if self.progress:
                self.progress.show_epoch(self.epochs)

    def add_epoch(self, rse: float, iterate: Callable[[], np.ndarray]) -> None:
        """Show an x that no epoch has shown, if there have been common epochs before it."""
        self.held = None
        if self._logs:
            self.record(self.entry(rse), resumes=False)
            self.wants_stop(iterate)

    def amend(self, rse: float) -> None:
        """Let the last entry describe the x that is returned."""
        if self._logs:
            self._logs[-1][-1, ERROR] = rse
        else:
            self._logs.append(self.entry(rse))

    def wants_stop(self, iterate: Callable[[], np.ndarray]) -> bool:
        """Call the callback, if there is one."""
        if self._callback is None:
            return False
        try:
            answer = self.show(self._callback, iterate)
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def show(self, function: Callable[[State], Any], iterate: Callable[[], np.ndarray]) -> Any:
        """Call a user's function with the present state."""
        iterate = iterate if self.held is None else self.held[0].copy
        state = State(self.epochs, iterate, self.request.residual_of)
        alive = weakref.ref(state)
        try:
            return function(state)
        finally:
            del state
            if (kept := alive()) is not None:
                _ = kept.x  # the next epoch overwrites what it would be made from

    def history(self, x_exponent: int) -> History:
        log = self._logs[0] if len(self._logs) == 1 else np.concatenate(self._logs)
        columns = log.T.copy()
        if x_exponent and len(log) > 1:
            with np.errstate(over="ignore", under="ignore"):
                np.ldexp(columns[RHO:], 2 * x_exponent, out=columns[RHO:])
        rse = None if self.request.x_true is None else columns[ERROR]
        return History(columns[TIME], rse, columns[RHO, :-1], columns[DELTA, :-1])


@dataclass
class Observer:
    """The user's x is `offset`, plus `rows` rows of a run's unknown from `row`, over `scale`."""

    monitor: Monitor
    unpack: Callable[[np.ndarray], np.ndarray]
    truth: np.ndarray | None
    rows: int
    first_error_sq: float = 1.0  # ||x0 - x_true||^2, packed
    row: int = 0
    scale: float = 1.0
    offset: np.ndarray | None = None

    def answer(self, packing: PackedColumns, unknown: np.ndarray) -> np.ndarray:
        """The user's x, packed."""
        x = unknown
        if len(unknown) != self.rows * packing.lanes:
            x = packing.take_rows(unknown, self.row, self.rows)
            x /= self.scale
        return x if self.offset is None else x + self.offset

    def truth_as_unknown(self) -> np.ndarray | None:
        """What those rows of the unknown are at x_true."""
        if self.truth is None:
            return None
        truth = self.truth if self.offset is None else self.truth - self.offset
        return truth if self.scale == 1 else truth * self.scale

    def rse_of(self, x: np.ndarray) -> float:
        """For a packed x. Infinity without x_true."""
        if self.truth is None:
            return math.inf
        error = x - self.truth
        return inner(error, error) / self.first_error_sq


class Journal:
    """Tells the monitor of the epochs of a loop in Python. `export` gives the caller's x."""

    def __init__(self, monitor: Monitor | None, export: Callable[[np.ndarray], np.ndarray]) -> None:
        self._monitor, self._export = monitor, export
        self._entries: list[list[float]] = []
        self.is_accurate = self.is_stopped = False

    def note(self, x: np.ndarray, is_start: bool = False) -> None:
        """Note an iterate, and show it to the callback."""
        if (monitor := self._monitor) is None:
            return
        request = monitor.request
        rse = math.inf if request.x_true is None else request.rse_of(self._export(x))
        self.is_accurate = rse < (request.options.rse_tol or 0)
        self._entries.append([monitor.elapsed(), rse, 0.0, 0.0])
        if not is_start and (monitor.batch == 1 or len(self._entries) > _JOURNAL_BATCH):
            self.flush()
            self.is_stopped = monitor.wants_stop(lambda: self._export(x))

    def show(self, function: Callable[[Any], Any], x: np.ndarray) -> Any:
        assert self._monitor is not None
        return self._monitor.show(function, lambda: self._export(x))

    def note_sweep(self, rho: float, delta: float) -> None:
        """Of the sweep that leaves the last iterate."""
        if self._entries:
            self._entries[-1][RHO:] = rho, delta

    def flush(self) -> None:
        if self._monitor is not None and self._entries:
            self._monitor.record(np.array(self._entries), resumes=True)
            del self._entries[:-1]
