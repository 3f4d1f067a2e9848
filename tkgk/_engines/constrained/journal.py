"""Tells the monitor of the epochs of a run whose loop is in Python."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._problem.monitor import LOG_ENTRY, Monitor

_BATCH = 32  # epochs between two reports, if there is no callback


class Journal:
    """`export` gives the caller's x for an iterate, and `error_of` its squared error."""

    def __init__(
        self,
        monitor: Monitor | None,
        export: Callable[[np.ndarray], np.ndarray] = np.copy,
        error_of: Callable[[np.ndarray], float] | None = None,
        error_target: float = 0.0,
    ) -> None:
        self._monitor, self._export = monitor, export
        self._error_of, self._error_target = error_of, error_target
        self._entries: list[list[float]] = []
        self.is_accurate = self.is_stopped = False

    def note(self, x: np.ndarray, is_start: bool = False) -> None:
        """Note an iterate, and show it to the callback."""
        monitor = self._monitor
        if monitor is None:
            return
        error = 0.0 if self._error_of is None else self._error_of(x)
        self.is_accurate = error < self._error_target
        self._entries.append([monitor.elapsed(), error, 0.0, 0.0])
        if not is_start and (monitor.batch == 1 or len(self._entries) > _BATCH):
            self.flush()
            self.is_stopped = monitor.wants_stop(lambda: self._export(x))

    def show(self, function: Callable[[Any], Any], x: np.ndarray) -> Any:
        assert self._monitor is not None
        return self._monitor.show(function, lambda: self._export(x))

    def note_sweep(self, rho: float, delta: float) -> None:
        """Of the sweep that leaves the last iterate."""
        if self._entries:
            self._entries[-1][2:] = rho, delta

    def flush(self) -> None:
        if self._monitor is not None and self._entries:
            log = np.array(self._entries).view(LOG_ENTRY)[:, 0]
            self._monitor.record(log, resumes=True)
            del self._entries[:-1]
