"""MAT files of version 7.3, which are HDF5, through h5py."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ..._support.extras import require
from .hdf5 import numbers_in
from .variables import ARRAY, CELL, STRUCT, Variable, Variables, as_class, is_row_or_column

_CLASSES = {
    "double": "f8",
    "single": "f4",
    "logical": "?",
    **{name: name for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")},
}
_HEADER = b"MATLAB 7.3 MAT-file, written by tkgk".ljust(124) + b"\x00\x02IM"


def _array(node: Any, dtype: str) -> Any:
    if node.attrs.get("MATLAB_empty"):  # the data is then the shape
        return np.zeros(node[()].ravel().astype(np.int64), dtype)
    if "MATLAB_sparse" not in node.attrs:
        return as_class(numbers_in(node).T, dtype)
    indptr = node["jc"][()].astype(np.int64)
    stored = (numbers_in(node["data"]), node["ir"][()]) if indptr[-1] else (np.zeros(0),) * 2
    data, indices = (part[: indptr[-1]] for part in stored)
    shape = int(np.ravel(node.attrs["MATLAB_sparse"])[0]), len(indptr) - 1
    return scipy.sparse.csc_array((as_class(data, dtype), indices.astype(np.int64), indptr), shape)


def _variable(node: Any) -> Variable:
    kind = node.attrs.get("MATLAB_class", "unknown")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind in _CLASSES:
        return Variable(ARRAY, lambda: _array(node, _CLASSES[kind]))
    if node.attrs.get("MATLAB_empty"):
        return Variable(f"empty {kind}")
    if kind == STRUCT:
        return Variable(STRUCT, lambda: _members(node))
    if kind == CELL and is_row_or_column(node.shape):
        return Variable(CELL, lambda: [_variable(node.file[item]) for item in node[()].flat])
    return Variable(kind)


def _members(group: Any) -> Variables:
    return {name: _variable(group[name]) for name in group if not name.startswith("#")}


@contextlib.contextmanager
def read_mat73(path: Path) -> Iterator[Variables]:
    """The variables, which can be loaded within the block."""
    with require("h5py", "mat").File(path, "r") as file:
        yield _members(file)


def write_mat73(path: Path, name: str, array: np.ndarray) -> None:
    h5py, real = require("h5py", "mat"), array.real.dtype
    data = np.ascontiguousarray((array[:, None] if array.ndim == 1 else array).T)
    data = data.view([("real", real), ("imag", real)]) if array.dtype.kind == "c" else data
    with h5py.File(path, "w", userblock_size=512) as file:
        file[name] = data
        # MATLAB's string type. h5py's own is padded, and matio would read it a byte short.
        word = np.array(b"single" if real.itemsize == 4 else b"double")
        string = h5py.h5t.C_S1.copy()
        string.set_size(word.itemsize)
        scalar = h5py.h5s.create(h5py.h5s.SCALAR)
        h5py.h5a.create(file[name].id, b"MATLAB_class", string, scalar).write(word, string)
    with path.open("r+b") as stream:
        stream.write(_HEADER)
