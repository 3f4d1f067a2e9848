"""Sorts sparse entries in short steps, between which Ctrl-C is heard."""

from collections.abc import Iterator

import numpy as np

from .. import _core

_STEP = 1 << 20  # entries: some hundredths of a second, even at random places in memory


def steps(count: int) -> Iterator[slice]:
    return (slice(start, start + _STEP) for start in range(0, count, _STEP))


def grouped(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable sort of keys from 0 to count - 1: where each key's group starts, and the order."""
    keys = np.require(keys, np.int32, ["C", "A"])
    starts, order = np.zeros(count + 1, np.int64), np.empty(len(keys), np.int64)
    for some in steps(len(keys)):
        _core.deal_out(keys[some], some.start, starts[1:], None)
    np.cumsum(starts, out=starts)
    cursors = starts.copy()
    for some in steps(len(keys)):
        _core.deal_out(keys[some], some.start, cursors, order)
    return starts, order


def whole_rows(indptr: np.ndarray, step: int = _STEP) -> Iterator[slice]:
    """Ranges of rows with about a step's entries."""
    first = 0
    while first < len(indptr) - 1:
        end = max(first + 1, int(np.searchsorted(indptr, indptr[first] + step, "right")) - 1)
        yield slice(first, end)
        first = end
