"""Tensors to the matrices of their frequencies and back, in the layout that LAPACK reads.

The matrices are in batches of shape (frequencies, rows, columns): one for each of the `kinds` of
the spectrum, so that real slices stay real.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._support.scaling import scale_into
from .transforms.transform import Plan, Transform, borrow_plan, return_plan, spectrum_of

_BLOCK = 1 << 15  # numbers that stay in cache with their transform
_LINE_OF_TUBES = 16  # long tubes go this many at a time, to fill whole cache lines of each matrix
_LEAST_BLOCKS = 8  # but a block is no more than this part of a tensor, to spare memory
_WORTH_A_THREAD = 1 << 17  # numbers to transform
_LONGEST_STRETCH = 128  # blocks, which take some hundredths of a second


def to_matrices(
    tensor: np.ndarray,
    exponents: Any,
    transform: Transform,
    dtype: np.dtype,
    team: _core.Team,
    factors: np.ndarray | None = None,
    order: np.ndarray | None = None,
) -> list[np.ndarray]:
    """The transform of tensor[order] * 2**-exponents, times any factor for each frequency.

    There is one exponent, or one for each row.
    """
    (rows, columns, _), kinds = tensor.shape, spectrum_of(transform, dtype).kinds
    batches = [_core.empty_aligned((len(some), rows, columns), kind) for some, kind in kinds]
    is_by_row = isinstance(exponents, np.ndarray)

    def move_block(plan: Plan, down: slice, across: slice) -> None:
        block = tensor[down if order is None else order[down], across]
        count = len(block) * block.shape[1]
        powers = exponents[down, None, None] if is_by_row else exponents
        scale_into(plan.tubes[:count].reshape(block.shape), block, -powers)
        if count < len(plan.tubes):
            plan.tubes[count:] = 0
        plan.execute(forward=True)
        first = down.start * columns + across.start
        _core.turn(True, plan.spectrum, count, plan.places, kinds, factors, 1, batches, first)

    _for_each_block(move_block, tensor.shape, transform, dtype, team)
    return batches


def from_matrices(
    batches: list[np.ndarray],
    exponent: int,
    transform: Transform,
    team: _core.Team,
    out: np.ndarray,
) -> None:
    """Write the tensor that has these matrices, times 2**exponent."""
    kinds, scale = spectrum_of(transform, out.dtype).kinds, 1 / transform.gain

    def move_block(plan: Plan, down: slice, across: slice) -> None:
        block = out[down, across]
        count, first = len(block) * block.shape[1], down.start * out.shape[1] + across.start
        _core.turn(False, plan.spectrum, count, plan.places, kinds, None, scale, batches, first)
        if count < len(plan.tubes):
            plan.spectrum[count:] = 0
        plan.execute(forward=False)
        scale_into(block, plan.tubes[:count].reshape(block.shape), exponent)

    _for_each_block(move_block, out.shape, transform, out.dtype, team)


def _for_each_block(
    move_block: Callable[[Plan, slice, slice], None],
    shape: tuple[int, ...],
    transform: Transform,
    dtype: np.dtype,
    team: _core.Team,
) -> None:
    """A block has whole rows, or a part of one. An overflow raises FloatingPointError."""
    rows, columns, n = shape
    if not rows:  # a sparse A may have no entries
        return
    if rows * columns * n <= _BLOCK:
        plan = borrow_plan(transform, rows * columns, dtype)
        with np.errstate(over="raise", under="ignore"):
            move_block(plan, slice(0, rows), slice(0, columns))
        return_plan(plan)
        return
    most = max(_BLOCK // n, min(_LINE_OF_TUBES, rows * columns // _LEAST_BLOCKS), 1)
    strips = math.ceil(columns / most)
    width = math.ceil(columns / strips)
    bands = math.ceil(rows / (most // width if strips == 1 else 1))
    height, blocks = math.ceil(rows / bands), bands * strips
    # Threads take long stretches. Side by side, each would clear the same fresh huge page.
    stretch = min(_LONGEST_STRETCH, math.ceil(blocks / (2 * team.workers)))
    stretch = stretch if rows * columns * n >= _WORTH_A_THREAD else blocks
    idle: list[Plan] = []

    def move_stretch(index: int) -> None:
        try:
            plan = idle.pop()
        except IndexError:
            plan = borrow_plan(transform, height * width, dtype)
        with np.errstate(over="raise", under="ignore"):
            for block in range(index * stretch, min((index + 1) * stretch, blocks)):
                top, left = block // strips * height, block % strips * width
                move_block(plan, slice(top, top + height), slice(left, left + width))
        idle.append(plan)

    team.map(move_stretch, math.ceil(blocks / stretch))
    for plan in idle:
        return_plan(plan)
