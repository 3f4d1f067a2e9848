"""How a run ended."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .. import _core


@dataclass
class Outcome:
    """Where a run ended: its packed unknown, and its squared residual."""

    x: np.ndarray
    status: _core.Status
    epochs: int
    residual: float
    is_least: bool = False  # no x has a smaller residual
    tensor: np.ndarray | None = None  # the caller's x, where unpacking would spoil its zeros


def worst_status(statuses: Iterable[_core.Status]) -> _core.Status:
    """The status that stands for several parts of a solve."""
    found = set(statuses)
    for status in (_core.Status.STOPPED, _core.Status.STALLED, _core.Status.MAXITER):
        if status in found:
            return status
    return _core.Status.CONVERGED
