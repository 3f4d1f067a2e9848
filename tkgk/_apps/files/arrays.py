"""Arrays in files: which reader or writer a name calls for. Nothing is ever unpickled."""

import functools
import gzip
import math
import os
import re
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..._support.notices import require
from . import hdf5, octave
from .matlab import read_mat4, read_mat5, read_mat73, write_mat73
from .matrix_market import read_matrix_market, write_matrix_market
from .safety import FileError, check_room, cut_short, reading, writing
from .tables import TableReader, write_table
from .text import GZIP
from .variables import ARRAY, Variable, choose

_TABLES, _MATRIX_MARKET = (".csv", ".tsv", ".txt", ".dat"), (".mtx", ".mm")
_HDF5 = ".h5", ".hdf5"
SUFFIXES = (".npy", ".npz", ".mat", *_HDF5, *_MATRIX_MARKET, *_TABLES)
_BUILT_ON_HDF5 = ".nc", ".nc4", ".nxs", ".mdf"  # read, but not written: each has rules of its own
_READABLE = (*SUFFIXES, *_BUILT_ON_HDF5)
_VERSION_5_LIMIT = 2**31 - 1024  # MATLAB reads no larger variable from such a file
_MAT_HEADER_BYTES = 128
_GLANCE = 1024  # bytes that show the format of a file
_LONGEST_MATLAB_NAME = 63


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


@dataclass(frozen=True)
class Source:
    """A file, and the name of one array in it."""

    path: Path
    name: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Source":
        """Read `file` or `file:name`. A file that exists wins, so a path may hold colons."""
        file, colon, name = text.rpartition(":")
        if colon and _suffix(Path(file)) in _READABLE and not os.path.exists(text):
            return cls(Path(file), name or None)
        return cls(Path(text))

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)


def read_array(source: Source) -> Any:
    """A dense or sparse array, or a list of frontal slices."""
    return find_array(source, TableReader())[1]


def find_array(
    source: Source, tables: TableReader, may_be_vector: bool = False, may_have_gaps: bool = False
) -> tuple[Source, Any]:
    """The same, after its source with the name that it was found under."""
    path, name, suffix = source.path, source.name, _suffix(source.path)
    with reading(path, f"a {suffix} file"):
        if suffix not in _READABLE:
            raise FileError(path, f"the name must end in one of {', '.join(_READABLE)}")
        with path.open("rb") as stream:
            head = stream.read(_GLANCE)
        if head.startswith(GZIP):
            with gzip.open(path) as unzipped:
                head = unzipped.read(_GLANCE)

        if suffix in (".npy", ".npz"):
            name, array = read_numpy(path, name)
        elif suffix in _BUILT_ON_HDF5 and head.startswith((b"CDF\1", b"CDF\2")):
            name, array = choose(path, name, hdf5.read_classic_netcdf(path))
        elif suffix in (*_HDF5, *_BUILT_ON_HDF5):
            with hdf5.read_hdf5(path, name := name and name.lstrip("/")) as datasets:
                name, array = choose(path, name, datasets)
        elif suffix in _MATRIX_MARKET:
            name, array = None, read_matrix_market(path)
        elif octave.SIGNATURE.search(head.replace(b"\r\n", b"\n")):
            name, array = choose(path, name, octave.read_octave(path))
        elif suffix == ".mat" and (b"\0" in head or head.startswith(b"MATLAB")):
            name, array = _read_binary_mat(path, name, head)
        else:
            name, array = None, tables.read(path, may_be_vector, may_have_gaps)
    if source.name and name is None:
        raise FileError(path, f"it holds one array with no name, so leave out ':{source.name}'")
    return replace(source, name=name), array


