"""The transform that an argument names, and the two that need no more than a name."""

from typing import Any

import numpy as np

from ..._support.arrays import working_dtype
from ..._support.memory import require_room_for_scipy
from .fft import Fourier, fourier
from .matrix import Matrix
from .transform import Transform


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
