"""A tensor prepared once, for many products and solves."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._support.arguments import (
    TensorLike,
    TransformLike,
    check_relaxation,
    default,
    is_given,
    value_of,
)
from .._support.resources import bytes_in_arrays, usable_cores
from .._support.scaling import scale_into
from .coefficients import Coefficients
from .product import multiply, swept
from .reading import read_tensor, with_tube
from .tensor import Tensor
from .transforms.choice import require_unitary, transform_for
from .transforms.transform import spectrum_of
from .whole import WholeSystemNorms

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Operator:
    """A tensor, checked and transformed once for many solves.

    An operator does not change, and does not refer to the array that it was made from. It can be
    pickled, and shared by threads.

    Parameters
    ----------
    A : array_like, sparse matrix, list of sparse matrices, or Operator
        A tensor of shape (m, l, n), a matrix, or the n frontal slices.
    tube : array_like of shape (n,), optional
        Makes the separable tensor with the frontal slices ``tube[k] * A`` from the matrix `A`.
        The matrix is then stored once, and not once for each frequency.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tprod`. The operator carries it into every product and solve.

    Attributes
    ----------
    shape : tuple of int
        (m, l, n), or (m, l) for a matrix.
    dtype : numpy.dtype
        float32, float64, complex64 or complex128.

    Examples
    --------
    >>> import numpy as np, tkgk
    >>> op = tkgk.Operator(np.array([[2.0, 0.0], [1.0, 1.0]]), tube=[1.0, 0.5, 0.0])
    >>> op.shape
    (2, 2, 3)
    >>> X = np.ones((2, 4, 3))
    >>> np.allclose(tkgk.solve(op, op @ X).x, X)
    True
    """

    __array_ufunc__ = None  # so that `array @ operator` is refused, not broadcast

    def __init__(
        self,
        A: TensorLike | Operator,
        *,
        tube: ArrayLike | None = None,
        transform: TransformLike = default("fft"),
    ) -> None:
        self._coefficients: Coefficients
        if isinstance(A, Operator):
            if tube is not None:
                raise TypeError("tube goes with a matrix, but A is already an Operator")
            self._coefficients = coefficients_of("A", A, transform)
            return
        tensor = read_tensor("A", A)
        if tube is not None:
            tensor = with_tube(tensor, tube)
        self._coefficients = Coefficients.of("A", tensor, value_of(transform)).prepare()

    @property
    def shape(self) -> tuple[int, ...]:
        """(m, l, n), or (m, l) for a matrix."""
        return (*self._coefficients.shape[:2], *self._coefficients.tube_shape)

    @property
    def dtype(self) -> np.dtype:
        """The number type that the operator is stored in."""
        return self._coefficients.dtype

    @property
    def H(self) -> Operator:
        """The conjugate transpose under the t-product, as an operator."""
        return _operator_of(self._coefficients.adjoint())

    def __repr__(self) -> str:
        return f"<tkgk.Operator of shape {self.shape} and dtype {self.dtype}>"

    def __sizeof__(self) -> int:
        """With the factors and copies that solves have left. Dask weighs what it holds by this."""
        return super().__sizeof__() + bytes_in_arrays(self._coefficients)

    def __matmul__(self, X: ArrayLike) -> np.ndarray:
        """The t-product with X, which has shape (l, p, n), or (l, n) for p = 1."""
        return multiply(self._coefficients, "X", X)

    def sweep(
        self, X: ArrayLike, B: ArrayLike, rows: ArrayLike | None = None, *, relaxation: float = 1.0
    ) -> np.ndarray:
        """Project X on the equations ``A[i] * X = B[i]`` in turn, with no step or stopping rule.

        Parameters
        ----------
        X, B : array_like
            Shaped as x and B are in `solve`. Neither is changed.
        rows : array_like of shape (k,), optional
            They may repeat or be left out. The default is all of them, in order.
        relaxation : float
            Between 0 and 2: each projection goes that multiple of its way.

        Returns
        -------
        numpy.ndarray
            The new X.

        Examples
        --------
        >>> import tkgk
        >>> tkgk.Operator([[1.0, 0.0], [1.0, 1.0]]).sweep([0.0, 0.0], [1.0, 3.0])
        array([2., 1.])
        """
        return swept(self._coefficients, X, B, rows, check_relaxation("relaxation", relaxation))

    def aslinearoperator(self) -> LinearOperator:
        """The matrix ``bcirc(A)``, never formed, for the solvers of ``scipy.sparse.linalg``.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            Of shape (m * n, l * n). It takes ``unfold(X)`` to ``unfold(A * X)``, under any
            transform that the solvers take.
        """
        from scipy.sparse.linalg import LinearOperator

        require_unitary(self._coefficients.transform, "aslinearoperator")
        (m, l, n), tubes = self._coefficients.shape, self._coefficients.transform.shape

        def product(is_adjoint: bool, unfolded: np.ndarray) -> np.ndarray:
            rows = len(unfolded) // n
            folded = np.asarray(unfolded).reshape(n, rows, -1).transpose(1, 2, 0)
            out = (self.H if is_adjoint else self) @ folded.reshape(rows, -1, *tubes)
            out = out.reshape(*out.shape[:2], n)
            return out.transpose(2, 0, 1).reshape(-1, out.shape[1])

        forward, back = partial(product, False), partial(product, True)
        shape, dtype = (m * n, l * n), self.dtype
        return LinearOperator(shape, forward, back, matmat=forward, rmatmat=back, dtype=dtype)


def coefficients_of(
    name: str, value: TensorLike | Operator, transform: Any = None, sorts: bool = True
) -> Coefficients:
    """Read the argument `name`, in any form that A can have. An Operator has its own transform."""
    if not isinstance(value, Operator):
        return Coefficients.of(name, read_tensor(name, value, sorts), value_of(transform))
    own = value._coefficients.transform
    if is_given(transform) and transform_for(transform, own.shape) != own:
        raise ValueError(
            f"{name} is an Operator whose transform, {own.name}, is not the one in use; "
            "give transform to Operator when it is made"
        )
    return replace(value._coefficients, name=name)


def for_solves_in(operator: Operator, dtype: np.dtype) -> Operator:
    """The operator with just the transform that solves in this type use."""
    if np.finfo(dtype).bits == 32:
        return operator  # its entries serve to measure a doubtful x in double precision
    return _operator_of(operator._coefficients.only_in(dtype, usable_cores()))


def of_spectra(spectra: np.ndarray) -> Operator:
    """Under the identity. It may refer to the array."""
    return _operator_of(coefficients_of("A", spectra, "identity").only_in(spectra.dtype, 1))


def at_frequencies(operator: Operator, frequencies: np.ndarray, dtype: np.dtype) -> Tensor:
    """Those of all its n slices, for a solve in that precision under the identity."""
    slices = operator._coefficients.slices(dtype, _core.Team(1))
    if not np.isin(frequencies, kept := spectrum_of(slices.transform, slices.dtype).kept).all():
        slices, kept = slices.as_complex(), np.arange(slices.shape[2])
    (m, l, _), count = slices.shape, len(frequencies)
    entries = slices.entries_at(np.searchsorted(kept, frequencies)).T
    if "c" not in (dtype.kind, slices.dtype.kind):
        entries = entries.real
    tubes = np.empty((slices.stored, 1, count), "D" if entries.dtype.kind == "c" else "d")
    exponents = np.repeat(slices.exponents, np.diff(slices.pattern()[0]))
    scale_into(tubes[:, 0], entries, exponents[:, None])
    tubes = tubes if slices.is_sparse else tubes.reshape(m, l, count)
    return Tensor((m, l, count), (count,), tubes, slices.indptr, slices.indices)


def as_part_of(operator: Operator, whole: WholeSystemNorms) -> Operator:
    return _operator_of(replace(operator._coefficients, whole=whole))


def _operator_of(coefficients: Coefficients) -> Operator:
    operator = Operator.__new__(Operator)
    operator._coefficients = coefficients
    return operator
