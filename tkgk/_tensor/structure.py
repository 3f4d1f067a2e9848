"""The structure that can be found in a tensor: few nonzero tubes, or one tube for all."""

import math
from dataclasses import replace

import numpy as np

from .._support.scaling import row_blocks
from .tensor import INDEX_LIMIT, Tensor

SPARSE_DENSITY = 0.25  # below this share of nonzero tubes, the sparse kernels are the faster
_UNLIKE, _LEAST_PRODUCT = 1e-3, 1e-300  # far above rounding, and above underflow
_GRID_SAMPLE = 13  # rows
_SAMPLE = 13, 1021  # rows and columns: primes, which fall in step with no pattern


def _sample(tubes: np.ndarray) -> np.ndarray:
    (m, l, _), (rows, columns) = tubes.shape, _SAMPLE
    return tubes[:: math.ceil(m / rows), :: math.ceil(l / columns)]


def sampled_density(tubes: np.ndarray) -> float:
    """About the share of tubes that are not zero."""
    return float(_sample(tubes).any(axis=2).mean())


def looks_dense(tubes: np.ndarray) -> bool:
    """Whether a sample shows far too many nonzero tubes for the sparse form."""
    first = _sample(tubes)[:, :, 0]
    if np.count_nonzero(first) > 2 * SPARSE_DENSITY * first.size:
        return True
    return sampled_density(tubes) > 2 * SPARSE_DENSITY


def follows_a_grid(indptr: np.ndarray, indices: np.ndarray) -> bool:
    """Whether most rows of a sample have an entry next to the diagonal, as a grid's do in order."""
    m = len(indptr) - 1
    rows = range(0, m, math.ceil(m / _GRID_SAMPLE))
    count = sum((np.abs(indices[indptr[i] : indptr[i + 1]] - i) == 1).any() for i in rows)
    return 2 * count > len(rows)


def compressed(tensor: Tensor) -> Tensor:
    """The tensor in CSR form, if few of its tubes are nonzero. A sample spares dense ones."""
    m, l, _ = tensor.shape
    tubes = tensor.tubes
    if tensor.indptr is not None or max(m, l) > INDEX_LIMIT:
        return tensor
    if looks_dense(tubes):
        return tensor
    counts, columns, stored = [], [], 0
    for rows in row_blocks(tubes):
        nonzero = (tubes[rows] != 0).any(axis=2)
        counts.append(nonzero.sum(axis=1))
        columns.append(nonzero.nonzero()[1].astype(np.int32))
        stored += len(columns[-1])
        if stored > SPARSE_DENSITY * m * l:
            return tensor
    lengths, indices = np.concatenate(counts), np.concatenate(columns)
    kept = tubes[np.repeat(np.arange(m), lengths), indices]
    indptr = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
    return replace(tensor, tubes=kept[:, None], indptr=indptr, indices=indices)


def _has_unlike_tubes(tubes: np.ndarray) -> bool:
    """Whether two entries of two tubes are far from proportional, as they are in most tensors."""
    (a, b), (c, d) = tubes[0, 0, :2].tolist(), tubes[-1, -1, :2].tolist()
    return abs(a * d - b * c) > _UNLIKE * (abs(a * d) + abs(b * c)) > _LEAST_PRODUCT


def separated(tensor: Tensor, dtype: np.dtype) -> Tensor:
    """The tensor as a matrix and a tube, if each entry is their product to rounding."""
    tubes = tensor.tubes
    if tubes.shape[2] == 1 or not tubes.size or _has_unlike_tubes(tubes):
        return tensor
    tolerance = 4 * np.finfo(dtype).eps
    with np.errstate(all="ignore"):
        first = next((rows for rows in row_blocks(tubes) if tubes[rows].any()), None)
        if first is None:
            return tensor
        row = tubes[first].reshape(-1, tubes.shape[2]).astype(dtype, copy=False)
        column, pivot = np.unravel_index(np.abs(row).argmax(), row.shape)
        tube = row[column] / row[column, pivot]
        for rows in (slice(1), *row_blocks(tubes)):
            block = tubes[rows].astype(dtype, copy=False)
            error = np.abs(block - block[:, :, pivot, None] * tube)
            if not (error <= tolerance * np.abs(block)).all():
                return tensor
    return replace(tensor, tubes=tubes[:, :, pivot, None].copy(), tube=tube)
