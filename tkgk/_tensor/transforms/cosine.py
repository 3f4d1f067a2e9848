"""The orthonormal cosine transform of type II."""

import numpy as np

from ..._support.address_space import require_room_for_scipy
from .transform import Transform


class Cosine(Transform):
    name = "dct"

    def forward(self, tubes: np.ndarray) -> np.ndarray:
        return self._along_each_axis(2, tubes)

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        return self._along_each_axis(3, spectrum)

    def _along_each_axis(self, kind: int, tubes: np.ndarray) -> np.ndarray:
        require_room_for_scipy()
        import scipy.fft

        for axis in self.axes:
            tubes = scipy.fft.dct(tubes, kind, axis=axis, norm="ortho", overwrite_x=True, workers=1)
        return tubes
