"""The slices a few at a time, as numpy and SciPy take them: for solvers in Python, and products.

B and x are lists of arrays of shape (frequencies, rows, columns), as `to_matrices` gives them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ... import _core
from ..._support.blas_threads import single_threaded_blas
from ..._support.resources import affordable_workers, kernels_for
from ..._tensor.matrices import Matrices
from .scales import SliceScales

_Found = TypeVar("_Found")
BATCH_NUMBERS = 1 << 17  # so that a batch stays in cache from its factors to its solves
PIECE_COLUMNS = 256  # of B, which are enough for BLAS to reach its full rate
READING_ENTRY = 64  # multiply-adds in the time that a solve with few columns reads an entry
_JOB_WORK = 1e7  # multiply-adds that repay a call from Python on another thread


class Sums(NamedTuple):
    """Squared norms over all of a tensor's slices, as tkgk_sums in include/tkgk.h."""

    b: float = 0.0
    residual: float = 0.0
    reference: float = 0.0
    gradient: float = 0.0
    x: float = 0.0


class Batch(NamedTuple):
    """Some slices of one stack, and some columns of B."""

    stack: int
    places: np.ndarray | slice
    numbers: np.ndarray  # of the slices
    weight: float  # how many of the tensor's slices each stands for
    columns: slice

    def of(self, matrices: Matrices) -> np.ndarray:
        return matrices[self.stack][self.places, :, self.columns]

    def write(self, matrices: Matrices, block: np.ndarray) -> None:
        matrices[self.stack][self.places, :, self.columns] = block


def side_by_side(
    function: Callable[[np.ndarray], np.ndarray], block: np.ndarray, dtype: np.dtype
) -> np.ndarray:
    """Apply a linear function to all matrices of a block at once, as columns of type `dtype`."""
    count, rows, columns = block.shape
    wide = np.ascontiguousarray(block.transpose(1, 0, 2)).reshape(rows, -1).view(dtype)
    out = np.ascontiguousarray(function(wide), dtype).view(block.dtype)
    return out.reshape(-1, count, columns).transpose(1, 0, 2)


def times(a: Any, block: np.ndarray, is_adjoint: bool = False) -> np.ndarray:
    """For a batch of dense matrices, or for one dense or sparse matrix that serves all."""
    if a.ndim == 3:
        return (a.conj().swapaxes(1, 2) if is_adjoint else a) @ block
    if is_adjoint:
        return side_by_side(lambda wide: (a.T @ wide.conj()).conj(), block, a.dtype)
    return side_by_side(a.__matmul__, block, a.dtype)


def square(block: np.ndarray) -> float:
    block = np.ascontiguousarray(block)
    return kernels_for(block.dtype).dot(block, block)


def scaled_rows(block: np.ndarray, scales: np.ndarray | None) -> np.ndarray:
    return block if scales is None else block * scales.astype(block.real.dtype)[:, None]


