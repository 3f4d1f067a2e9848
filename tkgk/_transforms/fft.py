"""The Fourier transform along the tubes."""

import functools
import math
import os
import threading
from typing import Any

import numpy as np

from .._support.cached import cached
from .transform import Plan, Transform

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

    def forward(self, tubes: np.ndarray) -> np.ndarray:
        import scipy.fft

        return scipy.fft.fftn(tubes, axes=self.axes, workers=1)

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        import scipy.fft

        return scipy.fft.ifftn(spectrum, axes=self.axes, norm="forward", workers=1)

    def plan(self, count: int, dtype: np.dtype) -> Plan:
        return (Plan if self.is_identity or _pyfftw() is None else _PlannedByFFTW)(
            self, count, dtype
        )


fourier = functools.lru_cache(maxsize=16)(Fourier)


class _PlannedByFFTW(Plan):
    """By estimate, so that results repeat, and with one thread: FFTW's hang in a forked child."""

    def __init__(self, transform: Transform, count: int, dtype: np.dtype) -> None:
        super().__init__(transform, count, dtype)
        first, *others = (side for side in transform.shape if side > 1)
        self._shaped = self.tubes.reshape(count, first, *others)
        # Real tubes have their first axis halved. With more axes, that leaves some pairs whole.
        half = (count, first if dtype.kind == "c" else first // 2 + 1, *others)
        self._has_pairs = math.prod(half) > self.spectrum.size
        self._half = (
            self.zeros(half, self.spectrum.dtype)
            if self._has_pairs
            else self.spectrum.reshape(half)
        )
        self._plans: dict[bool, Any] = {}

    def spectrum_type(self, dtype: np.dtype) -> np.dtype:
        return np.result_type(dtype, "F")

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        return _pyfftw().zeros_aligned(shape, dtype)

    def execute(self, forward: bool) -> None:
        if forward not in self._plans:
            with _PLANNING:
                self._plans[forward] = _pyfftw().FFTW(
                    *((self._shaped, self._half) if forward else (self._half, self._shaped)),
                    axes=tuple(range(self._half.ndim - 1, 0, -1)),
                    direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
                    flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"),
                    threads=1,
                )
        if not self._has_pairs:
            self._plans[forward].execute()
            return
        half = self._half.reshape(len(self._half), -1)
        if forward:
            self._plans[forward].execute()
            half.take(self._slices.kept, 1, self.spectrum, "clip")
        else:
            half[...] = self._slices.completed(self.spectrum, 1, half.shape[1])
            self._plans[forward].execute()
