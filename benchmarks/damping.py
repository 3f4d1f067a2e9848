"""How well damp="auto" chooses: python benchmarks/damping.py

Each figure is its error over that of the best damping, which is found from the truth.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse
import skimage.data
from measure import report
from skimage.transform import resize

import tkgk

NOISE_LEVELS, DRAWS = (0.001, 0.01, 0.05), 3
POINTS, SIDE = 200, 32  # of a signal, and of a picture
DAMPS = np.geomspace(1e-7, 1, 141)  # over the norm of A

Problems = Iterator[tuple[np.ndarray, np.ndarray]]


def integral_equations() -> Problems:
    """Of the first kind, by the midpoint rule. Each kernel meets a smooth and a rough signal."""
    t = (np.arange(POINTS) + 0.5) / POINTS
    s = t[:, None]
    kernels = {
        "gravity surveying": (0.25**2 + (s - t) ** 2) ** -1.5,
        "a loaded string": np.minimum(s, t) - s * t,
        "a running sum": np.tri(POINTS),
        "a Gaussian blur": np.exp(-(((s - t) / 0.03) ** 2)),
        "the Laplace transform": np.exp(-20 * s * t),
        "a moving average": (np.abs(s - t) < 0.04).astype(float),
    }
    for A in kernels.values():
        yield A, np.sin(np.pi * t) ** 2 * (1 + t)
        yield A, np.select([t < 0.2, t < 0.45, t < 0.8], [0, 1, 0.3], 0)


def pictures() -> list[np.ndarray]:
    whole = skimage.data.camera() / 255, skimage.data.shepp_logan_phantom()
    return [resize(picture, (SIDE, SIDE)).ravel() for picture in whole]


def blurs() -> Problems:
    for width in 1, 2, 3:
        along_an_axis = scipy.linalg.toeplitz(np.exp(-((np.arange(SIDE) / width) ** 2) / 2))
        yield from ((np.kron(along_an_axis, along_an_axis), x) for x in pictures())


def scans() -> Problems:
    for views in 10, 20, 45:
        yield from ((tkgk.problems.parallel_beam(SIDE, views).toarray(), x) for x in pictures())


def error_ratios(A: np.ndarray, x: np.ndarray, reg: np.ndarray | None) -> Iterator[float]:
    """With penalty P, the pencil (A^T A, A^T A + P^T P) gives x at every damping."""
    A, gram = A / np.linalg.norm(A, 2), np.eye(len(x)) if reg is None else reg.T @ reg
    shares, vectors = scipy.linalg.eigh(A.T @ A, A.T @ A + gram)
    shares, exact, rng = shares.clip(0, 1)[:, None], A @ x, np.random.default_rng(0)
    given = scipy.sparse.csr_array(A) if np.mean(A != 0) < 0.1 else A
    for level in np.repeat(NOISE_LEVELS, DRAWS):
        noise = rng.standard_normal(len(A))
        b = exact + level * np.linalg.norm(exact) / np.linalg.norm(noise) * noise
        fits = vectors @ ((b @ A @ vectors)[:, None] / (shares + DAMPS**2 * (1 - shares)))
        least = np.linalg.norm(fits - x[:, None], axis=0).min()
        with warnings.catch_warnings(action="ignore", category=tkgk.ConvergenceWarning):
            chosen = tkgk.lstsq(given, b, damp="auto", reg=reg, method="auto").x
        yield np.linalg.norm(chosen - x) / least


def summarise(name: str, problems: Problems, reg: np.ndarray | None = None) -> None:
    ratios = [ratio for A, x in problems for ratio in error_ratios(A, x, reg)]
    detail = f"90% under {np.quantile(ratios, 0.9):.2f}, at worst {max(ratios):.2f}"
    report(f"{name}: the median of {len(ratios)}", float(np.median(ratios)), detail)


if __name__ == "__main__":
    summarise("integral equations", integral_equations())
    summarise("the same, with differences as reg", integral_equations(), np.diff(np.eye(POINTS)).T)
    summarise("blurred pictures", blurs())
    summarise("scans", scans())
