"""What practitioners write in numpy, for benchmarks/convolution.py."""

import numpy as np
import scipy.fft
import scipy.linalg


def slices(tensor: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(scipy.fft.rfft(tensor).transpose(2, 0, 1))


def tubes(spectra: np.ndarray, n: int) -> np.ndarray:
    return scipy.fft.irfft(spectra.transpose(1, 2, 0), n)


def batched_solve(A: np.ndarray, B: np.ndarray, damps: np.ndarray) -> np.ndarray:
    """The damped normal equations at each frequency."""
    a = slices(A)
    adjoint = a.conj().transpose(0, 2, 1)
    gram = adjoint @ a + damps[:, None, None] ** 2 * np.eye(A.shape[1])
    return tubes(np.linalg.solve(gram, adjoint @ slices(B)), A.shape[2])


def toeplitz_cholesky(inputs: np.ndarray, outputs: np.ndarray, taps: int) -> np.ndarray:
    """Wiener's equations, from correlations by the FFT."""
    n, channels = scipy.fft.next_fast_len(outputs.shape[1], real=True), len(inputs)
    u, y = scipy.fft.rfft(inputs, n), scipy.fft.rfft(outputs, n)
    gram = np.empty((channels, taps, channels, taps))
    for i in range(channels):
        for j, lags in enumerate(scipy.fft.irfft(u[i].conj() * u[i:], n), start=i):
            gram[i, :, j] = scipy.linalg.toeplitz(lags[:taps], lags[-np.arange(taps)])
    cross = np.array([scipy.fft.irfft(each.conj() * y, n)[:, :taps].T for each in u])
    lower = gram.reshape(channels * taps, -1).T
    factor = scipy.linalg.cho_factor(lower, lower=True, overwrite_a=True, check_finite=False)
    x = scipy.linalg.cho_solve(factor, cross.reshape(channels * taps, -1), check_finite=False)
    return x.reshape(channels, taps, -1).transpose(0, 2, 1)


def shrink_by_svd(A: np.ndarray, threshold: float) -> np.ndarray:
    u, values, vh = np.linalg.svd(slices(A), full_matrices=False)
    rank = np.count_nonzero((values > threshold).any(axis=0))
    lowered = (values[:, None, :rank] - threshold).clip(0)
    return tubes((u[..., :rank] * lowered) @ vh[:, :rank], A.shape[2])
