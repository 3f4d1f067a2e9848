"""The pass over A where the entries of B have weights, which the tiles of A cannot hold."""

import numpy as np

from .. import _core
from .._operators.packed_columns import PackedColumns


class WeightedPass:
    """As `_core.NormalPass`, for A followed by a product of each entry with its share.

    Shares may differ along the tubes, so they are applied outside the transform. The rows of a
    penalty, below those of the shares, have none.
    """

    def __init__(
        self,
        packing: PackedColumns,
        A: _core.System,
        plain: _core.NormalPass,
        shares: np.ndarray,
        dtype: np.dtype,
    ) -> None:
        self._packing, self._A, self._plain = packing, A, plain
        self._shares = shares.astype(packing.real)
        self._tensor = np.empty((A.m, *shares.shape[1:]), dtype)

    def __call__(
        self, v: np.ndarray | None, s: float, c: float, u: np.ndarray, w: np.ndarray
    ) -> float:
        u *= c
        if v is not None:
            u += s * self._weighted(self._packing.product(self._A, v))
        self._plain(None, 0, 1, self._weighted(u), w)
        return self._packing.kernels.dot(u, u)

    def _weighted(self, packed: np.ndarray) -> np.ndarray:
        self._packing.unpack_b(packed, 0, self._tensor)
        self._tensor[: len(self._shares)] *= self._shares
        return self._packing.pack_b(self._tensor, 0)
