"""A task's report, and the warning that reaches the client from wherever the task runs."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._report import Report
from ..._result import ConvergenceWarning, Result
from ..._solve.report import needs_warning


class _Notice:
    """A warning from a pool of processes, which is given where the task's result is unpickled."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __reduce__(self) -> tuple[Any, ...]:
        return warnings.warn, (self.text, ConvergenceWarning)


def report_of(result: Result, columns: range, frequencies: np.ndarray) -> Report:
    return Report(
        columns,
        result.status,
        result.epochs,
        result.residual,
        result.message,
        result.method,
        result.damp,
        _as_sequence(frequencies),
        _doubt=result._doubt,
    )


def _as_sequence(indices: np.ndarray) -> Sequence[int]:
    if len(indices) and indices[-1] - indices[0] < len(indices):
        return range(indices[0], indices[-1] + 1)
    return tuple(indices.tolist())


def warn_client(reports: list[Report], has_tolerance: bool, client_pid: int) -> _Notice | None:
    """Once for all reports on one range of columns. The task must return what this does."""
    failed = [report for report in reports if needs_warning(report, has_tolerance)]
    if not failed:
        return None
    first, columns = failed[0], failed[0].columns
    where = f"columns {columns.start} to {columns.stop - 1} of B"
    if len(reports) > 1:
        where += f", in {len(failed)} of {len(reports)} groups of frequencies; at "
        where += f"{first.frequencies[0]} to {first.frequencies[-1]}"
    text = f"{where}: {first.message}"
    if _is_on_a_worker():
        sys.modules["distributed"].warn(text, ConvergenceWarning)
    elif os.getpid() != client_pid:
        return _Notice(text)
    else:
        warnings.warn(text, ConvergenceWarning, stacklevel=1)
    return None


def _is_on_a_worker() -> bool:
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True
