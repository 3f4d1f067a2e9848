"""Ties the unknown of a run to the x that the user watches."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._tensor.packed_columns import PackedColumns, inner
from .monitor import Monitor


@dataclass
class Observer:
    """The user's x is `offset`, plus `rows` rows of a run's unknown from `row`, over `scale`."""

    monitor: Monitor
    unpack: Callable[[np.ndarray], np.ndarray]
    truth: np.ndarray | None
    rows: int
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

    def error_target(self, rse_tol: float) -> float:
        """The squared error below which x has that RSE."""
        return rse_tol * (self.monitor.first_error or 0)

    def meets_rse(self, x: np.ndarray, rse_tol: float) -> bool:
        if self.truth is None or not rse_tol:
            return False
        error = x - self.truth
        return inner(error, error) < self.error_target(rse_tol)
