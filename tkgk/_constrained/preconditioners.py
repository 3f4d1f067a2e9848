"""Rough inverses of A^H A + damp^2, which precondition conjugate gradients on a support."""

import numpy as np

from .._direct import lapack
from .._operators.slices import Slices
from .._support import machine
from .._support.memory import fits_in_memory
from .._transforms.spectra import Spectra
from .correlations import Toeplitz

# Each inverse is damped by this share of the largest slice's squared norm. With less, it would
# magnify what the edges of the support leak into faint frequencies.
_FLOOR = 1e-4
_WINDOW_FLOOR, _LEAST_FLOOR_EPS = 1e-8, 300  # a smoothed spectrum needs only to be invertible


class SliceInverses:
    """By a Cholesky factor for each strong slice. A faint or a large one gets only its scale."""

    def __init__(self, slices: Slices, squares: np.ndarray, damp: float, dtype: np.dtype) -> None:
        """`squares` are the squared Frobenius norms of the slices."""
        (m, l, _), self._shift = slices.shape, damp**2 + _FLOOR * squares.max() or 1.0
        is_complex = dtype.kind == "c" and slices.dtype.kind != "c"
        self._real_view, self._spectra = is_complex, Spectra(slices.transform, slices.dtype)
        self._scales = (1 / (self._shift + squares / l)).astype(np.finfo(dtype).dtype)
        self._strong = np.flatnonzero(squares > self._shift)
        size = len(self._strong) * l * l * 2 * slices.dtype.itemsize
        is_narrow = l <= machine.PRECONDITIONED_COLUMNS
        is_cheap = is_narrow or l * l <= machine.FEW_SLICES * slices.stored
        if not (is_cheap and fits_in_memory(2 * size)):
            self._strong = self._strong[:0]
        kind = self._spectra.spectrum.kinds[0][1]
        self._factors = lapack.fortran_empty(len(self._strong), l, l, kind)
        step = max(1, machine.BATCH_NUMBERS // (m * l))
        scales = None if slices.is_even else slices.row_scales
        for start in range(0, len(self._strong), step):
            entries = slices.entries_at(self._strong[start : start + step])
            factors = self._factors[start : start + step]
            a = slices.dense(entries if factors.dtype.kind == "c" else entries.real, scales)
            lapack.herk(1, lapack.transposed(np.ascontiguousarray(a, factors.dtype)), 0, factors)
            factors[:, range(l), range(l)] += self._shift
            lapack.potrf(factors)

    def __call__(self, r: np.ndarray) -> np.ndarray:
        if self._real_view:  # a real A acts on the two parts apart
            return self._divide(r.real) + 1j * self._divide(r.imag)
        return self._divide(r)

    def _divide(self, r: np.ndarray) -> np.ndarray:
        spectra = self._spectra.forward(r)
        strong = np.ascontiguousarray(
            spectra[..., self._strong].transpose(2, 0, 1), self._factors.dtype
        )
        spectra *= self._scales
        if len(strong):
            lapack.trsm(b"RLCN", self._factors, lapack.transposed(strong))
            lapack.trsm(b"RLNN", self._factors, lapack.transposed(strong))
            spectra[..., self._strong] = strong.transpose(1, 2, 0)
        return self._spectra.backward(spectra)


def window_inverse(lags: np.ndarray, dtype: np.dtype) -> Toeplitz:
    """From the lags of A^H A + damp^2. Parzen's taper keeps their spectrum positive."""
    size = (lags.shape[2] + 1) // 2
    u = np.abs(np.arange(1 - size, size)) / size
    inverse = Toeplitz(lags * np.where(u < 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3), dtype)
    floor = max(_WINDOW_FLOOR, _LEAST_FLOOR_EPS * float(np.finfo(dtype).eps))
    shift = floor * float(np.einsum("fii->f", inverse.slices).real.max()) or 1.0
    inverse.slices[...] = np.linalg.inv(inverse.slices + shift * np.eye(len(lags)))
    return inverse
