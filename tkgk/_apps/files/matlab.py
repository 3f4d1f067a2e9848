"""MAT files: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

import contextlib
import functools
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ..._support.notices import require
from .hdf5 import numbers_in
from .safety import cut_short
from .scipy_readers import loadmat
from .variables import ARRAY, CELL, STRUCT, Variable, Variables, as_class, is_row_or_column

_HEADER_BYTES, _TAG_BYTES = 128, 8
_COMPRESSED = 15  # the type of an element
_NAME_WITHIN = 4096  # bytes of a variable
_SPARSE, _OPAQUE = 5, 17
_NUMERIC = dict(
    enumerate(["f8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], _SPARSE)
)
_OTHERS = {1: CELL, 2: STRUCT, 4: "char", 16: "function_handle"}
_CLASSES = {
    "double": "f8",
    "single": "f4",
    "logical": "?",
    **{name: name for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")},
}
_HEADER = b"MATLAB 7.3 MAT-file, written by tkgk".ljust(124) + b"\x00\x02IM"


def _elements(data: bytes, order: str) -> Iterator[bytes]:
    at = 0
    while True:
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element shares its tag's eight bytes
            yield data[at + 4 : at + 4 + (kind >> 16)]
            size = 0
        else:
            yield data[at + _TAG_BYTES : at + _TAG_BYTES + size]
        at += _TAG_BYTES + size + -size % 8


def _directory(path: Path) -> Iterator[tuple[str, int]]:
    """The name and class of each variable. SciPy's `whosmat` fails at a string or a table."""
    end = path.stat().st_size
    with path.open("rb") as stream:
        order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while (start := stream.tell()) < end:
            kind, size = struct.unpack(
                f"{order}II", stream.read(_TAG_BYTES).ljust(_TAG_BYTES, b"\0")
            )
            if start + _TAG_BYTES + size > end:
                raise cut_short(path, "it ends inside a variable")
            head = stream.read(min(size, _NAME_WITHIN))
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head, _NAME_WITHIN)[_TAG_BYTES:]
            if head:
                parts = _elements(head, order)
                number = struct.unpack_from(f"{order}I", next(parts))[0] & 0xFF
                if number != _OPAQUE:
                    next(parts)  # its shape
                yield next(parts).decode("latin-1"), number
            stream.seek(start + _TAG_BYTES + size)


def _loaded(value: Any) -> Variable:
    """A value inside a struct or a cell. Its class is lost, so whole numbers count as doubles."""
    if scipy.sparse.issparse(value) or (type(value) is np.ndarray and value.dtype.kind in "biufc"):
        return Variable(ARRAY, lambda: value if value.dtype.kind in "fc" else value.astype(float))
    if type(value) is not np.ndarray:
        return Variable("object")
    if value.dtype.names and value.size == 1:
        return Variable(
            STRUCT, lambda: {key: _loaded(value[key].item()) for key in value.dtype.names}
        )
    if value.dtype.kind == "O" and is_row_or_column(value.shape):
        return Variable(CELL, lambda: [_loaded(item) for item in value.flat])
    return Variable({"O": CELL, "U": "char"}.get(value.dtype.kind, "struct array"))


def _variable(path: Path, name: str, number: int) -> Variable:
    def load() -> Any:
        return loadmat(str(path), variable_names=[name])[name]

    def contents() -> Any:
        variable = _loaded(load())
        return variable.load() if variable.kind == kind else {}

    if number in _NUMERIC:
        return Variable(ARRAY, lambda: as_class(load(), _NUMERIC[number]))
    kind = _OTHERS.get(number, "object")
    return Variable(kind, functools.cache(contents))


def read_mat5(path: Path) -> Variables:
    """A variable with no name is MATLAB's own store of objects."""
    return {name: _variable(path, name, number) for name, number in _directory(path) if name}


def read_mat4(path: Path) -> Variables:
    try:
        values = loadmat(str(path))
    except ValueError as error:
        if "Not enough bytes" in str(error):
            raise cut_short(path, "it ends inside a variable") from error
        raise
    return {name: _loaded(value) for name, value in values.items()}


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


def _node(node: Any) -> Variable:
    kind = node.attrs.get("MATLAB_class", "unknown")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind in _CLASSES:
        return Variable(ARRAY, lambda: _array(node, _CLASSES[kind]))
    if node.attrs.get("MATLAB_empty"):
        return Variable(f"empty {kind}")
    if kind == STRUCT:
        return Variable(STRUCT, lambda: _members(node))
    if kind == CELL and is_row_or_column(node.shape):
        return Variable(CELL, lambda: [_node(node.file[item]) for item in node[()].flat])
    return Variable(kind)


def _members(group: Any) -> Variables:
    return {name: _node(group[name]) for name in group if not name.startswith("#")}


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
