"""The weights of a fit, checked once: on the entries of B, and on the frequencies of x."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.arguments import check_choice, check_number
from .._support.arrays import as_numbers, unwrapped
from .._support.scaling import extremes
from .._tensor.transforms.fft import Fourier
from .._tensor.transforms.transform import Transform

_ASYMMETRY = 1e-6  # between the dampings of two partners, which may have been rounded apart


@dataclass(frozen=True)
class Weights:
    """The square root of each weight is that of its row, times any share of it for the entry."""

    row_roots: np.ndarray
    entry_shares: np.ndarray | None  # at most 1; a view with the three axes of B

    @property
    def roots(self) -> np.ndarray:
        """They broadcast to B."""
        rows = self.row_roots[:, None, None]
        return rows if self.entry_shares is None else rows * self.entry_shares

    def twice(self) -> "Weights":
        """For the rows of B, and the same rows again."""
        shares = None if self.entry_shares is None else np.concatenate([self.entry_shares] * 2)
        return Weights(np.tile(self.row_roots, 2), shares)


def with_nan_for_missing(B: Any) -> Any:
    """A masked array or a pandas frame as a plain array. Anything else keeps its values."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(B, pandas.DataFrame | pandas.Series):
        B = np.ma.masked_array(as_numbers("B", B.fillna(0)), B.isna().to_numpy())
    B = unwrapped(B)
    if not np.ma.isMaskedArray(B):
        return B
    return np.ma.filled(B if B.dtype.kind in "fc" else B.astype(np.float64), np.nan)


def check_shape_of_weights(shape: tuple[int, ...], b_shape: tuple[int, ...]) -> None:
    fits = len(shape) == len(b_shape) and all(
        side in (1, needed) for side, needed in zip(shape, b_shape, strict=True)
    )
    if not (fits or shape == b_shape[:1]):
        raise ValueError(
            f"weights has shape {shape}, but B has shape {b_shape}; give one weight for each of "
            f"its {b_shape[0]} rows, or an array with B's axes that broadcasts to it"
        )


def check_weights(value: Any, given_shape: tuple[int, ...], shape: tuple[int, ...]) -> Weights:
    """For a B that was given in one shape, and is viewed with three axes in the other."""
    weights, m = as_numbers("weights", value), shape[0]
    if weights.dtype.kind == "c":
        raise TypeError(f"weights must be real, but has dtype {weights.dtype}")
    if not (np.isfinite(weights).all() and weights.min() >= 0):
        raise ValueError("weights must be finite and not negative; zero means not measured")
    check_shape_of_weights(weights.shape, given_shape)
    roots = np.sqrt(weights, dtype=np.float64)
    row_roots = roots.max(axis=tuple(range(1, roots.ndim)), keepdims=True)
    entry_shares = None
    if (roots != row_roots).any():
        roots /= np.where(row_roots > 0, row_roots, 1)
        entry_shares = np.broadcast_to(roots, given_shape).reshape(shape)
    return Weights(np.broadcast_to(row_roots.reshape(-1), m), entry_shares)


def weighted(B: np.ndarray, weights: Weights, dtype: np.dtype) -> np.ndarray:
    """B times the roots of its weights, in that type, with zero where it was not measured."""
    roots, out = weights.roots, np.zeros(B.shape, dtype)
    if (np.isnan(B) & (roots > 0)).any():
        raise ValueError("B has NaN or masked entries whose weights are not zero")
    target = out if B.dtype.kind == "c" else out.real
    try:
        with np.errstate(over="raise", under="ignore"):
            np.multiply(B, roots, out=target, where=roots > 0, casting="same_kind")
    except FloatingPointError:
        raise ValueError(f"B times its weights is too large for {dtype}; scale them") from None
    return out


def check_damp(value: Any) -> float | str | np.ndarray:
    """A number, "auto", or a copy of an array."""
    if isinstance(value, str):
        return check_choice("damp", value, ("auto",))
    if isinstance(value, float) or not (isinstance(value, list | tuple) or np.ndim(value)):
        return check_number("damp", value[()] if isinstance(value, np.ndarray) else value)
    damps = as_numbers("damp", value)
    if damps.dtype.kind in "bc":
        raise TypeError(f"damp must hold real numbers, but its dtype is {damps.dtype}")
    if not extremes(damps)[0] >= 0:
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
