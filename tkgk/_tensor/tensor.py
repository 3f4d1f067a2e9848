"""The entries of A before any transform, and what they show: sparse, separable, or neither."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._support import machine
from .._support.resources import require_memory
from .._support.scaling import row_blocks

INDEX_LIMIT = 2**31 - 1

_STEP = 1 << 20  # entries: some hundredths of a second, even at random places in memory
_UNLIKE, _LEAST_PRODUCT = 1e-3, 1e-300  # far above rounding, and above underflow
_GRID_SAMPLE = 13  # rows
_SAMPLE = 13, 1021  # rows and columns: primes, which fall in step with no pattern

INDEX_BYTES = 4
_ROWS, _COLUMNS = 8, 256  # of a sample that shows whether a tensor may be separable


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


def sampled_density(tubes: np.ndarray) -> float:
    """About the share of tubes that are not zero. Their first entries often settle that."""
    (m, l, _), (rows, columns) = tubes.shape, _SAMPLE
    sample = tubes[:: math.ceil(m / rows), :: math.ceil(l / columns)]
    is_full = np.count_nonzero(first := sample[:, :, 0]) == first.size
    return 1.0 if is_full else float(sample.any(axis=2).mean())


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
    if sampled_density(tubes) > 2 * machine.SPARSE_DENSITY:
        return tensor
    counts, columns, stored = [], [], 0
    for rows in row_blocks(tubes):
        nonzero = (tubes[rows] != 0).any(axis=2)
        counts.append(nonzero.sum(axis=1))
        columns.append(nonzero.nonzero()[1].astype(np.int32))
        stored += len(columns[-1])
        if stored > machine.SPARSE_DENSITY * m * l:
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


@dataclass(frozen=True)
class Outline:
    """The size and the kind of a tensor's slices, known before they are made."""

    nbytes: float  # of the entries, with their pattern
    fresh: float  # how many of those bytes are yet to be allocated
    is_sparse: bool
    is_separable: bool
    is_real_matrix: bool

    @classmethod
    def of_tensor(cls, tensor: Tensor, dtype: np.dtype) -> "Outline":
        """For a transform to `dtype`."""
        tubes, is_sparse = tensor.tubes, tensor.indptr is not None
        stored, depth = float(tubes.shape[0] * tubes.shape[1]), tubes.shape[2]
        is_read_in_place = depth == 1 and tubes.dtype == dtype and tubes.flags.c_contiguous
        if not is_sparse and (density := sampled_density(tubes)) <= machine.SPARSE_DENSITY:
            stored, is_sparse, is_read_in_place = stored * density, True, False
        is_separable = depth == 1 or _may_be_separable(tensor, dtype)
        tube_bytes = dtype.itemsize * (1 if is_separable else depth) + INDEX_BYTES * is_sparse
        nbytes = stored * tube_bytes
        fresh, is_real = 0 if is_read_in_place else nbytes, tubes.dtype.kind != "c"
        return cls(nbytes, fresh, is_sparse, is_separable, is_separable and is_real)


def _may_be_separable(tensor: Tensor, dtype: np.dtype) -> bool:
    tubes = tensor.tubes
    sample = tubes[:: max(1, len(tubes) // _ROWS), :: max(1, tubes.shape[1] // _COLUMNS)]
    return separated(Tensor(sample.shape, sample.shape[2:], sample), dtype).tube is not None
