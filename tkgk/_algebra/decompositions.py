"""The t-SVD and t-QR, and what rests on them: inverses, norms, rank and shrinkage."""

from __future__ import annotations

from typing import Literal

import numpy as np

from .. import _core
from .._support.arguments import TensorLike, TransformLike, check_integer, check_number, default
from .._support.arrays import as_tensor
from .._support.rank import rank_cutoff, svd
from .._support.scaling import norm_of, peak_of, power_of_two
from .._tensor.operator import Operator
from .._tensor.transforms.choice import require_unitary
from .slicewise import Slicewise, cutoff_for, read_dense

# Of a matrix's norm. The eigenvectors of A^H A take less than half the time of an SVD, and leave an
# error of eps times that norm over this share.
_LEAST_FOR_GRAM = 1e-5


def tsvd(
    A: TensorLike | Operator, rank: int | None = None, *, transform: TransformLike = default("fft")
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The t-SVD: ``A = U * S * ttranspose(V)``, with orthonormal U and V and a diagonal S.

    S holds tubes, whose entries are no singular values. To threshold those, use `tshrink`.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n), or a matrix.
    rank : int, optional
        Keep only so many singular tubes; by default k = min(m, l). Under a transform that the
        solvers take, the product is then the nearest tensor of that tubal rank.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`.

    Returns
    -------
    U, S, V : numpy.ndarray
        Of shapes (m, k, n), (k, k, n) and (l, k, n). They are real if `A` is.

    Examples
    --------
    >>> import numpy as np, tkgk
    >>> A = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> U, S, V = tkgk.tsvd(A)
    >>> np.allclose(tkgk.tprod(U, tkgk.tprod(S, tkgk.ttranspose(V))), A)
    True
    """
    slices = Slicewise(A, transform)
    most = min(slices.shape[:2])
    k = most if rank is None else check_integer("rank", rank, 1)
    if k > most:
        raise ValueError(f"rank is {k}, but A has only {most} singular tubes")

    def truncated(batch: np.ndarray) -> tuple[np.ndarray, ...]:
        u, s, vh = svd(batch)
        return u[:, :, :k], s[:, :k, None], vh[:, :k].conj().transpose(0, 2, 1)

    U, values, V = slices.map(truncated)
    tubes = slices.tensor(values, slices.exponents)[:, 0]
    S = np.zeros((k, *tubes.shape), tubes.dtype)
    S[range(k), range(k)] = tubes
    return slices.tensor(U), S, slices.tensor(V)


def tshrink(
    A: TensorLike | Operator, threshold: float, *, transform: TransformLike = default("fft")
) -> np.ndarray:
    """The X that minimises ``||X - A||**2 / 2 + threshold * tnorm(X, "nuc")``.

    It lowers each singular value of each transformed slice by `threshold`, or to zero. This is the
    step of tensor completion and of robust principal component analysis.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n), or a matrix.
    threshold : float
        From ``tnorm(A, 2)`` on, X is zero.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `solve`.

    Returns
    -------
    numpy.ndarray
        Shaped like `A`.

    Examples
    --------
    >>> import tkgk
    >>> tkgk.tshrink([[[3.0, 1.0]]], 2)
    array([[[1., 1.]]])
    """
    threshold, slices = check_number("threshold", threshold), Slicewise(A, transform)
    require_unitary(slices.transform, "tshrink")
    threshold = power_of_two(threshold, -slices.exponents)
    (shrunk,) = slices.map(lambda batch: (shrink(batch, threshold),))
    return slices.tensor(shrunk, slices.exponents)


def tqr(
    A: TensorLike | Operator, *, transform: TransformLike = default("fft")
) -> tuple[np.ndarray, np.ndarray]:
    """The t-QR: ``A = Q * R``, with an orthonormal Q and an upper triangular R.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n), or a matrix.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`.

    Returns
    -------
    Q, R : numpy.ndarray
        Of shapes (m, k, n) and (k, l, n), with k = min(m, l). They are real if `A` is.

    Examples
    --------
    >>> import numpy as np, tkgk
    >>> A = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> np.allclose(tkgk.tprod(*tkgk.tqr(A)), A)
    True
    """
    slices = Slicewise(A, transform)
    Q, R = slices.map(lambda batch: tuple(np.linalg.qr(batch)))
    return slices.tensor(Q), slices.tensor(R, slices.exponents)


def tubal_rank(
    A: TensorLike | Operator,
    *,
    rtol: float | None = None,
    transform: TransformLike = default("fft"),
) -> int:
    """The number of singular tubes that are not zero: the largest rank of a transformed slice.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n), or a matrix.
    rtol : float, optional
        As for `tpinv`.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`.

    Returns
    -------
    int

    Examples
    --------
    >>> import numpy as np, tkgk
    >>> tkgk.tubal_rank(np.ones((4, 3, 2)))
    1
    """
    slices = Slicewise(A, transform, in_double=True)
    values = slices.singular_values()
    cutoff = cutoff_for(slices, values, rtol)
    return max(int((each > cutoff).sum(axis=1).max()) for each in values)


def tnorm(
    A: TensorLike | Operator,
    ord: Literal["fro", 2, "nuc"] = "fro",
    *,
    transform: TransformLike = default("fft"),
) -> float:
    """The Frobenius, spectral or nuclear norm.

    Parameters
    ----------
    A : array_like
        Of shape (m, l, n), or a matrix.
    ord : {"fro", 2, "nuc"}
        "fro" is the root of the sum of the squared entries. 2 is the largest singular value of any
        transformed slice, and so that of ``bcirc(A)``. "nuc" is the sum of them all, over the mean
        squared singular value of the transform: over n for the FFT, and 1 for the DCT.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`.

    Returns
    -------
    float

    Examples
    --------
    >>> import tkgk
    >>> [tkgk.tnorm([[[3.0, 4.0]]], ord) for ord in ("fro", 2, "nuc")]
    [5.0, 7.0, 4.0]
    """
    if not isinstance(ord, str | int | float | np.integer) or ord not in ("fro", 2, "nuc"):
        raise ValueError(f"ord must be 'fro', 2 or 'nuc', but is {ord!r}")
    if ord == "fro":
        tensor = as_tensor("A", read_dense(A, transform)[0])
        return norm_of(tensor) if peak_of("A", tensor, _core.Team(1)) else 0.0
    slices = Slicewise(A, transform, in_double=True)
    values = slices.singular_values()
    if ord == 2:
        return power_of_two(float(max(each.max() for each in values)), slices.exponents)
    total = sum(
        float(weights @ each.sum(axis=1))
        for weights, each in zip(slices.weights, values, strict=True)
    )
    return power_of_two(
        total / slices.transform.gain, slices.exponents - 2 * slices.transform.exponent
    )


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
    squares, v = np.linalg.eigh(a.conj().transpose(0, 2, 1) @ a)
    first = np.count_nonzero((squares <= threshold**2).all(axis=0))
    v, kept = v[:, :, first:], 1 - threshold / np.sqrt(squares[:, None, first:].clip(threshold**2))
    return a @ (v * kept) @ v.conj().transpose(0, 2, 1)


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
