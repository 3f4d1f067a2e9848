"""Lowers the singular values of a batch of matrices by a threshold."""

import numpy as np

from .._support.svd import svd

# Of a matrix's norm. The eigenvectors of A^H A take less than half the time of an SVD, and leave an
# error of eps times that norm over this share.
_LEAST_FOR_GRAM = 1e-5


def shrink(batch: np.ndarray, threshold: float) -> np.ndarray:
    if batch.shape[1] < batch.shape[2]:
        return shrink(batch.transpose(0, 2, 1), threshold).transpose(0, 2, 1)
    a = np.ascontiguousarray(batch, np.result_type(batch, np.float64))
    numbers, out = a.reshape(len(a), -1).view(np.float64), np.zeros(a.shape, batch.dtype)
    norms = np.sqrt(np.einsum("ij,ij->i", numbers, numbers))
    is_faint = threshold < _LEAST_FOR_GRAM * norms
    for chosen, method in ((is_faint, _by_svd), (~is_faint & (norms > threshold), _by_gram)):
        if chosen.any():
            out[chosen] = method(a if chosen.all() else a[chosen], threshold)
    return out


def _by_svd(a: np.ndarray, threshold: float) -> np.ndarray:
    u, values, vh = svd(a)
    rank = np.count_nonzero((values > threshold).any(axis=0))
    return (u[:, :, :rank] * (values[:, None, :rank] - threshold).clip(0)) @ vh[:, :rank]


def _by_gram(a: np.ndarray, threshold: float) -> np.ndarray:
    from .._engines.direct import lapack

    (count, m, l), f = a.shape, lapack.transposed(a)
    lapack.herk(1, f, 0, gram := lapack.fortran_empty(count, l, l, a.dtype))
    squares, u = lapack.eigenpairs_above(gram, threshold**2)
    along, out = lapack.fortran_empty(count, u.shape[2], m, a.dtype), np.empty_like(a)
    lapack.gemm(1, u, f, 0, along, b"CN")
    along *= 1 - threshold / np.sqrt(squares[:, :, None].clip(threshold**2))
    lapack.gemm(1, u, along, 0, lapack.transposed(out))
    return out
