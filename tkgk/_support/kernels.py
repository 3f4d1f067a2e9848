"""Which instruction set the core runs on."""

import functools
import os

import numpy as np

from .. import _core

_SUPPORTED = _core.supported_kernels()
_kernels = functools.cache(_core.Kernels)


def kernel_name() -> str:
    """The fastest kernel that this processor runs, or the one that TKGK_KERNEL names."""
    name = os.environ.get("TKGK_KERNEL", "").lower() or _SUPPORTED[0]
    if name not in _SUPPORTED:
        raise ValueError(f"TKGK_KERNEL is {name!r}, but this processor runs only {_SUPPORTED}")
    return name


def kernels_for(dtype: np.dtype) -> _core.Kernels:
    """The chosen kernels, in the precision of `dtype`."""
    return _kernels(kernel_name(), 4 if dtype.char in "fF" else 8)


def widest_tile() -> int:
    """In columns. Every kernel's tiles divide it."""
    return 4 * max(_kernels(name, 4).width for name in _SUPPORTED)
