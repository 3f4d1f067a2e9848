"""Tensors as matrices and vectors, and back."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import check_shape
from .._support.arrays import as_numbers, as_operand, as_tensor
from .._tensor.transforms.choice import require_fft


def bcirc(A: ArrayLike, *, transform: Literal["fft"] = "fft") -> np.ndarray:
    """The block circulant matrix of a tensor.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n).
    transform : {"fft"}
        Only the FFT's product is one with a circulant. For another transform, see
        `Operator.aslinearoperator`.

    Returns
    -------
    numpy.ndarray
        Of shape (m * n, l * n). Its block (i, j) is the frontal slice ``(i - j) % n``. Where tubes
        have several axes, that holds along each, and the last one counts fastest.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.bcirc([[[1, 2, 3]]])
    array([[1, 3, 2],
           [2, 1, 3],
           [3, 2, 1]])
    """
    require_fft(transform, "bcirc")
    given = as_operand("A", A)
    A, tubes = as_tensor("A", given), given.shape[2:] or (1,)
    (m, l, n), places = A.shape, np.indices(tubes).reshape(len(tubes), -1)
    blocks = A[
        :, :, np.ravel_multi_index(tuple(places[:, :, None] - places[:, None]), tubes, mode="wrap")
    ]
    return blocks.transpose(2, 0, 3, 1).reshape(m * n, l * n)


def unfold(A: ArrayLike) -> np.ndarray:
    """Stack the frontal slices of a tensor, the first on top.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n).

    Returns
    -------
    numpy.ndarray
        Of shape (m * n, l).

    Examples
    --------
    >>> import tkgk
    >>> tkgk.unfold([[[1, 2], [3, 4]]])
    array([[1, 3],
           [2, 4]])
    """
    A = as_tensor("A", A)
    return A.transpose(2, 0, 1).copy().reshape(-1, A.shape[1])


def fold(M: ArrayLike, n: int | tuple[int, ...]) -> np.ndarray:
    """Undo `unfold`.

    Parameters
    ----------
    M : array_like
        Of shape (m * n, l).
    n : int or tuple of int
        The number of frontal slices, or the shape of a tube.

    Returns
    -------
    numpy.ndarray
        Of shape (m, l, n).

    Examples
    --------
    >>> import tkgk
    >>> tkgk.fold([[1, 3], [2, 4]], 2)
    array([[[1, 2],
            [3, 4]]])
    """
    M, tubes = as_numbers("M", M), check_shape("n", n)
    n = math.prod(tubes)
    if M.ndim != 2 or len(M) % n:
        raise ValueError(f"M has shape {M.shape}, but needs 2 axes and a multiple of {n} rows")
    return M.reshape(n, -1, M.shape[1]).transpose(1, 2, 0).copy().reshape(-1, M.shape[1], *tubes)


def tvec(A: ArrayLike) -> np.ndarray:
    """The columns of each frontal slice, one after the other, slice by slice.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n).

    Returns
    -------
    numpy.ndarray
        Of shape (m * l * n,).

    Examples
    --------
    >>> import tkgk
    >>> tkgk.tvec([[[1, 2], [3, 4]]])
    array([1, 3, 2, 4])
    """
    A = as_operand("A", A)
    return as_tensor("A", A).reshape(A.shape).flatten(order="F")
