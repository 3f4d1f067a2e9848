"""The entries of A, dense or sparse, before any transform."""

import copy
from dataclasses import dataclass

import numpy as np

from .._support.memory import require_memory

INDEX_LIMIT = 2**31 - 1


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
