"""Takes an x to and from its packed form in every epoch, with no scaling."""

import math

import numpy as np

from .._transforms.transform import block_tubes
from .packed_columns import PackedColumns


class PackedTransform:
    """A tensor that fits in one block has its own plan, and skips the packing's bookkeeping."""

    def __init__(self, packing: PackedColumns, shape: tuple[int, ...]) -> None:
        self.packing, rows, tubes = packing, shape[0], math.prod(shape[:2])
        self.rows, self._plan, packing.idle_plans = rows, None, {}
        count = block_tubes(packing.n, tubes)
        if count >= tubes and not packing.paired:
            self._plan = packing.transform.plan(tubes, packing.dtype, for_a_loop=True)
            self._tubes = self._plan.tubes.reshape(shape)
            _, frequencies = (spectrum := self._plan.spectrum).shape
            parts = 1 + (spectrum.dtype.kind == "c")
            self._place = 0, rows, 0, shape[1], frequencies, parts, rows
            self._inward = packing.x_factors.astype(complex)
            self._outward = 1 / (packing.transform.gain * self._inward)

    def pack(self, x: np.ndarray, packed: np.ndarray) -> None:
        packing, plan = self.packing, self._plan
        if plan is None:
            packing.pack(x, 0, packing.x_factors, out=packed)
            return
        self._tubes[...] = x
        plan.execute(forward=True)
        packing.kernels.transfer(
            True, packing.tiles, self._place, self._inward, plan.places, plan.spectrum, packed
        )

    def unpack(self, packed: np.ndarray, x: np.ndarray) -> None:
        packing, plan = self.packing, self._plan
        if plan is None:
            packing.unpack_x(packed, 0, x)
            return
        packing.kernels.transfer(
            False, packing.tiles, self._place, self._outward, plan.places, plan.spectrum, packed
        )
        plan.execute(forward=False)
        x[...] = self._tubes
