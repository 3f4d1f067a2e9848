"""Test problems, blur operators and scans."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._algebra.decompositions import tpinv
from ._algebra.products import tprod
from ._support.arguments import Seed, check_generator, check_integer, check_number
from ._support.arrays import as_numbers
from ._support.resources import require_memory
from ._tensor.operator import Operator
from ._tensor.psf import check_psf, convolution

__all__ = [
    "blur_operator",
    "disk_psf",
    "gaussian_blur",
    "gaussian_blur_factors",
    "gaussian_psf",
    "motion_psf",
    "parallel_beam",
    "synthetic",
]

_AREA_ROUNDING = 1e-14  # of differences between areas of up to 1
_SCAN_DIGITS = 10  # of a pixel, so that rounding does not make a ray graze the next one


def synthetic(
    m: int, l: int, n: int, p: int, *, rank: int | None = None, kappa: float = 10, rng: Seed = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paper's random consistent system.

    Each frontal slice is ``U D V^T``, with random orthonormal columns in U and V and singular
    values drawn uniformly from [1, kappa]. The Fourier slices have rank up to ``n * rank``.

    Parameters
    ----------
    m, l, n, p : int
        A has shape (m, l, n), and B has shape (m, p, n).
    rank : int, optional
        The rank of each frontal slice; by default ``min(m, l)``.
    kappa : float
        A bound on the condition number of each frontal slice.
    rng : int or numpy.random.Generator, optional
        The default is a fixed seed.

    Returns
    -------
    A, B, X : numpy.ndarray
        The system, and its least-norm solution.

    Examples
    --------
    >>> import numpy as np, tkgk
    >>> A, B, X = tkgk.problems.synthetic(8, 6, 3, 2, rank=4, kappa=10, rng=1)
    >>> np.allclose(tkgk.tprod(A, X), B)
    True
    """
    m, l, n, p = (check_integer(*size, 1) for size in zip("mlnp", (m, l, n, p), strict=True))
    rank = min(m, l) if rank is None else check_integer("rank", rank, 1)
    if rank > min(m, l):
        raise ValueError(f"rank is {rank}, but a {m} x {l} slice has at most rank {min(m, l)}")
    if check_number("kappa", kappa) < 1:
        raise ValueError(f"kappa must be at least 1, but is {kappa}")
    rng = check_generator(rng)
    A = np.empty((m, l, n))
    for k in range(n):
        U, V = (np.linalg.qr(rng.standard_normal((rows, rank)))[0] for rows in (m, l))
        A[:, :, k] = (U * rng.uniform(1, kappa, rank)) @ V.T
    X = rng.standard_normal((l, p, n))
    B = tprod(A, X)
    return A, B, X if l <= min(m, n * rank) else tprod(tpinv(A), B)


