"""A packing whose tiles are whole slices, which numpy and LAPACK can read in place."""

import numpy as np

from .. import _core
from .._support.kernels import kernels_for
from .._transforms.transform import Transform
from .layout import whole_slices
from .packing import Packing


class Matrices(Packing):
    def __init__(
        self, columns: int, transform: Transform, dtype: np.dtype, team: _core.Team
    ) -> None:
        super().__init__(
            whole_slices(columns, transform, dtype), transform, dtype, kernels_for(dtype), team
        )
        self.kinds = self.spectrum.kinds
        self.ones = np.ones(self.spectrum.count, complex)  # factors that change nothing

    def batches(self, packed: np.ndarray) -> list[np.ndarray]:
        """Views of shape (frequencies, rows, columns), one for each of `kinds`."""
        pairs = zip(self.kinds, self.groups(packed), strict=True)
        return [group.view(kind) for (_, kind), group in pairs]
