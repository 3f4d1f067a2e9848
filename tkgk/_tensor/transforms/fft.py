"""The Fourier transform along the tubes."""

import functools
import os
import threading
from typing import Any

import numpy as np

from ..._core import cached
from ..._support.resources import require_room_for_scipy
from .transform import Plan, Transform, spectrum_of

_SMALL = 1 << 14  # numbers: no other library saves on these what it takes to import
_FFTW_PRIMES = 2, 3, 5, 7, 11, 13  # for which it has compiled code

# A fork waits for this: the child would otherwise inherit pyFFTW's own lock, held by no thread.
_PLANNING = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_PLANNING.acquire,
        after_in_parent=_PLANNING.release,
        after_in_child=_PLANNING.release,
    )


@functools.cache
def _pyfftw() -> Any:
    try:
        import pyfftw  # late, since it takes longer to import than the rest of tkgk
    except ImportError:
        return None
    return pyfftw


def backend_name() -> str:
    """The library that does the transforms."""
    module = _pyfftw()
    return "scipy.fft" if module is None else f"pyFFTW {module.__version__}"


class Fourier(Transform):
    """The t-product's own transform, unscaled."""

    name = "fft"

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self.gain = self.n

    @cached
    def partners(self) -> np.ndarray:
        """This is also the order in which a transpose has the frontal slices."""
        negated = np.ix_(*(-np.arange(side) for side in self.shape))
        return np.arange(self.n).reshape(self.shape)[negated].reshape(-1)

    def first_of_each_pair(self) -> np.ndarray:
        """Those in the first half of the last axis, as in numpy's `rfftn`."""
        side, everyone = [1, *(side for side in self.shape if side > 1)][-1], np.arange(self.n)
        along, mirrored = everyone % side, -everyone % side
        return (along < mirrored) | ((along == mirrored) & (everyone <= self.partners))

    def plan(self, count: int, dtype: np.dtype, for_a_loop: bool = False) -> Plan:
        if self.is_identity:
            return Plan(self, count, dtype)
        if count * self.n <= _SMALL and not for_a_loop:
            return _PlannedByNumpy(self, count, dtype)
        require_room_for_scipy()  # which pyFFTW imports too
        suits_fftw = all(map(_is_smooth, self.shape)) and _pyfftw() is not None
        return (_PlannedByFFTW if suits_fftw else _FourierPlan)(self, count, dtype)


fourier = functools.lru_cache(maxsize=16)(Fourier)


def _is_smooth(side: int) -> bool:
    """SciPy is up to three times faster than FFTW's estimated plans on a large prime factor."""
    for prime in _FFTW_PRIMES:
        while side % prime == 0:
            side //= prime
    return side == 1


class _FourierPlan(Plan):
    """By SciPy. Real tubes have their last axis halved, which leaves some pairs whole."""

    _works_in_place = True

    def __init__(self, transform: Fourier, count: int, dtype: np.dtype) -> None:
        self.transform, self._is_real = transform, dtype.kind != "c"
        *others, last = self._sides = tuple(side for side in transform.shape if side > 1)
        half = last // 2 + 1 if self._is_real else last
        self._shaped = self.zeros((count, *self._sides), dtype)
        self._half = self._shaped
        if self._is_real or not self._works_in_place:
            self._half = self.zeros((count, *others, half), np.result_type(dtype, "F"))
        self.tubes, self.spectrum = self._shaped.reshape(count, -1), self._half.reshape(count, -1)
        self._axes = tuple(range(1, self._half.ndim))
        if (self._is_real and others) or transform.band is not None:
            kept = spectrum_of(transform, dtype).kept
            partners = transform.partners[kept] if self._is_real else kept
            self.places, mirrors = (each // last * half + each % last for each in (kept, partners))
            is_whole = (partners % last < half) & (partners != kept)
            self._pairs = self.places[is_whole], mirrors[is_whole]
            self._unused = np.setdiff1d(np.arange(self.spectrum.shape[1]), self.places, True)

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        return np.zeros(shape, dtype)

    def execute(self, forward: bool) -> None:
        if not forward and self.places is not None:
            self.spectrum[:, self._unused] = 0
            self.spectrum[:, self._pairs[1]] = self.spectrum[:, self._pairs[0]].conj()
        self._transform(forward)

    def _transform(self, forward: bool) -> None:
        import scipy.fft

        options = {"overwrite_x": True, "workers": 1}  # fresh memory costs as much as the transform
        if forward:
            function = scipy.fft.rfftn if self._is_real else scipy.fft.fftn
            target, made = self._half, function(self._shaped, axes=self._axes, **options)
        else:
            function = scipy.fft.irfftn if self._is_real else scipy.fft.ifftn
            target = self._shaped
            made = function(self._half, self._sides, self._axes, "forward", **options)
        if not np.may_share_memory(target, made):  # SciPy may have worked in place
            target[...] = made


class _PlannedByNumpy(_FourierPlan):
    def _transform(self, forward: bool) -> None:
        if forward:
            spectrum = (np.fft.rfft if self._is_real else np.fft.fft)(self._shaped)
            for axis in self._axes[:-1]:
                spectrum = np.fft.fft(spectrum, None, axis)
            self._half[...] = spectrum
        else:  # this norm leaves the way back unscaled too
            spectrum, inverse = self._half, np.fft.irfft if self._is_real else np.fft.ifft
            for axis in self._axes[:-1]:
                spectrum = np.fft.ifft(spectrum, None, axis, "forward")
            self._shaped[...] = inverse(spectrum, self._sides[-1], -1, "forward")


class _PlannedByFFTW(_FourierPlan):
    """By estimate, so that results repeat, and with one thread: FFTW's hang in a forked child."""

    _works_in_place = False

    def __init__(self, transform: Fourier, count: int, dtype: np.dtype) -> None:
        super().__init__(transform, count, dtype)
        self._plans: dict[bool, Any] = {}

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        return _pyfftw().zeros_aligned(shape, dtype)

    def _transform(self, forward: bool) -> None:
        if forward not in self._plans:
            with _PLANNING:
                self._plans[forward] = _pyfftw().FFTW(
                    *((self._shaped, self._half) if forward else (self._half, self._shaped)),
                    axes=self._axes,
                    direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
                    flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"),
                    threads=1,
                )
        self._plans[forward].execute()