def _read_binary_mat(path: Path, name: str | None, head: bytes) -> tuple[str, Any]:
    if head.startswith((b"Octave-1", hdf5.SIGNATURE)):
        raise FileError(path, "it is in Octave's own binary or HDF5 format; use save -v7")
    if b"\0" in head[:4]:
        return choose(path, name, read_mat4(path))
    if head.startswith(b"MATLAB") and len(head) < _MAT_HEADER_BYTES:
        raise cut_short(path, "it ends inside its header")
    version = head[_MAT_HEADER_BYTES - 4 : _MAT_HEADER_BYTES]
    if version in (b"\0\1IM", b"\1\0MI"):
        return choose(path, name, read_mat5(path))
    if version not in (b"\0\2IM", b"\2\0MI"):
        raise FileError(path, "it is not a MAT file")
    with read_mat73(path) as variables:
        return choose(path, name, variables)


def check_name(target: Source) -> None:
    """Refuse a name that the format of the output does not take for a variable."""
    name, is_mat = target.name, _suffix(target.path) == ".mat"
    pattern = rf"[A-Za-z][A-Za-z0-9_]{{,{_LONGEST_MATLAB_NAME - 1}}}" if is_mat else r"(?!\d)\w+"
    if _suffix(target.path) in _HDF5:
        pattern = r"/?\w+(/\w+)*"
    if name and not re.fullmatch(pattern, name):
        raise FileError(target.path, f"{name!r} is not a name for a variable")


def check_fits(target: Source, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse an output that cannot hold such an array."""
    suffix, size = _suffix(target.path), math.prod(shape)
    is_text = suffix in (*_MATRIX_MARKET, *_TABLES)
    if is_text and len(shape) > 2:
        kind = "Matrix Market" if suffix in _MATRIX_MARKET else "a table"
        raise FileError(target.path, f"{kind} holds no tensors; use .npy, .npz or .mat")
    if suffix in _HDF5 or (suffix == ".mat" and size * dtype.itemsize > _VERSION_5_LIMIT):
        require("h5py", "mat")
    check_room(target.path, size * dtype.itemsize * (3 if is_text else 1))  # text: for all digits


def write_array(target: Source, array: np.ndarray, decimal: str | None = None) -> None:
    """Write a dense array, under the name x unless the target has one."""
    name = target.name or "x"
    with writing(target.path) as draft:
        if draft.suffix == ".npy":
            np.save(draft, array)
        elif draft.suffix == ".npz":
            write_npz(draft, name, array)
        elif draft.suffix == ".mat" and array.nbytes <= _VERSION_5_LIMIT:
            scipy.io.savemat(str(draft), {name: array}, oned_as="column")
        elif draft.suffix == ".mat":
            write_mat73(draft, name, array)
        elif draft.suffix in _HDF5:
            hdf5.write_hdf5(draft, name, array)
        elif draft.suffix in _MATRIX_MARKET:
            write_matrix_market(draft, np.column_stack([array]))
        else:
            write_table(draft, np.column_stack([array]), decimal)


def read_numpy(path: Path, name: str | None) -> tuple[str | None, Any]:
    """An array, and its name if it has one."""
    with path.open("rb") as stream:
        start = stream.read(6)
    if not start.startswith((b"\x93NUMPY", b"PK")):
        raise FileError(path, "it is not a numpy file")
    if start.startswith(b"PK") and not zipfile.is_zipfile(path):
        raise cut_short(path, "the archive lacks the directory at its end")
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return None, loaded
    with loaded:
        if {"format", "shape", "data"} <= set(loaded.files) and name is None:
            return None, scipy.sparse.load_npz(path)
        arrays = {key: Variable(ARRAY, functools.partial(loaded.get, key)) for key in loaded.files}
        return choose(path, name, arrays)


def write_npz(path: Path, name: str, array: np.ndarray) -> None:
    """As `numpy.savez`, which would take some names for its own arguments."""
    with (
        zipfile.ZipFile(path, "w") as zipped,
        zipped.open(f"{name}.npy", "w", force_zip64=True) as stream,
    ):
        np.lib.format.write_array(stream, array, allow_pickle=False)
