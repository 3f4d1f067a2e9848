"""HDF5 files through h5py, and netCDF's older format through SciPy. The axes are as in C."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..._support.notices import require
from ..._support.resources import require_memory
from .variables import ARRAY, Variable, Variables

SIGNATURE = b"\x89HDF"
_COMPLEX_FIELDS = ("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary")
# What netCDF writes where nothing else has been. For bytes, its conventions assume no such mark.
_NETCDF_FILLS = {"i2": 1 - 2**15, "i4": 1 - 2**31, "f4": 15 * 2.0**119, "f8": 15 * 2.0**119}


def numbers_in(dataset: Any) -> np.ndarray:
    """A complex number may be stored as a pair of fields."""
    require_memory(dataset.size * dataset.dtype.itemsize, dataset.name, "use a smaller array")
    array = np.asarray(dataset[()])
    if not array.dtype.names:
        return array
    real, imag = array.dtype.names
    return array[real] + 1j * array[imag]


def _decoded(
    array: np.ndarray, attributes: Mapping, fill: Any, is_missing: Any = False
) -> np.ndarray:
    """By netCDF's conventions: unpacked, and with NaN for what is missing or out of range."""
    stored = array.dtype
    if stored.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
        array = array.view(stored.str.replace("i", "u"))

    def as_stored(value: Any) -> np.ndarray:
        numbers = np.ravel(value)
        if numbers.dtype.kind in "SUO":
            numbers = numbers.astype(float)
        if stored.kind == "f" or (numbers.dtype.kind == "i" and array.dtype != stored):
            with np.errstate(over="ignore"):
                return numbers.astype(stored).view(array.dtype)
        return numbers

    for marks in (attributes.get("_FillValue", fill), attributes.get("missing_value")):
        if marks is not None:
            is_missing = is_missing | np.isin(array, as_stored(marks))
    values = array
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = np.ravel(attributes.get("scale_factor", 1))[0]
        offset = np.ravel(attributes.get("add_offset", 0))[0]
        values = array.astype(np.result_type(array, np.float32)) * scale + offset
    limits = attributes.get("valid_range", map(attributes.get, ("valid_min", "valid_max")))
    for limit, is_beyond in zip(limits, (np.less, np.greater), strict=True):
        if limit is not None:  # a limit that is no integer cannot be meant for packed integers
            is_unpacked = np.ravel(limit).dtype.kind == "f" and stored.kind in "iu"
            judged = values if is_unpacked else array
            is_missing = is_missing | is_beyond(judged, as_stored(limit)[0])
    return np.where(is_missing, np.nan, values) if np.any(is_missing) else values


def _is_unwritten(h5py: Any, dataset: Any) -> Any:
    """For a dataset whose fill value of zero marks nothing."""
    if dataset.is_virtual:
        with h5py.File(io.BytesIO(), "w") as scratch:
            covered = scratch.create_dataset("covered", dataset.shape, "u1")
            for place, file, name, _ in dataset.virtual_sources():
                if _has_source(h5py, Path(dataset.file.filename), file, name):
                    ones = np.ones(place.get_select_npoints(), "u1")
                    covered.id.write(h5py.h5s.create_simple(ones.shape), place, ones)
            return covered[()] == 0
    if dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED:
        return False
    if dataset.chunks is None:
        return not (dataset.id.get_storage_size() or dataset.external)
    is_unwritten = np.ones(dataset.shape, bool)

    def note(chunk: Any) -> None:
        ends = np.add(chunk.chunk_offset, dataset.chunks).astype(int)
        is_unwritten[tuple(map(slice, chunk.chunk_offset, ends))] = False

    dataset.id.chunk_iter(note)
    return is_unwritten


def _has_source(h5py: Any, holder: Path, file: str, name: str) -> bool:
    elsewhere = [holder.parent / file, holder.parent / Path(file).name, Path(file)]
    for path in [holder] if file == "." else elsewhere:
        with contextlib.suppress(OSError), h5py.File(path, "r") as source:
            return name in source
    return False


def _values(h5py: Any, dataset: Any) -> np.ndarray:
    array, fill = numbers_in(dataset), dataset.fillvalue
    is_a_mark = array.dtype.kind in "iuf" and array.itemsize > 1 and fill != 0
    return _decoded(array, dataset.attrs, fill if is_a_mark else None, _is_unwritten(h5py, dataset))


def _variable(h5py: Any, dataset: Any) -> Variable:
    fields = tuple(name.lower() for name in dataset.dtype.names or ())
    has_numbers = dataset.dtype.kind in "biufc" or fields in _COMPLEX_FIELDS
    if "not a netCDF variable" in str(dataset.attrs.get("NAME")):
        return Variable("dimension")
    kind = ARRAY if has_numbers and dataset.shape is not None else str(dataset.dtype)
    return Variable(kind, partial(_values, h5py, dataset))


def _broken(name: str) -> None:
    raise ValueError(f"the link {name!r} leads to a file or a dataset that is not there")


@contextlib.contextmanager
def read_hdf5(path: Path, wanted: str | None) -> Iterator[Variables]:
    """The datasets by their paths, which can be loaded within the block.

    Each has one path, but for the `wanted` one, which may go through any links.
    """
    h5py, variables = require("h5py", "mat"), {}

    def note(name: str, node: Any) -> None:
        if node is None:
            variables[name] = Variable(ARRAY, partial(_broken, name))
        elif isinstance(node, h5py.Dataset):
            variables[name] = _variable(h5py, node)
        elif isinstance(node, h5py.Group):
            for key in node:
                if isinstance(node.get(key, getlink=True), h5py.ExternalLink):
                    target, link = node.get(key), f"{name}/{key}".lstrip("/")
                    if isinstance(target, h5py.Group):
                        target.visititems(lambda inner, node, at=link: note(f"{at}/{inner}", node))
                    else:
                        note(link, target)

    with h5py.File(path, "r") as file:
        note("", file)
        file.visititems(note)
        if wanted and isinstance(file.get(wanted), h5py.Dataset):
            note(wanted, file[wanted])
        yield variables


def read_classic_netcdf(path: Path) -> Variables:
    def values(variable: Any) -> np.ndarray:
        fill = _NETCDF_FILLS.get(variable.data.dtype.str[1:])
        return _decoded(variable.data, variable._attributes, fill)

    with scipy.io.netcdf_file(path, mmap=False) as file:
        return {
            name: Variable("text" if each.typecode() == "c" else ARRAY, partial(values, each))
            for name, each in file.variables.items()
        }


def write_hdf5(path: Path, name: str, array: np.ndarray) -> None:
    with require("h5py", "mat").File(path, "w") as file:
        file[name] = array
