"""Stores the rows of A in the order that a sweep takes them.

Rows that do not fit in cache are slower to fetch at random: dense ones by a third, and short sparse
ones by more than twice. The iterates are the same either way.
"""

import math
from dataclasses import replace

import numpy as np

from .. import _core
from .._support.memory import fits_in_memory
from .slices import Slices

_FITS_IN_CACHE = 1 << 22  # bytes
_ROOM_TO_SPARE = 2  # times the entries, for their pattern and its scratch
_ROWS_IN_A_JOB = 1 << 15


def in_sweep_order(
    slices: Slices, order: np.ndarray, team: _core.Team, is_kept: bool, reserved: float
) -> Slices:
    """The slices with their rows in `order`, or as they are if a copy would not repay its cost.

    A dense copy does that only if it `is_kept` for later solves, by an Operator.
    No copy is made that would take the `reserved` bytes of the solve itself.
    """
    if slices.order is not None:  # the transform has done it in passing
        return slices
    if slices.nbytes <= _FITS_IN_CACHE or not (slices.is_sparse or is_kept):
        return slices
    reordered = slices.derived.reordered
    if reordered is None or reordered.order is None or not np.array_equal(reordered.order, order):
        if not fits_in_memory(_ROOM_TO_SPARE * slices.nbytes + reserved):
            return slices
        reordered = slices.derived.reordered = _reordered(slices, order, team)
    return reordered


def _reordered(slices: Slices, order: np.ndarray, team: _core.Team) -> Slices:
    m, l, _ = slices.shape
    bounds = np.arange(m + 1, dtype=np.int64) * l if slices.indptr is None else slices.indptr
    starts = bounds[order]
    indptr = np.concatenate([[0], np.cumsum(np.diff(bounds)[order])]).astype(np.int64)
    moved = [
        _core.empty_aligned(stack.entries.shape, stack.entries.dtype) for stack in slices.stacks
    ]
    pairs = [
        pair
        for stack, entries in zip(slices.stacks, moved, strict=True)
        for pair in zip(stack.entries, entries, strict=True)
    ]
    indices = None
    if slices.indices is not None:
        indices = np.empty_like(slices.indices)
        pairs.append((slices.indices, indices))

    def gather(job: int) -> None:
        block, pair = divmod(job, len(pairs))
        first = block * _ROWS_IN_A_JOB
        _core.gather_rows(*pairs[pair], starts[first : first + _ROWS_IN_A_JOB], indptr[first:])

    team.map(gather, len(pairs) * math.ceil(m / _ROWS_IN_A_JOB))
    return replace(
        slices,
        stacks=slices.restacked(moved),
        indptr=indptr if slices.is_sparse else None,
        indices=indices,
        exponents=slices.exponents[order],
        order=order,
    )
