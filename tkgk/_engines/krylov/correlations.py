"""For an x that is zero outside a short window of its tubes, A^H A matters only at short lags."""

from typing import NamedTuple

import numpy as np

from ..._problem.request import Request
from ..._support import machine
from ..._support.scaling import scale_into
from ..._tensor.slices import Slices
from ..._tensor.transforms.fft import fourier
from ..._tensor.transforms.spectra import Spectra
from ..._tensor.transforms.transform import spectrum_of

_WINDOWS_IN_A_BLOCK = 8  # so that a quarter of each transform is overlap
_LEAST_BLOCK = 1024
_WINDOW_FLOOR, _LEAST_FLOOR_EPS = 1e-8, 300  # a smoothed spectrum needs only to be invertible
MOST_COLUMNS = 256  # of A, up to which a factor of each slice always repays its cost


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
    if mask is None or request.A.transform != fourier((n,)) or l > MOST_COLUMNS:
        return None
    window = Window.around(np.asarray(mask.any(axis=(0, 1))))
    return window if machine.SHORT_WINDOW * window.size <= n else None


def correlate(
    A: np.ndarray, B: np.ndarray, units: tuple[int, int], window: Window, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """A^H A at the window's lags and A^H B in the window, for A and B in units of 2**units.

    The record goes through in short blocks, whose products add up before the inverse transform.
    """
    (m, l, n), p, reach = A.shape, B.shape[1], window.size - 1
    size = max(_LEAST_BLOCK, 1 << (_WINDOWS_IN_A_BLOCK * window.size - 1).bit_length())
    size = min(size, 1 << (n + 2 * reach - 1).bit_length())
    step, spectra = size - 2 * reach, Spectra(fourier((size,)), dtype)
    count, sums = -(-n // step), np.zeros((spectra.spectrum.count, l, l + p), complex)

    def in_blocks(tubes: np.ndarray, first: int) -> np.ndarray:
        """Overlapping ones, of the periodic record."""
        end = first + count * step + 2 * reach
        pieces = [tubes[:, max(first - at, 0) : end - at] for at in range(first // n * n, end, n)]
        return np.lib.stride_tricks.sliding_window_view(np.hstack(pieces), size, -1)[:, ::step]

    for i in range(m):
        apart = np.zeros((l, count, size), dtype)
        padded = np.pad(A[i], [(0, 0), (0, count * step - n)]).reshape(l, count, step)
        with np.errstate(under="ignore"):
            scale_into(apart[..., :step], padded, -units[0])
        others = np.concatenate(
            [
                spectra.forward(in_blocks(A[i], -reach), units[0]),
                spectra.forward(in_blocks(B[i], window.start - reach), units[1]),
            ]
        )
        first = np.ascontiguousarray(spectra.forward(apart).conj().transpose(2, 0, 1))
        sums += first @ np.ascontiguousarray(others.transpose(2, 1, 0))
    found = spectra.backward(sums.transpose(1, 2, 0))
    return found[:, :l, : 2 * reach + 1], found[:, l:, reach : 2 * reach + 1]


def gram_lags(slices: Slices, window: Window) -> np.ndarray:
    """The same A^H A from slices, in units of 2**(2 unit), a row at a time."""
    (_, l, _), spectra = slices.shape, Spectra(slices.transform, slices.dtype)
    frequencies = np.arange(spectrum_of(slices.transform, slices.dtype).count)
    a = slices.dense(slices.entries_at(frequencies), slices.row_scales)
    rows = (np.einsum("fi,fij->jf", a[:, :, j].conj(), a) for j in range(l))
    return np.array([spectra.backward(row)[:, window.lags] for row in rows])


class Toeplitz:
    """The product with a tensor of these lags, for an x of at most the window's size."""

    def __init__(self, lags: np.ndarray, dtype: np.dtype) -> None:
        import scipy.fft

        self._size = (lags.shape[2] + 1) // 2
        self.spectra = Spectra(fourier((scipy.fft.next_fast_len(lags.shape[2], True),)), dtype)
        kernel = np.zeros((*lags.shape[:2], self.spectra.transform.n), dtype)
        kernel[..., np.arange(1 - self._size, self._size)] = lags
        self.slices = np.ascontiguousarray(self.spectra.forward(kernel).transpose(2, 0, 1))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        padded = np.pad(x, [(0, 0), (0, 0), (0, self.spectra.transform.n - x.shape[2])])
        slices = np.ascontiguousarray(self.spectra.forward(padded).transpose(2, 0, 1))
        return self.spectra.backward((self.slices @ slices).transpose(1, 2, 0))[..., : self._size]


def window_inverse(lags: np.ndarray, dtype: np.dtype) -> Toeplitz:
    """From the lags of A^H A + damp^2. Parzen's taper keeps their spectrum positive."""
    size = (lags.shape[2] + 1) // 2
    u = np.abs(np.arange(1 - size, size)) / size
    inverse = Toeplitz(lags * np.where(u < 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3), dtype)
    floor = max(_WINDOW_FLOOR, _LEAST_FLOOR_EPS * float(np.finfo(dtype).eps))
    shift = floor * float(np.einsum("fii->f", inverse.slices).real.max()) or 1.0
    inverse.slices[...] = np.linalg.inv(inverse.slices + shift * np.eye(len(lags)))
    return inverse
