"""A damping for each frequency, checked once."""

from typing import Any

import numpy as np

from .._support.arguments import check_choice, check_number
from .._support.arrays import as_numbers
from .._tensor.transforms.fft import Fourier
from .._tensor.transforms.transform import Transform

_ASYMMETRY = 1e-6  # between the dampings of two partners, which may have been rounded apart


def check_damp(value: Any) -> float | str | np.ndarray:
    """A number, "auto", or a copy of an array."""
    if isinstance(value, str):
        return check_choice("damp", value, ("auto",))
    if not isinstance(value, list | tuple) and not np.ndim(value):
        return check_number("damp", value[()] if isinstance(value, np.ndarray) else value)
    damps = as_numbers("damp", value)
    if damps.dtype.kind in "bc":
        raise TypeError(f"damp must hold real numbers, but its dtype is {damps.dtype}")
    if not damps.min() >= 0:
        raise ValueError("damp must not be negative or NaN; infinity leaves a frequency out")
    return damps.astype(np.float64)


def for_each_slice(
    damps: np.ndarray, transform: Transform, is_real: bool
) -> tuple[np.ndarray, bool]:
    """A flat array for all n slices, and whether partners have one damping, as for real data."""
    tubes, is_fourier = transform.shape, isinstance(transform, Fourier)
    half = (*tubes[:-1], tubes[-1] // 2 + 1)
    if damps.shape == tubes:
        whole = damps.reshape(-1)
    elif is_fourier and damps.shape == half and len(tubes) == 1:
        return np.concatenate([damps, damps[transform.n - len(damps) : 0 : -1]]), True
    elif is_fourier and damps.shape == half:
        whole = np.full(tubes, np.nan)
        whole[..., : half[-1]] = damps
        whole = whole.reshape(-1)
        whole = np.where(np.isnan(whole), whole[transform.partners], whole)
    else:
        shapes = f"{half}, as numpy's rfftn gives, or {tubes}" if is_fourier else str(tubes)
        raise ValueError(f"damp has shape {damps.shape}, but A's frequencies need {shapes}")
    mirrored = whole[transform.partners]
    if (is_symmetric := bool((whole == mirrored).all())) or not is_real:
        return whole, is_symmetric
    if not np.allclose(whole, mirrored, _ASYMMETRY, 0):
        raise ValueError(
            "damp differs between a frequency and its negative, so x would not be real; "
            "make them equal, or give complex data"
        )
    return np.maximum(whole, mirrored), True
