"""The SVD, and the one rule for which singular values count as zero."""

import functools

import numpy as np

CLEAR_OF_CUTOFF = 10  # an estimate of the least singular value this far above it shows full rank
_DATA_ROUNDING = 4  # eps: storing and transforming the entries moves a singular value this far
POWER_STEPS = 10  # which find the largest singular value to within some percent


@functools.lru_cache(maxsize=16)
def probe(size: int) -> np.ndarray:
    """Estimates of singular values start here. It favours no direction, and must not be changed."""
    return np.random.default_rng(0).standard_normal(size)


def rank_cutoff(dtype: np.dtype, shape: tuple[int, int, int]) -> float:
    """The share of the largest singular value of all slices up to which one counts as zero.

    In double precision it is what numpy's `lstsq` would use on bcirc(A). The SVD is always taken in
    double, so data in single precision keeps every singular value above its own rounding.
    """
    m, l, n = shape
    in_double = max(m, l) * n * float(np.finfo(np.float64).eps)
    if np.finfo(dtype).bits == 64:
        return in_double
    return in_double + _DATA_ROUNDING * float(np.finfo(dtype).eps)


def svd(a: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        return tuple(np.linalg.svd(a, full_matrices=False))
    except np.linalg.LinAlgError:  # divide and conquer can fail where the older driver does not
        import scipy.linalg

        parts = [scipy.linalg.svd(one, full_matrices=False, lapack_driver="gesvd") for one in a]
        return tuple(np.stack(part) for part in zip(*parts, strict=True))
