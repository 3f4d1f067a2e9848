"""Takes a Dask array from tubes to groups of whole slices that suit the workers, and back.

Rechunking is by tasks, whose pieces Dask can spill to disk. Its other way overran small workers.
"""

import math
import sys
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import psutil

from ... import _core
from ..._core import cached
from ..._support.arrays import as_numbers
from ..._support.resources import free_memory
from ..._support.scaling import row_peaks
from ..._tensor.transforms.blocks import Block, Blocks
from ..._tensor.transforms.choice import Identity
from ..._tensor.transforms.transform import Plan, Transform, spectrum_of

_BLOCKS_IN_A_THREAD = 20  # it holds a few copies, and Dask spills from 60% of its limit
_LARGEST_BLOCK = 1 << 28  # bytes
_LEAST_GROUPS = 4  # if A has that many chunks, so that no worker has all of a small one
_OWN_CHUNKS = 3  # times the size that suits a task: the caller's chunks stay up to this


class Room(NamedTuple):
    worker_bytes: float  # of the smallest
    block_bytes: int  # that suit one task


def room() -> Room:
    """On the current cluster, or else in this process."""
    workers = _workers()
    limits = [each["memory_limit"] or math.inf for each in workers] or [
        min(free_memory(), psutil.virtual_memory().total)
    ]
    threads = [each["nthreads"] for each in workers] or [1]
    for_a_thread = min(limit / count for limit, count in zip(limits, threads, strict=True))
    return Room(min(limits), int(min(for_a_thread / _BLOCKS_IN_A_THREAD, _LARGEST_BLOCK)))


def _workers() -> list[dict]:
    try:
        return list(sys.modules["distributed"].get_client().scheduler_info()["workers"].values())
    except (KeyError, ValueError):
        return []


