"""The inverse and the pseudoinverse under the t-product."""

from __future__ import annotations

import numpy as np

from .._support.arguments import TensorLike, TransformLike, default
from .._support.rank import rank_cutoff, svd
from .._tensor.operator import Operator
from .slicewise import Slicewise, cutoff_for


def tpinv(
    A: TensorLike | Operator,
    *,
    rtol: float | None = None,
    transform: TransformLike = default("fft"),
) -> np.ndarray:
    """The pseudoinverse: the tensor with ``bcirc(tpinv(A)) = pinv(bcirc(A))``.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n), or a matrix.
    rtol : float, optional
        Singular values count as zero below `rtol` times the largest one of all slices.
        The default is ``max(m, l) * n * eps`` in double precision, and ``4 * eps`` in single.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`.

    Returns
    -------
    numpy.ndarray
        Of shape (l, m, n).

    Examples
    --------
    >>> import tkgk
    >>> tkgk.tpinv([[[1.0, 1.0]]])
    array([[[0.25, 0.25]]])
    """
    slices = Slicewise(A, transform, in_double=True)
    U, values, Vh = slices.map(svd)
    cutoff, inverses = cutoff_for(slices, values, rtol), []
    for u, s, vh in zip(U, values, Vh, strict=True):
        filters = np.divide(1, s, out=np.zeros_like(s), where=s > cutoff)
        inverses.append(((u * filters[:, None, :]) @ vh).conj().transpose(0, 2, 1))
    return slices.tensor(inverses, -slices.exponents)


def tinv(A: TensorLike | Operator, *, transform: TransformLike = default("fft")) -> np.ndarray:
    """The inverse: ``tprod(A, tinv(A))`` is the identity.

    Parameters
    ----------
    A : array_like
        Of shape (m, m, n), or a square matrix.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`.

    Returns
    -------
    numpy.ndarray
        Shaped like `A`.

    Raises
    ------
    numpy.linalg.LinAlgError
        If `A`, with its rows scaled to one size, is singular to rounding. It is a `ValueError`.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.tinv([[[3.0, 1.0]]])
    array([[[ 0.375, -0.125]]])
    """
    slices = Slicewise(A, transform, by_row=True, in_double=True)
    m, l, _ = slices.shape
    if m != l:
        raise ValueError(
            f"A has {m} x {l} frontal slices, but only square ones have an inverse; use tpinv"
        )
    singular = np.linalg.LinAlgError("A is singular to rounding, so it has no inverse; use tpinv")
    try:
        (inverses,) = slices.map(lambda a: (np.linalg.inv(a),))
    except np.linalg.LinAlgError:
        raise singular from None
    # Frobenius norms bound the condition number from above, so an SVD is seldom needed.
    with np.errstate(all="ignore"):
        sizes = [
            np.max([np.linalg.norm(batch, axis=(1, 2)).max() for batch in each])
            for each in (slices.batches, inverses)
        ]
        is_clear = sizes[0] * sizes[1] * rank_cutoff(slices.dtype, slices.shape) < 1
    if not is_clear:
        values = slices.singular_values()
        if min(each.min() for each in values) <= cutoff_for(slices, values, None):
            raise singular
    # The scales of A's rows are those of the inverse's columns.
    transposed = slices.tensor([batch.transpose(0, 2, 1) for batch in inverses], -slices.exponents)
    return np.ascontiguousarray(transposed.swapaxes(0, 1))
