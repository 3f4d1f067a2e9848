"""Damped least squares for a banded tensor whose tubes are short filters, as a blur's are.

Its slices are made, factorised and solved a few at a time, so they need never all exist.
"""

import math

import numpy as np

from ... import _core
from ..._support.resources import kernels_for


class Convolutions:
    """A has the tube filters[i, j] in row i and column i + j, centred, and periodic over n.

    One row of filters serves all m. The penalty on x is `smoothing` times its squared differences,
    down the rows and along the tubes, plus `shift` times its square. Factors are kept for later
    solves as far as they fit in `room` bytes.
    """

    def __init__(
        self,
        filters: np.ndarray,
        m: int,
        n: int,
        dtype: np.dtype,
        smoothing: float,
        shift: float,
        team: _core.Team,
        room: float = 0,
    ) -> None:
        self._filters, self._m, self._n, self._team = filters, m, n, team
        self._smoothing, self._shift, self._dtype = smoothing, shift, dtype
        self._kernels, self._frequencies = kernels_for(dtype), n // 2 + 1
        rows, width, _ = filters.shape
        self.l, lanes = m + width - 1, self._kernels.width
        size = (self.l * (width + 3) + rows * width) * 2 * lanes * dtype.itemsize
        self._kept: list[_core.Band | None] = [None] * min(
            int(room // size), math.ceil(self._frequencies / lanes)
        )

    def solve(self, spectra: list[tuple[np.ndarray, np.ndarray]], both_ways: bool = False) -> None:
        """For pairs of half spectra along the tubes, b and x, write the minimiser to x.

        With `both_ways`, x first holds more to add to A^H b, and b gets A x.
        """

        def solve_lanes(index: int) -> None:
            is_kept = index < len(self._kept)
            band = (self._kept[index] if is_kept else None) or self._factorise(index)
            if is_kept:
                self._kept[index] = band
            for b, x in spectra:
                band.solve(b, x, both_ways)

        self._team.map(solve_lanes, math.ceil(self._frequencies / self._kernels.width))

    def _factorise(self, index: int) -> _core.Band:
        lanes, length = self._kernels.width, self._filters.shape[2]
        numbers = np.minimum(index * lanes + np.arange(lanes), self._frequencies - 1)
        angles = 2 * np.pi / self._n * numbers  # lanes beyond the last frequency repeat it
        phases = np.outer(np.arange(length) - (length - 1) // 2, angles)
        waves = np.hstack([np.cos(phases), -np.sin(phases)])
        taps = np.einsum("ijk,kf->ijf", self._filters, waves).astype(self._dtype, order="C")
        shifts = (self._shift + self._smoothing * 4 * np.sin(angles / 2) ** 2).astype(self._dtype)
        return _core.Band(
            self._kernels, taps, shifts, self._smoothing, self._m, index * lanes, self._frequencies
        )
