"""Which instruction set the core runs on."""

import functools
import os

import numpy as np

from .. import _core

_SUPPORTED = _core.supported_kernels()
_kernels = functools.cache(_core.Kernels)
_FOR_ANY_TILES = [name for name in _SUPPORTED if not _kernels(name, 8).is_for_wide_tiles]


def named_kernel() -> str:
    """The one that TKGK_KERNEL names, if any."""
    name = os.environ.get("TKGK_KERNEL", "").lower()
    if name and name not in _SUPPORTED:
        raise ValueError(f"TKGK_KERNEL is {name!r}, but this processor runs only {_SUPPORTED}")
    return name


def kernel_name(for_wide_tiles: bool = False) -> str:
    """The named kernel if it can serve, or else the fastest that does."""
    names, name = _SUPPORTED if for_wide_tiles else _FOR_ANY_TILES, named_kernel()
    return name if name in names else names[0]


def kernels_for(dtype: np.dtype, for_wide_tiles: bool = False) -> _core.Kernels:
    """The chosen kernels, in the precision of `dtype`."""
    return _kernels(kernel_name(for_wide_tiles), 4 if dtype.char in "fF" else 8)
