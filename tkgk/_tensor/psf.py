"""Point-spread functions: checking them, and turning them into sparse tensors."""

from typing import Any

import numpy as np

from .._support.arrays import as_numbers
from .._support.notices import warn_caller
from .tensor import Tensor

_FADED = 0.5


def check_psf(psf: Any, height: int) -> np.ndarray:
    """One point-spread function for each image row, of shape (height, rows, columns)."""
    psf = as_numbers("psf", psf)
    if psf.dtype.kind == "c":
        raise TypeError("psf must be real")
    if psf.ndim not in (2, 3) or (psf.ndim == 3 and len(psf) != height):
        raise ValueError(
            f"psf has shape {psf.shape}, but needs 2 axes, or shape ({height}, rows, columns) "
            "with one function for each image row; a volume cannot be deblurred as one"
        )
    if not np.isfinite(psf).all():
        raise ValueError("psf contains NaN or infinity; every entry must be finite")
    if not psf.any():
        raise ValueError("psf is zero everywhere")
    return np.broadcast_to(psf.astype(np.float64), (height, *psf.shape[-2:]))


def convolution(psfs: np.ndarray, n: int, dtype: Any) -> Tensor:
    """Row i is blurred with psfs[i], periodically over n columns, from rows beyond the edges."""
    height, rows, columns = psfs.shape
    i, k = np.nonzero(psfs[:, ::-1].any(axis=2))
    tubes = np.zeros((len(i), 1, n), dtype)
    for q in range(columns):
        tubes[:, 0, (q - (columns - 1) // 2) % n] += psfs[i, rows - 1 - k, q]
    indptr = np.searchsorted(i, np.arange(height + 1)).astype(np.int64)
    return Tensor((height, height + rows - 1, n), (n,), tubes, indptr, (i + k).astype(np.int32))


def distinct(psfs: np.ndarray) -> np.ndarray:
    """The functions, or just one if all are alike."""
    return psfs[:1] if psfs.strides[0] == 0 or (psfs == psfs[0]).all() else psfs


def gain_of(psfs: np.ndarray) -> float:
    return float(np.abs(distinct(psfs)).sum(axis=(1, 2)).mean())


def check_not_a_volume(psf: np.ndarray, is_stack: bool) -> None:
    """A volume's PSF fades towards its first and last planes. So does one row's near a focus."""
    if not is_stack or psf.ndim != 3 or len(psf) < 3:
        return
    advice = "each frame is deblurred on its own, in two dimensions, so pass its middle plane"
    light, peaks = np.abs(psf).sum(axis=(1, 2), dtype=float), np.abs(psf).max(axis=(1, 2))
    if max(light[0], light[-1]) < _FADED * light.max():
        raise ValueError(f"psf looks like that of a volume, not one for each image row; {advice}")
    if max(peaks[0], peaks[-1]) < _FADED * peaks.max():
        warn_caller(
            f"psf is taken as one function for each image row. If it is a volume's: {advice}"
        )


def squared_gains(
    psfs: np.ndarray, down: np.ndarray, along: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the blur, as a mean over its rows, and of the gradient, on a grid of frequencies."""
    from .._support.blas_threads import single_threaded_blas

    left = np.exp(-2j * np.pi * np.outer(down, np.arange(psfs.shape[1])))
    right = np.exp(-2j * np.pi * np.outer(np.arange(psfs.shape[2]), along))
    psfs = distinct(psfs)
    sample = psfs[len(psfs) // 18 :: -(-len(psfs) // 9)]
    sample = sample if sample.any() else np.abs(psfs).mean(axis=0, keepdims=True)
    gain = np.zeros((len(down), len(along)))
    with single_threaded_blas():  # its threads would spin on through the solve that follows
        for psf in sample:
            response = left @ psf @ right
            gain += (response.real**2 + response.imag**2) / len(sample)
    return gain, 4 * np.sin(np.pi * down)[:, None] ** 2 + 4 * np.sin(np.pi * along) ** 2
