""".npy and .npz files. Nothing is ever unpickled."""

import functools
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .safety import FileError, cut_short
from .variables import ARRAY, Variable, choose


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
