"""The way in and out of the transform: scale, transform and pack, a block at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _core
from .._support.scaling import scale_into
from .layout import Layout
from .transforms.transform import (
    Plan,
    Transform,
    block_tubes,
    borrow_plan,
    return_plan,
    spectrum_of,
)

_LONGEST_STRETCH = 128  # blocks, which take some hundredths of a second
_WORTH_A_THREAD = 1 << 17  # numbers to transform


class Packing:
    """Moves tensors to and from packed arrays with the given tiles.

    With `paired`, a complex tensor stands for a real one with twice the columns: each column's
    real part, then its imaginary part. That is how a real A meets a complex B.
    """

    def __init__(
        self,
        layout: Layout,
        transform: Transform,
        dtype: np.dtype,
        kernels: _core.Kernels,
        team: _core.Team,
        paired: bool = False,
    ) -> None:
        self.layout, self.dtype, self.kernels, self.team = layout, dtype, kernels, team
        self.transform = transform
        self.n = transform.n
        self.spectrum = spectrum_of(transform, dtype)
        self.tiles, self.lanes, self.columns = layout.tiles, layout.lanes, layout.columns
        self.paired = paired
        self.real = np.finfo(dtype).dtype
        self.idle_plans: dict[int, list[Plan]] | None = None  # an iteration keeps even large ones

    def empty(self, rows: int) -> np.ndarray:
        return _core.empty_aligned((rows * self.lanes,), self.real)

    def zeros(self, rows: int) -> np.ndarray:
        packed = self.empty(rows)
        packed[:] = 0
        return packed

    def pack(
        self,
        tensor: np.ndarray,
        exponents: Any,
        factors: np.ndarray,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Pack the transform of tensor * 2**exponents, times each frequency's factor."""
        packed = self.empty(len(tensor)) if out is None else out
        self._move(True, tensor, exponents, factors, packed)
        return packed

    def unpack(
        self, packed: np.ndarray, factors: np.ndarray, exponents: Any, out: np.ndarray
    ) -> None:
        """Write the unscaled inverse transform of factors * packed, times 2**exponents."""
        self._move(False, out, exponents, factors, packed)

    def _move(
        self,
        inward: bool,
        tensor: np.ndarray,
        exponents: Any,
        factors: Any,
        packed: np.ndarray,
    ) -> None:
        height, pair = len(tensor), 1 + self.paired
        is_a_vector = self.transform.is_identity and packed.nbytes == height * self.dtype.itemsize
        if is_a_vector and factors[0] == 1:  # it is packed as it is
            vector = packed.view(self.dtype).reshape(height, 1, 1)
            target, source = (vector, tensor) if inward else (tensor, vector)
            powers = exponents[:, None, None] if np.ndim(exponents) else exponents
            with np.errstate(over="raise", under="ignore"):
                scale_into(target, source, powers)
            return
        factors = np.ascontiguousarray(factors, np.complex128)
        count = block_tubes(self.n, height * self.columns)
        width = min(count, self.columns, max(32, self.layout.widest))
        rows, strips = count // width, self.layout.strips(width)
        is_by_row = np.ndim(exponents) > 0

        def copy(tubes: np.ndarray, top: int, left: int) -> None:
            """Between a block of the tensor and the tubes of a plan, with the scaling."""
            block = tensor[top : top + rows, left // pair : (left + width) // pair]
            powers = exponents[top : top + rows, None, None] if is_by_row else exponents
            for k, part in enumerate((block.real, block.imag) if self.paired else (block,)):
                if inward:
                    scale_into(tubes[:, :, k], part, powers)
                else:
                    scale_into(part, tubes[:, :, k], powers)

        def move_block(index: int, plan: Plan) -> None:
            top, (left, tiles) = index // len(strips) * rows, strips[index % len(strips)]
            h, w = min(rows, height - top), min(width, self.columns - left)
            tubes = plan.tubes[: h * w].reshape(h, w // pair, pair, self.n)
            spectrum = plan.spectrum
            place = (top, h, left, w, spectrum.shape[1], 1 + (spectrum.dtype.kind == "c"), height)
            with np.errstate(over="raise", under="ignore"):
                if inward:
                    copy(tubes, top, left)
                    plan.tubes[h * w :] = 0
                    plan.execute(forward=True)
                    self.kernels.transfer(
                        True, tiles, place, factors, plan.places, spectrum, packed
                    )
                else:
                    self.kernels.transfer(
                        False, tiles, place, factors, plan.places, spectrum, packed
                    )
                    spectrum[h * w :] = 0
                    plan.execute(forward=False)
                    copy(tubes, top, left)

        blocks = math.ceil(height / rows) * len(strips)
        # Threads take long stretches. Side by side, each would clear the same fresh huge page.
        stretch = min(_LONGEST_STRETCH, math.ceil(blocks / (2 * self.team.workers)))
        stretch = stretch if tensor.size >= _WORTH_A_THREAD else max(1, blocks)

        idle = [] if self.idle_plans is None else self.idle_plans.setdefault(count, [])

        def move_stretch(index: int) -> None:
            try:
                plan = idle.pop()
            except IndexError:
                plan = borrow_plan(self.transform, count, self.dtype)
            for block in range(index * stretch, min((index + 1) * stretch, blocks)):
                move_block(block, plan)
            idle.append(plan)

        self.team.map(move_stretch, math.ceil(blocks / stretch))
        while idle and self.idle_plans is None:
            return_plan(idle.pop())

    def groups(self, packed: np.ndarray) -> Iterator[np.ndarray]:
        """Views of shape (tiles, rows, lanes), one for each width of tile."""
        rows, start = len(packed) // self.lanes, 0
        for lanes, count in self.layout.groups:
            yield packed[start : start + count * rows * lanes].reshape(count, rows, lanes)
            start += count * rows * lanes

    def take_rows(self, packed: np.ndarray, start: int, count: int) -> np.ndarray:
        """A packed copy of `count` rows."""
        out = self.empty(count)
        for source, target in zip(self.groups(packed), self.groups(out), strict=True):
            target[...] = source[:, start : start + count]
        return out

    def stack(self, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        """The packed array with the rows of `top`, then those of `bottom`."""
        out = self.empty((len(top) + len(bottom)) // self.lanes)
        for *halves, target in zip(*map(self.groups, (top, bottom, out)), strict=True):
            np.concatenate(halves, axis=1, out=target)
        return out
