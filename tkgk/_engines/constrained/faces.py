"""Newton's direction on a face: among the entries of x that are free, with the others held."""

from collections.abc import Iterator

import numpy as np

from .quadratic import Quadratic
from .region import Region

_SHIFT = 8  # eps of the Hessian's norm, which keeps a face without full rank solvable


def _bends(region: Region, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For complex x: the unit along which each entry turns, and the curvature of l1 that way."""
    sizes = np.where(x != 0, np.abs(x), np.inf).astype(x.real.dtype)
    return 1j * x / sizes, region.threshold / sizes


def conjugate_gradients(
    quadratic: Quadratic,
    region: Region,
    x: np.ndarray,
    free: np.ndarray,
    slope: np.ndarray,
    direction: np.ndarray,
) -> Iterator[float]:
    """Improve `direction` from zero, a product at a time. Yields the squared slope that is left."""
    mask = free.astype(x.real.dtype)
    turns, bends = _bends(region, x) if region.is_complex else (None, None)
    rest = -slope * mask
    along, image, left = rest.copy(), region.empty(), region.dot(rest, rest)
    flat = 0.0
    while left > 0:
        quadratic.curvature(along, image)
        if turns is not None:
            image += turns * (bends * (turns.conj() * along).real)
        image *= mask
        curvature, length = region.dot(along, image), region.dot(along, along)
        flat = max(flat, _SHIFT * float(np.finfo(x.dtype).eps) * curvature / length)
        if not curvature > flat * length:
            return
        direction += left / curvature * along
        rest -= left / curvature * image
        before, left = left, region.dot(rest, rest)
        along *= left / before
        along += rest
        yield left


def by_cholesky(
    hessian: np.ndarray, region: Region, x: np.ndarray, free: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """For one complex column. The Hessian is a real matrix, on its flat real view."""
    import scipy.linalg

    places = np.flatnonzero(free.repeat(2))
    matrix = hessian[np.ix_(places, places)]
    diagonal = np.arange(len(places))
    turns, bends = (each[free] for each in _bends(region, x))
    pairs = np.column_stack([turns.real, turns.imag])
    blocks = bends[:, None, None] * pairs[:, :, None] * pairs[:, None, :]
    matrix[diagonal.reshape(-1, 2, 1), diagonal.reshape(-1, 1, 2)] += blocks
    shift = _SHIFT * np.finfo(np.float64).eps * np.trace(hessian) + np.finfo(np.float64).tiny
    while True:
        shifted = matrix.copy()
        shifted[diagonal, diagonal] += shift
        try:
            factors = scipy.linalg.cho_factor(shifted, overwrite_a=True)
            break
        except np.linalg.LinAlgError:  # the Hessian has more rounding than that
            shift *= 100
    direction = region.zeros()
    flat_slope, flat = (each.reshape(-1).view(x.real.dtype) for each in (slope, direction))
    flat[places] = -scipy.linalg.cho_solve(factors, flat_slope[places])
    return direction
