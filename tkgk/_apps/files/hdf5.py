"""HDF5 files, through h5py. A dataset has the axes that h5py gives it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.extras import require
from ..._support.memory import require_memory
from .variables import ARRAY, Variable, Variables

SIGNATURE = b"\x89HDF"
_FILL_MARKS = "_FillValue", "missing_value"  # as netCDF marks entries that were not measured


def numbers_in(dataset: Any) -> np.ndarray:
    """A complex number may be stored as a pair of fields."""
    require_memory(dataset.size * dataset.dtype.itemsize, dataset.name, "use a smaller array")
    array = np.asarray(dataset[()])
    if not array.dtype.names:
        return array
    real, imag = array.dtype.names
    return array[real] + 1j * array[imag]


def _is_numeric(dataset: Any) -> bool:
    names = "".join(name[0].lower() for name in dataset.dtype.names or ())
    return dataset.shape is not None and (dataset.dtype.kind in "biufc" or names == "ri")


def _values(dataset: Any) -> np.ndarray:
    """Under netCDF's conventions: NaN where an entry is missing, and packed numbers unpacked."""
    array, attributes = numbers_in(dataset), dataset.attrs
    is_missing = np.isin(array, [attributes[mark] for mark in _FILL_MARKS if mark in attributes])
    if "scale_factor" in attributes or "add_offset" in attributes:
        array = array * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return np.where(is_missing, np.nan, array) if is_missing.any() else array


@contextlib.contextmanager
def read_hdf5(path: Path) -> Iterator[Variables]:
    """The datasets by their paths, which can be loaded within the block."""
    h5py, variables = require("h5py", "mat"), {}

    def note(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            kind = ARRAY if _is_numeric(node) else str(node.dtype)
            variables[name] = Variable(kind, lambda: _values(node))

    with h5py.File(path, "r") as file:
        file.visititems(note)
        yield variables


def write_hdf5(path: Path, name: str, array: np.ndarray) -> None:
    with require("h5py", "mat").File(path, "w") as file:
        file[name] = array
