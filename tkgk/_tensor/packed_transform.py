"""Takes a tensor to and from its packed form in every epoch, with no scaling."""

import math

import numpy as np

from .. import _core
from .packed_columns import PackedColumns
from .transforms.transform import block_tubes

# Each block visits every tile, so a few long tubes go as one block, up to so many numbers.
_FEW_TUBES, _WHOLE = 16, 1 << 20
_THIN = 4  # numbers in a slice of x: with more, the kernels make up for their visit to each tile
_MANY_FREQUENCIES = 1024  # with fewer, numpy's calls cost more than those visits


class PackedTransform:
    """A tensor that fits in one block has its own plan, and skips the packing's bookkeeping."""

    def __init__(
        self, packing: PackedColumns, shape: tuple[int, ...], is_like_b: bool = False
    ) -> None:
        self.packing, rows, tubes = packing, shape[0], math.prod(shape[:2])
        self.shape, self.rows, self.plan, packing.idle_plans = shape, rows, None, {}
        self.inward = (packing.b_factors if is_like_b else packing.x_factors).astype(complex)
        self.outward = 1 / (packing.transform.gain * self.inward)
        is_a_vector = packing.transform.is_identity and tubes == rows and not packing.paired
        self._is_packed = is_a_vector and self.inward[0] == 1
        self._is_packed &= packing.lanes * packing.real.itemsize == packing.dtype.itemsize
        is_whole = block_tubes(packing.n, tubes) >= tubes or (
            tubes <= _FEW_TUBES and tubes * packing.n <= _WHOLE
        )
        if is_whole and not (packing.paired or self._is_packed):
            self.plan = packing.transform.plan(tubes, packing.dtype, for_a_loop=True)
            self._tubes = self.plan.tubes.reshape(shape)
            _, frequencies = (spectrum := self.plan.spectrum).shape
            parts = 1 + (spectrum.dtype.kind == "c")
            self._place = 0, rows, 0, shape[1], frequencies, parts, rows

    def transfer(self, packed: np.ndarray, factors: np.ndarray, is_inward: bool) -> None:
        """Between the plan's spectrum and the tiles."""
        assert self.plan is not None
        kernels, tiles, plan = self.packing.kernels, self.packing.tiles, self.plan
        kernels.transfer(is_inward, tiles, self._place, factors, plan.places, plan.spectrum, packed)

    def pack(self, x: np.ndarray, packed: np.ndarray) -> None:
        packing, plan = self.packing, self.plan
        if self._is_packed:
            packed.view(packing.dtype)[...] = x.reshape(-1)
        elif plan is None:
            packing.pack(x, 0, self.inward, out=packed)
        else:
            self._tubes[...] = x
            plan.execute(forward=True)
            self.transfer(packed, self.inward, is_inward=True)

    def unpack(self, packed: np.ndarray, x: np.ndarray) -> None:
        packing, plan = self.packing, self.plan
        if self._is_packed:
            x[:, 0, 0] = packed.view(packing.dtype)
        elif plan is None:
            packing.unpack(packed, self.outward, 0, x)
        else:
            self.transfer(packed, self.outward, is_inward=False)
            plan.execute(forward=False)
            x[...] = self._tubes


class TransformedProduct:
    """From a packed x to the tensor A * x, and the adjoint. `tubes` holds that tensor."""

    def __init__(self, A: _core.System, of_x: PackedTransform, of_b: PackedTransform) -> None:
        self._A, self._adjoint, self._of_b = A, _core.NormalPass(A), of_b
        self._packed = of_b.packing.empty(of_b.rows)
        dtype = of_b.packing.dtype
        self.tubes = np.zeros(
            of_b.shape, np.result_type(dtype, "F") if of_b.packing.paired else dtype
        )

    def forward(self, v: np.ndarray) -> None:
        self._A.apply(v, None, self._packed)
        self._of_b.unpack(self._packed, self.tubes)

    def adjoint(self, w: np.ndarray) -> None:
        """It may overwrite `tubes`."""
        self._of_b.pack(self.tubes, self._packed)
        self._adjoint(None, 0, 1, self._packed, w)


class ThinProduct:
    """The same along the frequencies, for slices so thin that a visit to each tile costs more."""

    def __init__(self, A: _core.System, of_x: PackedTransform, of_b: PackedTransform) -> None:
        assert of_x.plan is not None and of_b.plan is not None
        self._of_x, self._of_b, self._plan, packing = of_x, of_b, of_b.plan, of_x.packing
        self._x = of_x.plan.spectrum.reshape(*of_x.shape[:2], -1)
        self._b = of_b.plan.spectrum.reshape(*of_b.shape[:2], -1)
        self.tubes = of_b.plan.tubes.reshape(of_b.shape)
        ones, v, image = np.ones_like(of_b.inward), packing.zeros(A.l), packing.empty(of_b.rows)
        self._columns = np.empty((A.l, of_b.rows, self._b.shape[2]), self._b.dtype)
        for k, column in enumerate(self._columns):
            self._x[...], self._b[...] = (np.arange(A.l) == k)[:, None, None], 0
            of_x.transfer(v, ones, is_inward=True)
            A.apply(v, None, image)
            of_b.transfer(image, ones, is_inward=False)
            column[...] = self._b[:, 0]
        self._conjugates = self._columns.conj()

    def forward(self, v: np.ndarray) -> None:
        self._of_x.transfer(v, self._of_b.outward, is_inward=False)
        np.multiply(self._columns[0, :, None], self._x[0], out=self._b)
        for column, x in zip(self._columns[1:], self._x[1:], strict=True):
            self._b += column[:, None] * x
        self._plan.execute(forward=False)

    def adjoint(self, w: np.ndarray) -> None:
        self._plan.execute(forward=True)
        for column, x in zip(self._conjugates, self._x, strict=True):
            np.multiply(column[0], self._b[0], out=x)
            for entry, b in zip(column[1:], self._b[1:], strict=True):
                x += entry * b
        self._of_x.transfer(w, self._of_b.inward, is_inward=True)


def transformed_product(
    A: _core.System, of_x: PackedTransform, of_b: PackedTransform
) -> TransformedProduct | ThinProduct:
    l, p, n = of_x.shape
    is_thin = l * p <= _THIN and n >= _MANY_FREQUENCIES and of_x.plan and of_b.plan
    return (ThinProduct if is_thin else TransformedProduct)(A, of_x, of_b)
