"""Explicit matrices and LAPACK: what the tests hold the library against. No FFT, and no tkgk."""

import numpy as np
import scipy.sparse

ITERATIVE = ["gs-tkgk", "tk", "gram-tkgk", "tri-tkgk", "takshbm"]
METHODS = [*ITERATIVE, "lsqr", "direct"]
seed_shift = 0  # pytest's option --seed-shift sets it


def shifted(seed):
    """Every seed in the tests goes through here. One shift's seeds are not another's."""
    return [shifted(each) for each in seed] if isinstance(seed, list) else seed + seed_shift * 10**6


def generator(seed):
    return np.random.default_rng(shifted(seed))


def circulant(A):
    n = A.shape[2]
    return np.block([[A[:, :, (i - j) % n] for j in range(n)] for i in range(n)])


def stacked(X):
    return np.vstack([X[:, :, k] for k in range(X.shape[2])])


def unstacked(M, n):
    return np.stack(np.split(M, n), axis=2)


def product(A, X):
    return unstacked(circulant(A) @ stacked(X), A.shape[2])


def solution(A, B, x0=None, damp=0.0, reg=None, rcond=1e-10):
    """The minimiser nearest to x0."""
    M, b = circulant(A), stacked(B)
    if damp:
        M = np.vstack([M, damp * (np.eye(M.shape[1]) if reg is None else circulant(reg))])
        b = np.vstack([b, np.zeros((len(M) - len(b), b.shape[1]))])
    start = np.zeros((M.shape[1], b.shape[1])) if x0 is None else stacked(x0)
    return unstacked(start + np.linalg.lstsq(M, b - M @ start, rcond=rcond)[0], A.shape[2])


def error(x, exact):
    return np.linalg.norm(np.ravel(x - exact)) / np.linalg.norm(np.ravel(exact))


def random(shape, seed=0, dtype=float):
    rng = generator(seed)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def system(m=30, l=12, n=4, p=3, rank=None, dtype=float, seed=0):
    """A consistent A and B, where every Fourier slice of A has the given rank."""
    A = random((m, l, n), seed, dtype)
    if rank is not None:
        A = product(random((m, rank, n), seed, dtype), random((rank, l, n), seed + 1, dtype))
    return A, product(A, random((l, p, n), seed + 2, dtype))


def noisy(B, level, seed=9):
    noise = random(B.shape, seed, B.dtype)
    return B + level * np.linalg.norm(B) / np.linalg.norm(noise) * noise


def graded(singular_values, m=120):
    l = len(singular_values)
    U, V = (np.linalg.qr(random((rows, l), rows))[0] for rows in (m, l))
    return (U * singular_values) @ V.T


def conditioned(m, l, condition, seed, rank=None, dtype=float):
    """A matrix whose nonzero singular values fall evenly, on a log scale, from 1 to 1/condition."""
    rank = rank or min(m, l)
    wide = np.result_type(np.dtype(dtype), float)
    U, V = (np.linalg.qr(random((k, rank), [seed, i], wide))[0] for i, k in enumerate((m, l)))
    return ((U * np.geomspace(1, 1 / condition, rank)) @ V.conj().T).astype(dtype)


def banded(A, reach=2):
    i, j = np.indices(A.shape[:2])
    return A * (np.abs(i * A.shape[1] // len(A) - j) <= reach)[:, :, None]


def sparse_slices(A):
    return [scipy.sparse.csr_array(A[:, :, k]) for k in range(A.shape[2])]


def grid_gradient(k):
    """Differences between neighbours on a k x k grid. Constants are its null space."""
    path, eye = scipy.sparse.diags([-1.0, 1.0], [0, 1], (k - 1, k)), scipy.sparse.identity(k)
    return scipy.sparse.vstack([scipy.sparse.kron(path, eye), scipy.sparse.kron(eye, path)]).tocsr()


def phantom(size):
    """A flat picture of a ring, a disc and a slope."""
    y, x = (np.mgrid[:size, :size] - size // 2) / size
    radius = np.hypot(x, 0.8 * y)
    spot = np.hypot(x - 0.12, y) < 0.1
    return ((radius < 0.36) * (1 + y) - 0.6 * (radius < 0.3) + 0.3 * spot).ravel()


def band_limited(m, l, n=64):
    """A and an X whose tubes lack the high frequencies, as under a seismic wavelet."""
    wavelet = np.exp(-((np.arange(n // 2 + 1) / (n / 10)) ** 2))
    shapes = {0: (m, l, n), 1: (l, 1, n)}
    return [np.fft.irfft(np.fft.rfft(random(s, seed)) * wavelet) for seed, s in shapes.items()]
