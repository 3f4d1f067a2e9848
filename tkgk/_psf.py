"""Point-spread functions: checking them, and turning them into sparse tensors."""

from typing import Any

import numpy as np

from ._arrays import as_numbers
from ._tensor import Tensor, from_entries


def check_psf(psf: Any, height: int) -> np.ndarray:
    """One point-spread function for each image row, of shape (height, rows, columns)."""
    psf = as_numbers("psf", psf)
    if psf.dtype.kind == "c":
        raise TypeError("psf must be real")
    if psf.ndim not in (2, 3) or (psf.ndim == 3 and len(psf) != height):
        raise ValueError(
            f"psf has shape {psf.shape}, but needs 2 axes, or shape ({height}, rows, columns) "
            "with one function for each image row"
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
    return Tensor((height, height + rows - 1, n), 3, tubes, indptr, (i + k).astype(np.int32))


def gradient(l: int, n: int, dtype: Any) -> Tensor:
    """Differences down the l rows, then periodic ones along the tubes."""
    down, along = np.arange(l - 1), np.arange(l)
    coords = (
        np.concatenate([down, down, l - 1 + along, l - 1 + along]),
        np.concatenate([down, down + 1, along, along]),
        np.repeat([0, 1 % n], [3 * l - 2, l]),
    )
    data = np.repeat(np.array([-1, 1, 1, -1], dtype), [l - 1, l - 1, l, l])
    return from_entries((2 * l - 1, l, n), coords, data, "the gradient")
