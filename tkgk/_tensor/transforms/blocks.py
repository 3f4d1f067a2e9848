"""The one way into a transform and out of it: a block of tubes at a time, which stays in cache."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _core
from ..._support.scaling import scale_into
from .transform import Plan, Transform

Block = tuple[int, int, int, int]  # its first row, its rows, its first column, and its columns
Transfer = Callable[[Plan, Block], None]  # empties or fills the spectrum of a plan

_BLOCK = 1 << 15  # numbers, which stay in the second cache together with their transform
_MANY_BLOCKS = 32  # from here they are twice as large, since threads queue for the GIL at each
_LINE_OF_TUBES = 16  # long tubes go this many at a time, to fill whole cache lines of the target
_KEPT_PLAN = 8 * _BLOCK  # numbers, up to which planning takes longer than transforming
_WORTH_A_THREAD = 1 << 17  # numbers to transform
_LONGEST_STRETCH = 128  # blocks, which take some hundredths of a second


@functools.lru_cache(maxsize=8)
def _idle_plans(transform: Transform, count: int, dtype: np.dtype) -> list[Plan]:
    return []


def _in_equal_parts(length: int, most: int, unit: int = 1) -> int:
    """The size of each part, as a multiple of the unit."""
    return min(length, unit * math.ceil(length / math.ceil(length / most) / unit))


class Blocks:
    """For tensors with so many rows and columns of tubes.

    A block has whole rows or a part of one, unless `strip` gives its columns a unit and a limit.
    To spare memory, long tubes go in at least `least` blocks. With `is_paired`, each column of a
    complex tensor stands for two real ones. An iteration keeps its plans, `for_a_loop`.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        transform: Transform,
        dtype: np.dtype,
        least: int,
        strip: tuple[int, float] = (1, math.inf),
        is_paired: bool = False,
        for_a_loop: bool = False,
    ) -> None:
        (rows, columns), (unit, widest), self._pair = shape, strip, 1 + is_paired
        self._numbers, self._blocks = rows * columns * transform.n, [(0, rows, 0, columns)]
        height, self.width = shape
        if self._numbers > _BLOCK:
            in_cache = _BLOCK * (2 if self._numbers >= _MANY_BLOCKS * _BLOCK else 1) // transform.n
            most = max(in_cache, min(_LINE_OF_TUBES, rows * columns // least), 1)
            unit = unit if self._pair <= unit <= most else self._pair
            self.width = _in_equal_parts(columns, int(min(most, widest)), unit)
            is_tall = self.width == columns or widest < math.inf
            height = _in_equal_parts(rows, max(1, most // self.width) if is_tall else 1)
            self._blocks = [
                (top, min(height, rows - top), left, min(self.width, columns - left))
                for top in range(0, rows, height)
                for left in range(0, columns, self.width)
            ]
        self._plan = transform, height * self.width, dtype, for_a_loop
        is_shared = height * self.width * transform.n <= _KEPT_PLAN and not for_a_loop
        self._idle = _idle_plans(*self._plan[:3]) if is_shared else []

    def move(
        self,
        is_forward: bool,
        tensor: np.ndarray,
        exponents: Any,
        transfer: Transfer,
        team: _core.Team,
        order: np.ndarray | None = None,
    ) -> None:
        """Transform tensor[order] * 2**exponents; or write the inverse transform, times that.

        There is one exponent, or one for each row. An overflow raises FloatingPointError.
        """
        if not self._numbers:  # a sparse A may have no entries
            return
        count, task = len(self._blocks), (is_forward, tensor, exponents, transfer, order)
        if self._numbers < _WORTH_A_THREAD:
            self._move(self._blocks, *task)
            return
        # Threads take long stretches: side by side, each would clear the same fresh page.
        step = min(_LONGEST_STRETCH, math.ceil(count / (2 * team.workers)))
        stretches = [self._blocks[first : first + step] for first in range(0, count, step)]
        team.map(lambda k: self._move(stretches[k], *task), len(stretches))

    def _move(
        self,
        blocks: list[Block],
        is_forward: bool,
        tensor: np.ndarray,
        exponents: Any,
        transfer: Transfer,
        order: np.ndarray | None,
    ) -> None:
        try:
            plan = self._idle.pop()
        except IndexError:
            plan = self._plan[0].plan(*self._plan[1:])
        with np.errstate(over="raise", under="ignore"):
            for block in blocks:
                top, height, left, width = block
                down = slice(top, top + height)
                across = slice(left // self._pair, (left + width) // self._pair)
                part = tensor[down if order is None else order[down], across]
                tubes = plan.tubes[: height * width].reshape(height, width, -1)
                pairs = [(tubes, part)]
                if self._pair > 1:
                    pairs = [(tubes[:, ::2], part.real), (tubes[:, 1::2], part.imag)]
                is_by_row = isinstance(exponents, np.ndarray)
                powers = exponents[down, None, None] if is_by_row else exponents
                if height * width < len(plan.tubes):
                    (plan.tubes if is_forward else plan.spectrum)[height * width :] = 0
                if is_forward:
                    for target, source in pairs:
                        scale_into(target, source, powers)
                    plan.execute(forward=True)
                    transfer(plan, block)
                else:
                    transfer(plan, block)
                    plan.execute(forward=False)
                    for source, target in pairs:
                        scale_into(target, source, powers)
        self._idle.append(plan)
