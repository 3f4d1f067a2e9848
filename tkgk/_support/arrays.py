"""Checks on the arrays that users pass, and the number type that they call for."""

import functools
import math
import sys
from typing import Any

import numpy as np

from .notices import warn_caller
from .resources import require_memory


def is_sparse(value: Any) -> bool:
    """Whether this is a SciPy sparse array or matrix, without paying to import SciPy."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def is_sparse_slices(value: Any) -> bool:
    """Whether this is a list of frontal slices, which it is if any of them is sparse."""
    return isinstance(value, (list, tuple)) and any(map(is_sparse, value))


def shape_of(value: Any) -> tuple[int, ...]:
    """Of a dense or sparse array, or of the tensor that sparse slices stand for."""
    return (*np.shape(value[0]), len(value)) if is_sparse_slices(value) else np.shape(value)


def is_pydata_sparse(value: Any) -> bool:
    """Whether this is an array of the package `sparse`, which numpy may not make dense."""
    return isinstance(value, getattr(sys.modules.get("sparse"), "SparseArray", ()))


def unwrapped(value: Any) -> Any:
    """The array behind `__array__`, with any mask that it has, as a netCDF variable's does."""
    if is_pydata_sparse(value):
        return value
    if hasattr(value, "__dask_graph__") and hasattr(value, "__array__"):  # which drops the mask
        value = value.compute()
    return np.asanyarray(value) if hasattr(value, "__array__") else value


def _has_masked(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return any(_has_masked(item) for item in value if not isinstance(item, int | float))
    return np.ma.is_masked(unwrapped(value))


def check_dtype(name: str, dtype: np.dtype) -> None:
    """Refuse what is not numbers, and numbers that a double cannot hold."""
    if dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, but its dtype is {dtype}")
    if dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise TypeError(f"{name} has dtype {dtype}; convert it to float64 or complex128")


def _from_frame(name: str, frame: Any) -> np.ndarray:
    """The numbers in a pandas DataFrame or Series, whose columns may be boolean or nullable."""
    frame = (frame.to_frame() if frame.ndim == 1 else frame).infer_objects()
    dtypes = [
        getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)) for dtype in frame.dtypes
    ]
    for column, dtype, is_missing in zip(frame.columns, dtypes, frame.isna().any(), strict=True):
        if is_missing:
            raise ValueError(
                f"{name} has NaN or missing entries in column {column!r}; fill or drop them"
            )
        if not isinstance(dtype, np.dtype) or dtype.kind not in "biufc":
            raise TypeError(
                f"{name} must hold numbers, but its column {column!r} has dtype {dtype}"
            )
    return frame.to_numpy(np.result_type(*set(dtypes) or [float]))


def _as_dense(name: str, value: Any) -> np.ndarray:
    if type(value) is np.ndarray:
        return value
    if hasattr(value, "matvec") and not hasattr(value, "__array__"):
        raise TypeError(
            f"{name} is a LinearOperator, which gives only products, but its entries are needed "
            "here; pass an array or a sparse matrix. Only lstsq and solve take one, as A or reg"
        )
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series):
        return _from_frame(name, value).reshape(value.shape)
    if is_sparse(value) or is_sparse_slices(value) or is_pydata_sparse(value):
        size = 8 * math.prod(shape_of(value))
        require_memory(size, f"{name} as a dense array", "use fewer columns at a time")
    try:
        if is_sparse_slices(value):
            return np.stack([_as_dense(name, matrix) for matrix in value], axis=2)
        if is_sparse(value):
            return value.toarray()
        value = value.todense() if is_pydata_sparse(value) else unwrapped(value)
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    except RuntimeError as error:  # as from a list of pydata's sparse arrays
        raise TypeError(f"{name} cannot be made an array: {error}") from None
    if "numpy.ma" in sys.modules and _has_masked(value):
        raise ValueError(f"{name} has masked entries; fill them, or drop their rows")
    return array


def as_numbers(name: str, value: Any, may_be_empty: bool = False) -> np.ndarray:
    """A dense array of numbers: a view of `value` wherever one exists."""
    array = _as_dense(name, value)
    check_dtype(name, array.dtype)
    if array.size == 0 and not may_be_empty:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    return array


def as_operand(name: str, value: Any, may_be_empty: bool = False) -> np.ndarray:
    """The same for a factor of a t-product, where a list of matrices is easily misread."""
    array = as_numbers(name, value, may_be_empty)
    is_list = array.ndim >= 3 and isinstance(value, (list, tuple))
    if is_list and not is_sparse_slices(value) and hasattr(value[0], "shape"):
        warn_caller(
            f"{name} is a list of dense matrices, which are taken as its rows {name}[i], not as "
            f"frontal slices; pass numpy.dstack({name}) for slices, or numpy.array({name}) for rows"
        )
    return array


def as_tensor(name: str, value: Any) -> np.ndarray:
    """A dense array with three axes: its tubes are flat, and a matrix has one frontal slice."""
    array = as_operand(name, value)
    if array.ndim < 2:
        raise ValueError(f"{name} must have 2 or more axes, but its shape is {array.shape}")
    return array[:, :, None] if array.ndim == 2 else array.reshape(*array.shape[:2], -1)


@functools.cache
def working_dtype(*dtypes: np.dtype) -> np.dtype:
    """numpy's result type, in native byte order, raised to one that the core computes in."""
    dtype = np.result_type(*dtypes)
    return np.result_type(dtype, np.float32) if dtype.kind in "fc" else np.dtype(np.float64)


@functools.cache
def in_precision(dtype: np.dtype, precision: np.dtype) -> np.dtype:
    """Complex if `dtype` is, and with the digits of `precision`."""
    real = np.finfo(precision).dtype
    return np.result_type(real, "F") if dtype.kind == "c" else real