def gaussian_blur_factors(
    l: int, n: int, *, band: int = 6, sigma: float = 1.8
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the tube whose product is `gaussian_blur`.

    Parameters
    ----------
    l, n, band, sigma
        As for `gaussian_blur`.

    Returns
    -------
    matrix, tube : numpy.ndarray
        Of shapes (l, l) and (n,), for ``tkgk.Operator(matrix, tube=tube)``.

    Examples
    --------
    >>> import tkgk
    >>> matrix, tube = tkgk.problems.gaussian_blur_factors(720, 132)
    >>> tkgk.Operator(matrix, tube=tube).shape
    (720, 720, 132)
    """
    l, n, band = check_integer("l", l, 1), check_integer("n", n, 1), check_integer("band", band, 1)
    _positive("sigma", sigma)
    distance = np.arange(max(l, n))
    z = np.exp(-(distance**2) / (2 * sigma**2)) * (distance < band)
    z /= math.sqrt(2 * math.pi * sigma)
    return z[np.abs(distance[:l, None] - distance[:l])], z[:n]


def gaussian_blur(l: int, n: int, *, band: int = 6, sigma: float = 1.8) -> np.ndarray:
    """The paper's blur tensor: ``A[:, :, j] = z[j] * toeplitz(z) / (2 pi sigma)``.

    Here ``z[j] = exp(-j**2 / (2 sigma**2))`` for j below `band`, and 0 beyond. On a clip of shape
    (height, width, frames) it blurs each column of pixels, and mixes in the frames before.

    Parameters
    ----------
    l, n : int
        The height of a frame, and the number of frames.
    band : int
        The number of nonzero entries of z.
    sigma : float
        The width of the Gaussian.

    Returns
    -------
    numpy.ndarray
        Of shape (l, l, n).

    Examples
    --------
    >>> import tkgk
    >>> tkgk.problems.gaussian_blur(120, 30).shape
    (120, 120, 30)
    """
    matrix, tube = gaussian_blur_factors(l, n, band=band, sigma=sigma)
    return matrix[:, :, None] * tube


def blur_operator(psf: ArrayLike, shape: tuple[int, int]) -> Operator:
    """The sparse operator that blurs pictures, with the pixels of a row along the tubes.

    It takes a scene of shape (height + rows - 1, p, width), which reaches beyond the top and the
    bottom of the picture, to p pictures of shape (height, p, width). Scene row ``i + rows // 2``
    lies under picture row i. Along the width it is periodic, so `tkgk.deblur` adds a margin there.

    Parameters
    ----------
    psf : array_like
        Of shape (rows, columns), centred as in ``scipy.signal.convolve(mode="same")``; or of shape
        (height, rows, columns), with one for each picture row.
    shape : tuple of int
        (height, width).

    Returns
    -------
    Operator

    Examples
    --------
    >>> import tkgk
    >>> tkgk.problems.blur_operator(tkgk.problems.gaussian_psf(1.0), (48, 64)).shape
    (48, 56, 64)
    """
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be (height, width), but is {shape!r}")
    height, width = (check_integer("shape", side, 1) for side in shape)
    tensor: Any = convolution(check_psf(psf, height), width, np.float64)  # a private form of A
    return Operator(tensor)


def gaussian_psf(sigma: float) -> np.ndarray:
    """A Gaussian point-spread function, cut at four standard deviations.

    Parameters
    ----------
    sigma : float
        The standard deviation, in pixels.

    Returns
    -------
    numpy.ndarray
        Square, of odd size, with sum 1.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.problems.gaussian_psf(1.5).shape
    (13, 13)
    """
    radius = int(4 * _positive("sigma", sigma) + 0.5)
    line = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.outer(line, line) / line.sum() ** 2


def disk_psf(radius: float) -> np.ndarray:
    """The point-spread function of a lens that is out of focus: an even disk.

    Parameters
    ----------
    radius : float
        In pixels. Up to 0.5 is no blur.

    Returns
    -------
    numpy.ndarray
        Square, of odd size, with sum 1. Each pixel has the share of the disk that lies in it.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.problems.disk_psf(1).round(3)
    array([[0.025, 0.145, 0.025],
           [0.145, 0.318, 0.145],
           [0.025, 0.145, 0.025]])
    """
    radius = max(_positive("radius", radius), 0.5)
    reach = math.ceil(radius - 0.5)
    edges = np.clip((np.arange(-reach, reach + 2) - 0.5) / radius, -1, 1)
    x, y = np.abs(edges)[:, None], np.abs(edges)

    def under_circle(end: np.ndarray) -> np.ndarray:
        return (end * np.sqrt(1 - end**2) + np.arcsin(end)) / 2

    # The area of the unit disk in the rectangle from its centre to each corner of a pixel.
    flat = np.minimum(x, np.sqrt(1 - y**2))
    areas = (flat * y + under_circle(x) - under_circle(flat)) * np.sign(np.outer(edges, edges))
    psf = np.diff(np.diff(areas, axis=0), axis=1)
    psf[psf < _AREA_ROUNDING] = 0
    return psf / psf.sum()


def motion_psf(length: float, angle: float = 0.0) -> np.ndarray:
    """The point-spread function of steady motion along a line.

    Parameters
    ----------
    length : float
        The length of the streak that a pixel leaves, in pixels. 1 is no blur.
    angle : float
        Its direction in degrees, anticlockwise from the horizontal.

    Returns
    -------
    numpy.ndarray
        Of odd sizes, with sum 1. Each pixel has the share of the line that lies in it.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.problems.motion_psf(4)
    array([[0.125, 0.25 , 0.25 , 0.25 , 0.125]])
    """
    count = 512 * math.ceil(_positive("length", length))
    if not math.isfinite(angle):
        raise ValueError(f"angle must be finite, but is {angle}")
    places = ((np.arange(count) + 0.5) / count - 0.5) * length
    turn = math.radians(angle)
    pixels = np.rint([-math.sin(turn) * places, math.cos(turn) * places]).astype(int)
    reach = np.abs(pixels).max(axis=1)
    psf = np.zeros(2 * reach + 1)
    np.add.at(psf, tuple(pixels + reach[:, None]), 1)
    return psf / count


def parallel_beam(size: int, views: int | ArrayLike) -> Any:
    """The matrix of a parallel-beam scan of a square picture, by Joseph's linear interpolation.

    The geometry is that of scikit-image's ``radon(image, angles, circle=False)``: the picture turns
    about its pixel ``size // 2``, and ``ceil(size * sqrt(2))`` detectors are one pixel apart.

    Parameters
    ----------
    size : int
        The picture has size x size pixels.
    views : int or array_like
        How many angles to spread evenly over half a turn; or the angles, in degrees.

    Returns
    -------
    scipy.sparse.csr_array
        It takes ``image.ravel()`` to the line integrals, one view after another.

    Examples
    --------
    >>> import numpy as np, tkgk
    >>> (tkgk.problems.parallel_beam(2, 2) @ np.array([1.0, 2, 3, 4])).reshape(2, 3).round(9)
    array([[4., 6., 0.],
           [0., 7., 3.]])
    """
    import scipy.sparse

    size = check_integer("size", size, 1)
    if np.ndim(views) == 0:
        angles = np.linspace(0, 180, check_integer("views", views, 1), endpoint=False)
    else:
        angles = as_numbers("views", views)
        if angles.ndim > 1 or angles.dtype.kind == "c" or not np.isfinite(angles).all():
            raise ValueError("views must be a count, or a vector of finite angles in degrees")
    entry_bytes = 2 * (8 + 4)  # a value and an index, in a view and then in the whole
    require_memory(2 * entry_bytes * len(angles) * size**2, "this scan", "use fewer views")
    return scipy.sparse.vstack([_view(size, math.radians(angle)) for angle in angles], "csr")


def _view(size: int, angle: float) -> Any:
    """Each ray is sampled once in every row of pixels, or in every column if it is nearer level."""
    import scipy.sparse

    detectors, cos, sin = math.ceil(size * math.sqrt(2)), math.cos(angle), math.sin(angle)
    rays, lines = np.mgrid[:detectors, :size].astype(np.int32)
    offsets, along, is_steep = rays - detectors // 2, lines - size // 2, abs(cos) >= abs(sin)
    across = (offsets + along * sin) / cos if is_steep else (along * cos - offsets) / sin
    across = np.round(across, _SCAN_DIGITS) + size // 2
    neighbours = np.floor(across).astype(np.int32) + np.arange(2, dtype=np.int32)[:, None, None]
    lengths = (1 - np.abs(across - neighbours)) / max(abs(cos), abs(sin))
    pixels = lines * size + neighbours if is_steep else neighbours * size + lines
    is_met = (neighbours >= 0) & (neighbours < size) & (lengths > 0)
    places = np.broadcast_to(rays, pixels.shape)[is_met], pixels[is_met]
    return scipy.sparse.csr_array((lengths[is_met], places), (detectors, size**2))


def _positive(name: str, value: float) -> float:
    if check_number(name, value) == 0:
        raise ValueError(f"{name} must be positive, but is 0")
    return value
