"""The t-product, with its transpose and its identity."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._support.arguments import (
    TensorLike,
    TransformLike,
    check_integer,
    check_shape,
    default,
    value_of,
)
from .._support.arrays import as_tensor, working_dtype
from .._tensor.operator import Operator, coefficients_of
from .._tensor.product import multiply
from .._tensor.transforms.choice import Matrix, transform_for, type_under
from .._tensor.transforms.fft import Fourier
from .slicewise import Slicewise, identity_tube, read_dense


def tprod(
    A: TensorLike | Operator, B: ArrayLike, *, transform: TransformLike = default("fft")
) -> np.ndarray:
    """The t-product ``A * B = fold(bcirc(A) @ unfold(B))``, or its like for a transform.

    Parameters
    ----------
    A : array_like, sparse matrix, list of sparse matrices, or Operator
        Of shape (m, l, n), or a matrix.
    B : array_like
        Of shape (l, p, n), or (l, n) for p = 1. With a matrix, (l,) or (l, p). The tubes of both
        may have several axes, as in (m, l, n1, n2); the transform then runs along each.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        What each tube goes through before the frontal slices are multiplied. "dct" is orthonormal
        and of type II. An invertible matrix M takes each tube t to ``M @ t``. An `Operator` has
        its own.

    Returns
    -------
    numpy.ndarray
        With m rows, and the other axes of `B`.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.tprod([[[1, 2]]], [[[3, 4]]]).round(9)
    array([[[11., 10.]]])
    """
    return multiply(coefficients_of("A", A, transform), "B", B)


def ttranspose(
    A: TensorLike | Operator, *, transform: TransformLike = default("fft")
) -> np.ndarray:
    """The transpose under the t-product, conjugated if `A` is complex.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n), or a matrix.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`.

    Returns
    -------
    numpy.ndarray
        Of shape (l, m, n). Each frontal slice is transposed, and under the FFT all but the first
        are reversed.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.ttranspose([[[1, 2, 3]]])
    array([[[1, 3, 2]]])
    """
    A, chosen = read_dense(A, transform)
    if isinstance(chosen, Matrix) and not (
        chosen.keeps_reals and (chosen.partners == np.arange(chosen.n)).all()
    ):
        slices = Slicewise(A, chosen)
        return slices.tensor(
            [batch.conj().transpose(0, 2, 1) for batch in slices.batches], slices.exponents
        )
    out = as_tensor("A", A).transpose(1, 0, 2).take(chosen.partners, axis=2)
    out = out.conj() if out.dtype.kind == "c" else out
    return out.reshape(*out.shape[:2], *A.shape[2:])


def tidentity(
    m: int,
    n: int | tuple[int, ...],
    dtype: DTypeLike = np.float64,
    *,
    transform: TransformLike = default("fft"),
) -> np.ndarray:
    """The identity tensor.

    Parameters
    ----------
    m : int
        The size of a frontal slice.
    n : int or tuple of int
        The number of slices, or the shape of a tube.
    dtype : dtype, optional
        The number type. Under another transform than the FFT it is raised to one that serves.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`.

    Returns
    -------
    numpy.ndarray
        Of shape (m, m, n). Under the FFT its first slice is the identity matrix, and the rest zero.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.tidentity(1, 3)
    array([[[1., 0., 0.]]])
    """
    m, chosen = check_integer("m", m, 1), transform_for(value_of(transform), check_shape("n", n))
    if isinstance(chosen, Fourier):
        tube = np.eye(1, chosen.n, dtype=dtype)[0]
    else:
        tube = identity_tube(chosen, working_dtype(type_under(chosen, np.dtype(dtype))))
    out = np.zeros((m, m, chosen.n), tube.dtype)
    out[np.arange(m), np.arange(m)] = tube
    return out.reshape(m, m, *chosen.shape)