@dataclass(frozen=True)
class Grouping:
    """The slices that the transform keeps of tubes of this type, in groups of these sizes."""

    transform: Transform
    dtype: np.dtype
    sizes: tuple[int, ...]
    block_bytes: int

    @classmethod
    def of(cls, A: da.Array, transform: Transform, dtype: np.dtype, block_bytes: int) -> "Grouping":
        kept = spectrum_of(transform, dtype).kept
        most = max(1, block_bytes // slice_bytes(A, transform, dtype))
        if isinstance(transform, Identity) and len(_flat(A).chunks[2]) > 1:
            counts, most = _counts_in(_flat(A).chunks[2], kept), _OWN_CHUNKS * most
        else:
            counts = [len(kept)]
            most = min(most, -(-len(kept) // min(A.npartitions, _LEAST_GROUPS)))
        groups = (np.array_split(np.arange(count), -(-count // most)) for count in counts if count)
        return cls(
            transform, dtype, tuple(len(each) for some in groups for each in some), block_bytes
        )

    @cached
    def frequencies(self) -> list[np.ndarray]:
        return np.split(spectrum_of(self.transform, self.dtype).kept, np.cumsum(self.sizes)[:-1])

    @cached
    def shares(self) -> np.ndarray:
        """Of each group in the real unknowns."""
        weights = spectrum_of(self.transform, self.dtype).weights
        return np.add.reduceat(weights, np.cumsum([0, *self.sizes[:-1]])) / weights.sum()

    def slices_of(self, name: str, array: da.Array, columns: Any, is_operand: bool) -> da.Array:
        """With the tubes flat, and whole rows. An operand, such as B, keeps its norm."""
        is_identity = isinstance(self.transform, Identity)
        dtype = np.finfo(self.dtype).dtype if is_identity else self.dtype
        dtype = np.result_type(dtype, "F") if array.dtype.kind == "c" else dtype
        if is_identity:
            spectra = self._selected(_flat(array))
            spectra = spectra.map_blocks(partial(_checked, name, dtype), meta=_meta(dtype))
        else:
            blocks = self._with_whole_tubes(array, dtype)
            spectra = blocks.map_blocks(
                partial(_forward, name, self.transform, dtype, is_operand),
                chunks=(*blocks.chunks[:2], sum(self.sizes)),
                meta=_meta(spectrum_of(self.transform, dtype).kinds[0][1]),
            )
        return self._rechunked(spectra, (-1, columns, self.sizes))

    def tubes_of(self, spectra: da.Array, dtype: np.dtype) -> da.Array:
        """The inverse, for an operand."""
        rows = self.block_bytes // (max(spectra.chunks[1]) * self.transform.n * dtype.itemsize)
        blocks = self._rechunked(spectra, (max(1, rows), spectra.chunks[1], -1))
        chunks = *blocks.chunks[:2], self.transform.n
        inverse = partial(_backward, self.transform, dtype)
        return blocks.map_blocks(inverse, chunks=chunks, meta=_meta(dtype))

    def _rechunked(self, array: da.Array, chunks: Any) -> da.Array:
        return array.rechunk(chunks, block_size_limit=self.block_bytes, method="tasks")

    def _with_whole_tubes(self, array: da.Array, dtype: np.dtype) -> da.Array:
        """In blocks that suit a task, and are shaped like the caller's where they can be."""
        tubes = (-1,) * (array.ndim - 2)
        limit = self.block_bytes * array.dtype.itemsize // dtype.itemsize
        chunks = da.core.normalize_chunks(
            ("auto", "auto", *tubes),
            array.shape,
            limit=min(limit, max(array.nbytes // _LEAST_GROUPS, math.prod(array.chunksize) * 8)),
            dtype=array.dtype,
            previous_chunks=array.chunks,
        )
        return _flat(self._rechunked(array, chunks))

    def _selected(self, spectra: da.Array) -> da.Array:
        """The kept frequencies, taken where they lie. A chunk with none is never read."""
        band, chunks = self.transform.band, spectra.chunks[2]
        if band is None:
            return spectra
        counts = _counts_in(chunks, np.flatnonzero(band))
        selected = spectra.map_blocks(
            partial(_select, band, np.cumsum([0, *chunks])),
            chunks=(*spectra.chunks[:2], tuple(counts)),
            meta=_meta(spectra.dtype),
        )
        return selected.blocks[:, :, np.flatnonzero(counts).tolist()]


def slice_bytes(A: da.Array, transform: Transform, dtype: np.dtype) -> int:
    return math.prod(A.shape[:2]) * spectrum_of(transform, dtype).kinds[0][1].itemsize


def _flat(array: da.Array) -> da.Array:
    return array.reshape(*array.shape[:2], math.prod(array.shape[2:]))


def _meta(dtype: np.dtype) -> np.ndarray:
    return np.empty((0, 0, 0), dtype)


def _counts_in(chunks: tuple[int, ...], kept: np.ndarray) -> list[int]:
    return np.diff(np.searchsorted(kept, np.cumsum([0, *chunks]))).tolist()


def _select(
    band: np.ndarray, bounds: np.ndarray, block: np.ndarray, block_id: Any = None
) -> np.ndarray:
    return block[:, :, band[bounds[block_id[2]] : bounds[block_id[2] + 1]]]


def _checked(name: str, dtype: np.dtype, block: np.ndarray) -> np.ndarray:
    block = as_numbers(name, block)
    if block.size:
        row_peaks(name, block, _core.Team(1))
    return block.astype(dtype, copy=False)


def _forward(
    name: str, transform: Transform, dtype: np.dtype, is_operand: bool, block: np.ndarray
) -> np.ndarray:
    spectrum, tubes = spectrum_of(transform, dtype), _checked(name, block.dtype, block)
    out = np.empty((*block.shape[:2], spectrum.count), spectrum.kinds[0][1])
    factors = spectrum.isometry[0].real.astype(out.real.dtype) if is_operand else 1

    def transfer(plan: Plan, place: Block) -> None:
        target, kept = _in(out, place), plan.spectrum[: place[1] * place[3], plan.kept]
        kept = kept if out.dtype.kind == "c" else kept.real
        np.multiply(kept.reshape(target.shape), factors, out=target)

    exponent = 0 if is_operand else transform.exponent
    Blocks(block.shape[:2], transform, dtype, 1).move(
        True, tubes, exponent, transfer, _core.Team(1)
    )
    return out


def _backward(transform: Transform, dtype: np.dtype, block: np.ndarray) -> np.ndarray:
    out = np.empty((*block.shape[:2], transform.n), dtype)
    factors = spectrum_of(transform, dtype).isometry[1].real

    def transfer(plan: Plan, place: Block) -> None:
        count = place[1] * place[3]
        plan.spectrum[:count, plan.kept] = _in(block, place).reshape(count, -1) * factors

    Blocks(block.shape[:2], transform, dtype, 1).move(False, out, 0, transfer, _core.Team(1))
    return out


def _in(array: np.ndarray, place: Block) -> np.ndarray:
    top, rows, left, columns = place
    return array[top : top + rows, left : left + columns]
