"""A matrix that gives only its products, such as SciPy's LinearOperator."""

import math
from typing import Any

import numpy as np

from .._support.arrays import check_dtype, working_dtype
from .._support.rank import probe
from .._support.scaling import exponent_of
from .slices import Slices, Stack
from .transforms.fft import fourier


def is_matrix_free(value: Any) -> bool:
    return hasattr(value, "matvec") and not hasattr(value, "__array__")


class MatrixFree:
    """`size` is about the norm of a row, in units of 2**exponent."""

    def __init__(self, name: str, value: Any) -> None:
        from scipy.sparse.linalg import aslinearoperator

        self._name, self._operator = name, aslinearoperator(value)
        check_dtype(name, np.dtype(self._operator.dtype))
        self.dtype = working_dtype(np.dtype(self._operator.dtype))
        m, l = self.shape = tuple(map(int, self._operator.shape))
        if not (m and l):
            raise ValueError(f"{name} is empty: its shape is {self.shape}")
        try:
            image = np.abs(self.times(probe(m).astype(self.dtype)[:, None], is_adjoint=True))
        except NotImplementedError:
            raise TypeError(
                f"{name} is a LinearOperator without rmatvec, which LSQR needs"
            ) from None
        peak = float(image.max())
        self.require_finite(peak)
        self.exponent = exponent_of(peak)
        self.size = float(np.linalg.norm(np.ldexp(image, -self.exponent))) / math.sqrt(m)

    def require_finite(self, norm: float) -> None:
        if not math.isfinite(norm):
            raise ValueError(f"a product with {self._name} contains NaN or infinity")

    def times(self, x: np.ndarray, is_adjoint: bool = False) -> np.ndarray:
        """For a matrix x. The result may be the operator's own memory."""
        if x.dtype.kind == "c" and self.dtype.kind != "c":  # a real operator may drop a part
            real = self.times(x.real.copy(), is_adjoint).copy()
            return real + 1j * self.times(x.imag.copy(), is_adjoint)
        operator = self._operator
        if x.shape[1] == 1:
            out = (operator.rmatvec if is_adjoint else operator.matvec)(x[:, 0])[:, None]
        else:
            out = np.asarray((operator.rmatmat if is_adjoint else operator.matmat)(x))
        if out.dtype.kind == "c" and x.dtype.kind != "c":
            if out.imag.any():
                raise TypeError(f"{self._name} has dtype {self.dtype}, but gives complex products")
            return out.real
        return out

    def empty_slices(self) -> Slices:
        """They hold its shape, type and scale, so that it is weighted and stacked like any A."""
        m, l = self.shape
        stacks = (Stack(np.arange(1), np.zeros((1, 0), self.dtype)),)
        pattern = np.zeros(m + 1, np.int64), np.zeros(0, np.int32)
        scales = np.ones(1, complex), np.full(m, self.exponent, np.int64)
        return Slices((m, l, 1), fourier((1,)), self.dtype, stacks, *pattern, *scales)
