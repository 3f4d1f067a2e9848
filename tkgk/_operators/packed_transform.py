"""Takes a tensor to and from its packed form in every epoch, with no scaling."""

import math

import numpy as np

from .._transforms.transform import block_tubes
from .packed_columns import PackedColumns

# Each block visits every tile, so a few long tubes go as one block, up to so many numbers.
_FEW_TUBES, _WHOLE = 16, 1 << 20


class PackedTransform:
    """A tensor that fits in one block has its own plan, and skips the packing's bookkeeping."""

    def __init__(
        self, packing: PackedColumns, shape: tuple[int, ...], is_like_b: bool = False
    ) -> None:
        self.packing, rows, tubes = packing, shape[0], math.prod(shape[:2])
        self.rows, self._plan, packing.idle_plans = rows, None, {}
        self._inward = (packing.b_factors if is_like_b else packing.x_factors).astype(complex)
        self._outward = 1 / (packing.transform.gain * self._inward)
        is_a_vector = packing.transform.is_identity and tubes == rows and not packing.paired
        self._is_packed = is_a_vector and self._inward[0] == 1
        self._is_packed &= packing.lanes * packing.real.itemsize == packing.dtype.itemsize
        is_whole = block_tubes(packing.n, tubes) >= tubes or (
            tubes <= _FEW_TUBES and tubes * packing.n <= _WHOLE
        )
        if is_whole and not (packing.paired or self._is_packed):
            self._plan = packing.transform.plan(tubes, packing.dtype, for_a_loop=True)
            self._tubes = self._plan.tubes.reshape(shape)
            _, frequencies = (spectrum := self._plan.spectrum).shape
            parts = 1 + (spectrum.dtype.kind == "c")
            self._place = 0, rows, 0, shape[1], frequencies, parts, rows

    def pack(self, x: np.ndarray, packed: np.ndarray) -> None:
        packing, plan = self.packing, self._plan
        if self._is_packed:
            packed.view(packing.dtype)[...] = x.reshape(-1)
        elif plan is None:
            packing.pack(x, 0, self._inward, out=packed)
        else:
            self._tubes[...] = x
            plan.execute(forward=True)
            packing.kernels.transfer(
                True, packing.tiles, self._place, self._inward, plan.places, plan.spectrum, packed
            )

    def unpack(self, packed: np.ndarray, x: np.ndarray) -> None:
        packing, plan = self.packing, self._plan
        if self._is_packed:
            x[:, 0, 0] = packed.view(packing.dtype)
        elif plan is None:
            packing.unpack(packed, self._outward, 0, x)
        else:
            packing.kernels.transfer(
                False, packing.tiles, self._place, self._outward, plan.places, plan.spectrum, packed
            )
            plan.execute(forward=False)
            x[...] = self._tubes
