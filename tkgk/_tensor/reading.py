"""Reads A in the forms that users have: an array, a sparse array, or sparse frontal slices."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._support.arrays import (
    as_numbers,
    as_operand,
    as_tensor,
    check_dtype,
    is_pydata_sparse,
    is_sparse,
    is_sparse_slices,
)
from .._support.resources import require_memory
from .tensor import INDEX_LIMIT, Tensor, grouped, require_room, whole_rows

_SORTED_AT_ONCE = 1 << 23  # entries that SciPy sorts, deaf to Ctrl-C, in a third of a second
_SORTING_BYTES = 24  # for each entry: its place in the order, and its coordinates


def read_tensor(name: str, value: Any, sorts: bool = True) -> Tensor:
    """Dense data and a CSR matrix are read in place, unless its rows have to be sorted."""
    if isinstance(value, Tensor):
        return value
    if is_sparse_slices(value):
        return _from_slices(name, value)
    if is_pydata_sparse(value) and value.ndim >= 2 and value.fill_value == 0:
        return _from_coordinates(name, value.asformat("coo"))
    if not is_sparse(value):
        array = as_operand(name, value)
        tubes = as_tensor(name, array)
        m, l, n = tubes.shape
        return Tensor((m, l, n), array.shape[2:], tubes)
    if value.ndim >= 3:
        return _from_coordinates(name, value)
    if value.ndim == 2:
        _check_sparse(name, value)
    is_valid, is_sorted = _inspected(value)
    if is_valid and sorts and not is_sorted:
        value, is_sorted = _sorted(name, value), True
    elif not is_valid:
        is_sorted = True
        value = _entries(name, value)
        if value.nnz > _SORTED_AT_ONCE:
            return replace(_from_slices(name, [value]), tube_shape=())
        _check_bounds(name, (value.row, value.col), value.shape, len(value.data))
        value = value.tocsr()
        value.sum_duplicates()
    pattern = value.indptr.astype(np.int64), np.require(value.indices, np.int32, ["C", "A"])
    m, l = value.shape
    return Tensor((m, l, 1), (), value.data[:, None, None], *pattern, is_sorted=is_sorted)


def _from_coordinates(name: str, value: Any) -> Tensor:
    """From a sparse array with `coords` and `data`."""
    _check_sparse(name, value)
    _check_bounds(name, value.coords, value.shape, len(value.data))
    (m, l, *tube_shape), (rows, columns, *depths) = value.shape, value.coords
    slices = np.ravel_multi_index(depths, tube_shape) if depths else np.zeros_like(rows)
    coords = rows, columns, slices
    tensor = from_entries((m, l, math.prod(tube_shape)), coords, value.data, name)
    return replace(tensor, tube_shape=tuple(tube_shape))


def with_tube(matrix: Tensor, tube: Any) -> Tensor:
    """The separable tensor with the frontal slices tube[k] * matrix."""
    tube = as_numbers("tube", tube)
    if matrix.tube_shape or not tube.ndim:
        raise ValueError(
            "a separable operator takes a matrix with 2 axes and a tube with 1 or more, "
            f"but they have {2 + len(matrix.tube_shape)} and {tube.ndim}"
        )
    return replace(
        matrix, shape=(*matrix.shape[:2], tube.size), tube_shape=tube.shape, tube=tube.reshape(-1)
    )


def from_entries(shape: tuple[int, int, int], coords: Any, data: np.ndarray, name: str) -> Tensor:
    """A sparse tensor from (row, column, slice) coordinates. Duplicates add up."""
    import scipy.sparse

    (m, l, n), (rows, columns, depths) = shape, coords
    _check_bounds(name, coords, shape, len(data))
    require_memory(_SORTING_BYTES * len(data), f"sorting the entries of {name}", "use fewer")
    starts, order = grouped(rows, m)
    blocks, indptr, indices = [], np.zeros(m + 1, np.int64), []
    for some in whole_rows(starts):
        bounds = starts[some.start : some.stop + 1]
        taken = order[bounds[0] : bounds[-1]]
        keys = columns[taken] if n == 1 else columns[taken] * np.int64(n) + depths[taken]
        block = scipy.sparse.csr_array(
            (data[taken], keys, bounds - bounds[0]), (len(bounds) - 1, l * n)
        )
        block.sum_duplicates()
        # An entry opens a tube if it is the first of its row or of its column there.
        column = block.indices // n
        opens = np.append(np.diff(column, prepend=-1) != 0, True)
        opens[block.indptr] = True
        tube = np.cumsum(opens) - 1
        indptr[some.start : some.stop + 1] = indptr[some.start] + tube[block.indptr]
        indices.append(column[opens[:-1]].astype(np.int32))
        blocks.append(((indptr[some.start] + tube[:-1]) * n + block.indices % n, block.data))

    require_room(name, int(indptr[m]) * n * data.itemsize)
    tubes = np.zeros((indptr[m], 1, n), data.dtype)
    for places, values in blocks:
        tubes.reshape(-1)[places] = values
    return Tensor(shape, (n,), tubes, indptr, np.concatenate(indices))


def _check_sparse(name: str, matrix: Any) -> None:
    check_dtype(name, matrix.dtype)
    if 0 in matrix.shape:
        raise ValueError(f"{name} is empty: its shape is {matrix.shape}")
    if max(matrix.shape) > INDEX_LIMIT:
        raise ValueError(f"{name} has shape {matrix.shape}; a sparse side can be {INDEX_LIMIT}")
    require_memory(8 * sum(matrix.shape), f"the index of {name}", "drop its empty rows")


def _check_bounds(name: str, coords: Any, shape: tuple[int, ...], count: int) -> None:
    for axis, side in zip(coords, shape, strict=True):
        if len(axis) != count or not 0 <= axis.min(initial=0) <= axis.max(initial=0) < side:
            raise ValueError(f"{name} is not a valid sparse array: an index is out of bounds")


def _inspected(matrix: Any) -> tuple[bool, bool]:
    """Whether it is CSR that the core can read, and sorted. This is much faster than SciPy."""
    if matrix.ndim != 2 or matrix.format != "csr":
        return False, False
    indptr, indices = matrix.indptr, matrix.indices
    is_readable = (
        indptr.shape == (matrix.shape[0] + 1,)
        and indices.shape == matrix.data.shape == (indices.size,)
        and indptr.dtype == indices.dtype in (np.int32, np.int64)
        and all(part.flags.c_contiguous and part.flags.aligned for part in (indptr, indices))
    )
    return _core.inspect_rows(indptr, indices, matrix.shape[1]) if is_readable else (False, False)


def _sorted(name: str, matrix: Any) -> Any:
    """A copy, sorted some rows at a time, since SciPy is deaf to Ctrl-C meanwhile."""
    require_room(name, matrix.data.nbytes + matrix.indices.nbytes)
    copied = matrix.copy()
    for rows in whole_rows(matrix.indptr):
        block, some = matrix[rows].copy(), slice(*matrix.indptr[[rows.start, rows.stop]])
        block.has_sorted_indices = False
        block.sort_indices()
        copied.data[some], copied.indices[some] = block.data, block.indices
    return copied


def _entries(name: str, matrix: Any) -> Any:
    """A matrix in SciPy's coordinate form. It may share the data, unchanged."""
    import scipy.sparse

    if not is_sparse(matrix):
        matrix = scipy.sparse.coo_array(as_numbers(name, matrix))
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be made of matrices, but one has shape {matrix.shape}")
    _check_sparse(name, matrix)
    matrix = copy.copy(matrix)  # the check below rebinds its arrays, but does not write to them
    try:
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return matrix.tocoo(copy=False)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None


def _from_slices(name: str, slices: Any) -> Tensor:
    slices = [_entries(name, matrix) for matrix in slices]
    for k, matrix in enumerate(slices):
        if matrix.shape != slices[0].shape:
            raise ValueError(
                f"frontal slice {k} of {name} has shape {matrix.shape}, "
                f"but slice 0 has {slices[0].shape}"
            )
    coords = (
        np.concatenate([matrix.row for matrix in slices]),
        np.concatenate([matrix.col for matrix in slices]),
        np.repeat(np.arange(len(slices), dtype=np.int32), [matrix.nnz for matrix in slices]),
    )
    data = np.concatenate([matrix.data for matrix in slices])
    m, l = slices[0].shape
    return from_entries((m, l, len(slices)), coords, data, name)
