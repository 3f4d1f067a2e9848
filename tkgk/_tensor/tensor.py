"""The entries of A, dense or sparse, before any transform."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._support.memory import require_memory

INDEX_LIMIT = 2**31 - 1

_STEP = 1 << 20  # entries: some hundredths of a second, even at random places in memory


@dataclass(frozen=True)
class Tensor:
    """Tubes of shape (m, l, n), or (stored, 1, n) in the CSR pattern `indptr`, `indices`.

    A separable tensor has `tube`, and then `tubes` holds only its matrix, as one frontal slice.
    """

    shape: tuple[int, int, int]
    tube_shape: tuple[int, ...]  # as given, where `shape` has it flat; () for a matrix
    tubes: np.ndarray
    indptr: np.ndarray | None = None
    indices: np.ndarray | None = None
    tube: np.ndarray | None = None
    is_sorted: bool = True  # the indices of each row rise, as factorisations need

    @property
    def dtype(self) -> np.dtype:
        return self.tubes.dtype if self.tube is None else np.result_type(self.tubes, self.tube)

    def copy(self) -> "Tensor":
        """A tensor that shares no array with this one."""
        require_room("A", self.tubes.nbytes)
        return copy.deepcopy(self)


def require_room(name: str, size: float) -> None:
    """Refuse a tensor whose transform cannot fit."""
    require_memory(
        size,
        f"the transform of {name}",
        "pass it in float32, as sparse slices, or as Operator(matrix, tube=...) if it is separable",
    )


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
