"""The transform that an argument names, and those other than the FFT."""

import hashlib
import math
from typing import Any

import numpy as np

from ..._core import cached
from ..._support.arrays import as_numbers, in_precision, working_dtype
from ..._support.resources import require_room_for_scipy
from ..._support.scaling import exponent_of, scaled
from .fft import Fourier, fourier
from .transform import Transform

_ROUNDING = 30  # eps, times the root of its size: a matrix this near to a property has it


def transform_for(value: Any, shape: tuple[int, ...]) -> Transform:
    """For tubes of that shape. None stands for "fft"."""
    if isinstance(value, Transform):
        if value.shape != shape:
            raise ValueError(f"tubes of shape {shape} do not go with A's, of shape {value.shape}")
        return value
    if value is not None and not isinstance(value, str):
        return Matrix(shape, value)
    if value is None or value.lower() == "fft":
        return fourier(shape)
    if value.lower() == "dct":
        return Cosine(shape)
    if value.lower() == "identity":
        return Identity(shape)
    raise ValueError(f"transform must be 'fft', 'dct', 'identity' or a matrix, but is {value!r}")


def type_under(transform: Transform, dtype: np.dtype) -> np.dtype:
    """The number type of a tensor, which a complex matrix may make complex."""
    return dtype if transform.keeps_reals else np.result_type(working_dtype(dtype), np.complex64)


def require_fft(value: Any, what: str) -> None:
    is_named = isinstance(value, str) and value.lower() == "fft"
    if not (is_named or value is None or isinstance(value, Fourier)):
        raise ValueError(f"{what} is defined only for transform='fft'")


def require_unitary(transform: Transform, what: str) -> None:
    if not transform.is_unitary:
        raise ValueError(
            f"{what} needs a transform that is a multiple of a unitary matrix, since any other "
            "changes the norm; the algebra, such as tprod and tinv, takes any invertible one"
        )


class Identity(Transform):
    name = "identity"

    @property
    def is_entrywise(self) -> bool:
        return self.band is None


class Cosine(Transform):
    name = "dct"

    def forward(self, tubes: np.ndarray) -> np.ndarray:
        return self._along_each_axis(2, tubes)

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        return self._along_each_axis(3, spectrum)

    def _along_each_axis(self, kind: int, tubes: np.ndarray) -> np.ndarray:
        require_room_for_scipy()
        import scipy.fft

        for axis in self.axes:
            tubes = scipy.fft.dct(tubes, kind, axis=axis, norm="ortho", overwrite_x=True, workers=1)
        return tubes


class Matrix(Transform):
    """Any invertible matrix M: each tube t becomes M t, along each of its axes."""

    name = "a matrix"

    def __init__(self, shape: tuple[int, ...], value: object) -> None:
        super().__init__(shape)
        given = _checked(value, shape)
        size = len(given)
        rounding = _ROUNDING * math.sqrt(size) * float(np.finfo(working_dtype(given.dtype)).eps)
        given = given.astype(np.result_type(given, np.float64))
        power = int(exponent_of(np.abs(given).max()))
        self._matrix = matrix = scaled(given, power, given.dtype)
        values = np.linalg.svd(matrix, compute_uv=False)
        if not values[-1] > size * np.finfo(np.float64).eps * values[0]:
            raise ValueError("transform is a singular matrix, but must be invertible")

        gain, inverse = float(np.mean(values**2)), np.linalg.inv(matrix)
        self._backward = gain * inverse
        self.gain = gain ** len(shape)
        self.exponent = power * len(shape)
        self.is_unitary = bool(values[0] - values[-1] <= rounding * values[0])
        self._partners = np.arange(size)
        if matrix.dtype.kind == "c":  # real tubes stay real if the conjugate of each row is a row
            self._partners = np.abs(matrix.conj() @ inverse).argmax(axis=1)
            # The phases of a DFT matrix are rounded in proportion to its size.
            mismatch = np.abs(matrix[self._partners] - matrix.conj()).max(axis=1)
            self.keeps_reals = bool(
                (mismatch <= math.sqrt(size) * rounding * np.abs(matrix).max(axis=1)).all()
            )
        self.key = (*self.key, power, hashlib.sha256(matrix.tobytes()).digest())

    @property
    def is_identity(self) -> bool:
        return False

    @cached
    def partners(self) -> np.ndarray:
        places = np.ix_(*[self._partners] * len(self.shape))
        return np.arange(self.n).reshape(self.shape)[places].reshape(-1)

    def forward(self, tubes: np.ndarray) -> np.ndarray:
        return self._along_each_axis(self._matrix, tubes)

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        return self._along_each_axis(self._backward, spectrum)

    def _along_each_axis(self, matrix: np.ndarray, tubes: np.ndarray) -> np.ndarray:
        matrix = matrix.astype(in_precision(matrix.dtype, tubes.dtype), copy=False)
        with np.errstate(all="ignore"):
            for _ in self.shape:  # each turn moves the first axis of the tubes to the end
                tubes = np.tensordot(tubes, matrix, (-len(self.shape), 1))
        return tubes


def _checked(value: object, shape: tuple[int, ...]) -> np.ndarray:
    matrix = as_numbers("transform", value)
    if len(set(shape)) > 1:
        raise ValueError(
            f"transform is one matrix for every axis of the tubes, but they have shape {shape}"
        )
    if matrix.shape != (shape[0], shape[0]):
        raise ValueError(
            f"transform has shape {matrix.shape}, but the tubes need ({shape[0]}, {shape[0]})"
        )
    if not np.isfinite(matrix).all():
        raise ValueError("transform contains NaN or infinity; every entry must be finite")
    return matrix if matrix.imag.any() else matrix.real
