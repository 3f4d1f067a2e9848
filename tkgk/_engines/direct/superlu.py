"""SuperLU's factors of a square sparse matrix, copied out into arrays.

SciPy frees its own object only in the thread that made it, so that one must not outlive the call.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ... import _core

_TREE_ENTRIES = 3.5  # in a column, on average: a tree has 3, and a mesh at least 5
_DENSE_COLUMN = 10  # times the root of the size: ordering by least degree is slow beyond this
_DOMINANCE = 2.01  # a column's sum over its diagonal entry, with room for rounding


def splu(matrix: Any, **options: Any) -> Any:
    """SciPy's, for a CSC matrix. One whose pattern lacks rank would make it write out of bounds."""
    size = matrix.shape[0]
    pattern = matrix.indptr.astype(np.int64), np.ascontiguousarray(matrix.indices, np.int32)
    if _core.structural_rank(*pattern, size) < size:
        raise RuntimeError("the pattern is singular")
    return scipy.sparse.linalg.splu(matrix, **options)


class Triangles:
    """Raises RuntimeError for a matrix that is exactly singular."""

    def __init__(self, matrix: Any) -> None:
        matrix = scipy.sparse.csc_matrix(matrix)  # this class narrows its indices, as SuperLU needs
        options: dict[str, Any] = {"relax": 1}  # merging small subtrees would only store zeros
        if matrix.nnz < _TREE_ENTRIES * matrix.shape[0]:
            options["panel_size"] = 1  # with so little fill, wider panels only crowd the cache
        elif _needs_no_pivots(matrix):
            options |= {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        lu = splu(matrix, **options)
        try:
            self._rows, self._columns = lu.perm_r.copy(), lu.perm_c.copy()
            self._triangles = [_arrays_of(lu.L, is_lower=True), _arrays_of(lu.U, is_lower=False)]
        finally:  # or a traceback could take it to another thread
            del lu
        self.size = len(self._rows)

    def solve(self, b: np.ndarray, is_adjoint: bool = False) -> np.ndarray:
        """For a matrix b in the type of the factors."""
        first, last = (self._columns, self._rows) if is_adjoint else (self._rows, self._columns)
        x = np.empty(b.shape, b.dtype)
        x[first] = b.conj() if is_adjoint else b
        for triangle in self._triangles[:: -1 if is_adjoint else 1]:
            _core.solve_triangle(*triangle, is_adjoint, x)
        return x[last].conj() if is_adjoint else x[last]


def _arrays_of(
    triangle: Any, is_lower: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]:
    return triangle.indptr, triangle.indices, triangle.data, 1 / triangle.diagonal(), is_lower


def _needs_no_pivots(matrix: Any) -> bool:
    """Whether the diagonal dominates each column. An order for A + A^T then has far less fill."""
    counts = np.diff(matrix.indptr)
    if not 0 < counts.min() <= counts.max() <= _DENSE_COLUMN * math.sqrt(len(counts)):
        return False
    sums = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    return bool((sums <= _DOMINANCE * np.abs(matrix.diagonal())).all())
