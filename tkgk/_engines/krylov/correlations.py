"""For an x that is zero outside a short window of its tubes, A^H A matters only at short lags."""

from typing import NamedTuple

import numpy as np

from ..._problem.request import Request
from ..._support import machine
from ..._support.scaling import scale_into
from ..._tensor.slices import Slices
from ..._tensor.transforms.fft import fourier

_WINDOWS_IN_A_BLOCK = 8  # so that a quarter of each transform is overlap
_LEAST_BLOCK = 1024
_WINDOW_FLOOR, _LEAST_FLOOR_EPS = 1e-8, 300  # a smoothed spectrum needs only to be invertible


class Window(NamedTuple):
    """So many entries of a tube of length n from `start` on, around its end if need be."""

    start: int
    size: int
    n: int

    @classmethod
    def around(cls, is_used: np.ndarray) -> "Window":
        """The shortest that holds these entries."""
        places, n = np.flatnonzero(is_used), len(is_used)
        if not len(places):
            return cls(0, 1, n)
        gaps = np.diff(places, append=places[0] + n)
        return cls(int(places[(gaps.argmax() + 1) % len(places)]), int(n + 1 - gaps.max()), n)

    @property
    def places(self) -> np.ndarray:
        return (self.start + np.arange(self.size)) % self.n

    @property
    def lags(self) -> np.ndarray:
        return np.arange(1 - self.size, self.size)

    def embedded(self, x: np.ndarray) -> np.ndarray:
        out = np.zeros((*x.shape[:2], self.n), x.dtype)
        out[..., self.places] = x
        return out


def short_window(request: Request) -> Window | None:
    """The window that holds the support, if that is short beside the tubes, and A is narrow."""
    (_, l, n), mask = request.A.shape, request.mask
    if mask is None or request.A.transform != fourier((n,)) or l > machine.NARROW_SLICE:
        return None
    window = Window.around(np.asarray(mask.any(axis=(0, 1))))
    return window if machine.SHORT_WINDOW * window.size <= n else None


def _spectra(tubes: np.ndarray, size: int, dtype: np.dtype) -> np.ndarray:
    """Of tubes of that type that are padded to that size, with the frequency first."""
    import scipy.fft

    spectra = (scipy.fft.fft if dtype.kind == "c" else scipy.fft.rfft)(tubes, size, workers=1)
    return np.ascontiguousarray(spectra.transpose(2, 0, 1))


def _tubes(spectra: np.ndarray, size: int, dtype: np.dtype) -> np.ndarray:
    import scipy.fft

    inverse = scipy.fft.ifft if dtype.kind == "c" else scipy.fft.irfft
    return inverse(spectra.transpose(1, 2, 0), size, workers=1)


def correlate(
    A: np.ndarray, B: np.ndarray, units: tuple[int, int], window: Window, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """A^H A at the window's lags and A^H B in the window, for A and B in units of 2**units.

    The record goes through in short blocks, whose products add up before the inverse transform.
    """
    (m, l, n), p, reach = A.shape, B.shape[1], window.size - 1
    size = max(_LEAST_BLOCK, 1 << (_WINDOWS_IN_A_BLOCK * window.size - 1).bit_length())
    size = min(size, 1 << (n + 2 * reach - 1).bit_length())
    step = size - 2 * reach
    count, sums = -(-n // step), np.zeros(())

    def in_blocks(tubes: np.ndarray, first: int) -> np.ndarray:
        """Overlapping ones, of the periodic record."""
        end = first + count * step + 2 * reach
        pieces = [tubes[:, max(first - at, 0) : end - at] for at in range(first // n * n, end, n)]
        return np.lib.stride_tricks.sliding_window_view(np.hstack(pieces), size, -1)[:, ::step]

    for i in range(m):
        row = np.zeros((l + p, count * step), dtype)
        with np.errstate(under="ignore"):
            scale_into(row[:l, :n], A[i], -units[0])
            scale_into(row[l:, :n], B[i], -units[1])
        blocks = in_blocks(row[:l, :n], -reach), in_blocks(row[l:, :n], window.start - reach)
        first = _spectra(row[:l].reshape(l, count, step), size, dtype).conj()
        sums = sums + first @ _spectra(np.concatenate(blocks), size, dtype).transpose(0, 2, 1)
    found = _tubes(sums, size, dtype)
    return found[:, :l, : 2 * reach + 1], found[:, l:, reach : 2 * reach + 1]


def gram_lags(slices: Slices, window: Window) -> np.ndarray:
    """The same A^H A from slices, in units of 2**(2 unit), a row at a time."""
    (_, l, n), frequencies = slices.shape, np.arange(len(slices.factors))
    a = slices.dense(slices.entries_at(frequencies), slices.row_scales)
    rows = (np.einsum("fi,fij->fj", a[:, :, j].conj(), a)[:, None] for j in range(l))
    return np.vstack([_tubes(row, n, slices.dtype)[..., window.lags] for row in rows])


class Toeplitz:
    """The product with a tensor of these lags, for an x of at most the window's size."""

    def __init__(self, lags: np.ndarray, dtype: np.dtype) -> None:
        import scipy.fft

        self._size, self._dtype = (lags.shape[2] + 1) // 2, dtype
        self._padded = scipy.fft.next_fast_len(lags.shape[2], True)
        kernel = np.zeros((*lags.shape[:2], self._padded), dtype)
        kernel[..., np.arange(1 - self._size, self._size)] = lags
        self.slices = _spectra(kernel, self._padded, dtype)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        image = self.slices @ _spectra(x, self._padded, self._dtype)
        return _tubes(image, self._padded, self._dtype)[..., : self._size]


def window_inverse(lags: np.ndarray, dtype: np.dtype) -> Toeplitz:
    """From the lags of A^H A + damp^2. Parzen's taper keeps their spectrum positive."""
    size = (lags.shape[2] + 1) // 2
    u = np.abs(np.arange(1 - size, size)) / size
    inverse = Toeplitz(lags * np.where(u < 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3), dtype)
    floor = max(_WINDOW_FLOOR, _LEAST_FLOOR_EPS * float(np.finfo(dtype).eps))
    shift = floor * float(np.einsum("fii->f", inverse.slices).real.max()) or 1.0
    inverse.slices[...] = np.linalg.inv(inverse.slices + shift * np.eye(len(lags)))
    return inverse