def _per_slice(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    return values.astype(block.real.dtype)[:, None, None]


class Batches:
    """Sparse slices are made dense, unless they `stay_sparse`."""

    def __init__(self, scales: SliceScales, stay_sparse: bool) -> None:
        self._scales, self._slices, self._stay_sparse = scales, scales.slices, stay_sparse

    def split(self, numbers: np.ndarray, columns: int, shares_a_solver: bool) -> list[Batch]:
        """Batches that stay in cache. Those of one solver are wide enough for BLAS."""
        (m, l), spectrum, width = self._scales.shape, self._scales.spectrum, columns
        size = 1 if self._stay_sparse else max(1, BATCH_NUMBERS // (2 * m * l))
        if shares_a_solver:
            width = max(PIECE_COLUMNS, BATCH_NUMBERS // (2 * (m + l)))
            size = max(1, width // columns)
        batches, first = [], 0
        for stack, (frequencies, _) in enumerate(spectrum.kinds):
            own = numbers[(first <= numbers) & (numbers < first + len(frequencies))]
            weight = float(spectrum.weights[frequencies[0]])
            for start in range(0, len(own), size):
                some = own[start : start + size]
                has_gaps = some[-1] - some[0] >= len(some)
                places = some - first if has_gaps else slice(some[0] - first, some[-1] - first + 1)
                for left in range(0, columns, width):
                    batches.append(Batch(stack, places, some, weight, slice(left, left + width)))
            first += len(frequencies)
        return batches

    def stored(self, batch: Batch) -> Any:
        """The batch's matrices without any scales. A single one has two axes."""
        slices = self._slices
        entries = slices.stacks[0].entries
        if not slices.is_separable:
            entries = slices.stacks[batch.stack].entries[batch.places]
        if self._stay_sparse:
            return slices.sparse(entries[0])
        return slices.dense(entries)[0] if slices.is_separable else slices.dense(entries)

    def map(
        self,
        job: Callable[[Batch], _Found],
        batches: list[Batch],
        work: float,
        team: _core.Team,
        shares_a_solver: bool = False,
    ) -> list[_Found]:
        """On the team if they hold `work` enough. Failed factorisations may overflow.

        With `shares_a_solver`, the first goes alone, and makes the factors for the others.
        """
        found: dict[int, _Found] = {}

        def quietly(index: int) -> None:
            with np.errstate(all="ignore"):
                found[index] = job(batches[index])

        first, alone = min(shares_a_solver, len(batches)), _core.Team(1)
        is_shared = work >= 2 * _JOB_WORK and affordable_workers(team.workers) == team.workers
        with single_threaded_blas(team):
            alone.map(quietly, first)
            (team if is_shared else alone).map(lambda k: quietly(first + k), len(batches) - first)
        return [found[index] for index in range(len(batches))]

    def _map_all(self, job: Callable[[Batch], _Found], p: int, team: _core.Team) -> list[_Found]:
        count = self._scales.spectrum.count
        batches = self.split(np.arange(count), p, self._slices.is_separable)
        return self.map(job, batches, self._slices.stored * count * max(p, READING_ENTRY), team)

    def _residual(self, a: Any, batch: Batch, b: Matrices | None, x: Matrices) -> np.ndarray:
        gains = self._scales.gains_of(batch.numbers)
        residual = scaled_rows(times(a, batch.of(x) * _per_slice(-gains, x[0])), self._scales.rows)
        if b is not None:
            residual[:, : b[0].shape[1]] += batch.of(b)
        return residual

    def residual(self, b: Matrices | None, x: Matrices, team: _core.Team) -> Matrices:
        """B - A x, where B is zero in any rows that it lacks."""
        m, p = self._scales.shape[0], x[0].shape[2]
        out = [np.empty((len(each), m, p), each.dtype) for each in x]
        self._map_all(lambda at: at.write(out, self._residual(self.stored(at), at, b, x)), p, team)
        return out

    def measure(
        self,
        b: Matrices,
        x: Matrices,
        row_weights: np.ndarray | None,
        is_empty: np.ndarray | None,
        team: _core.Team,
    ) -> Sums:
        """`row_weights` weigh B and its residual. Given which slices are empty, it is a fit."""
        scales, (_, rows, p) = self._scales, b[0].shape

        def gradient(a: Any, batch: Batch, residual: np.ndarray) -> np.ndarray:
            assert is_empty is not None
            gains = scales.gains_of(batch.numbers) * ~is_empty[batch.numbers]
            return times(a, scaled_rows(residual, scales.rows), True) * _per_slice(gains, residual)

        def measure_batch(batch: Batch) -> np.ndarray:
            a, own_b, own_x = self.stored(batch), batch.of(b), batch.of(x)
            residual, reference_sq, gradient_sq = self._residual(a, batch, b, x), 0.0, 0.0
            if is_empty is not None:
                whole_b = np.pad(own_b, [(0, 0), (0, scales.shape[0] - rows), (0, 0)])
                damps = _per_slice(scales.damps_of(batch.numbers), own_x)
                reference_sq = square(gradient(a, batch, whole_b))
                gradient_sq = square(gradient(a, batch, residual) - damps * (damps * own_x))
            b_sq = square(scaled_rows(own_b, row_weights))
            residual_sq = square(scaled_rows(residual[:, :rows], row_weights))
            sums = b_sq, residual_sq, reference_sq, gradient_sq, square(own_x)
            return batch.weight * np.array(sums)

        return Sums(*np.sum(self._map_all(measure_batch, p, team), axis=0).tolist())
