"""The cores that this process may use, and the instruction set that the core runs on."""

import functools
import math
import os

import numpy as np

from .. import _core
from . import linux

_SUPPORTED = _core.supported_kernels()


@functools.cache
def _cpu_quota() -> float:
    quota = math.inf
    for group in linux.control_groups("cpu"):
        share = linux.numbers_in(group / "cpu.max") or (
            linux.numbers_in(group / "cpu.cfs_quota_us")
            + linux.numbers_in(group / "cpu.cfs_period_us")
        )
        if len(share) == 2:
            quota = min(quota, math.ceil(share[0] / share[1]))
    return quota


def _asked_for() -> float:
    """The count in OMP_NUM_THREADS, by which schedulers and process pools share out cores."""
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(outermost) if outermost.isdecimal() and int(outermost) else math.inf


def usable_cores() -> int:
    """The cores that affinity, container quotas and OMP_NUM_THREADS leave to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(max(1, min(cores or 1, _cpu_quota(), _asked_for())))


_kernels = functools.cache(_core.Kernels)
_FOR_ANY_TILES = [name for name in _SUPPORTED if not _kernels(name, 8).is_for_wide_tiles]


def kernel_name(for_wide_tiles: bool = False) -> str:
    """The named kernel if it can serve, or else the fastest that does."""
    return _chosen(_core.named_kernel(), for_wide_tiles)


@functools.cache
def _chosen(name: str, for_wide_tiles: bool) -> str:
    if name and name not in _SUPPORTED:
        raise ValueError(f"TKGK_KERNEL is {name!r}, but this processor runs only {_SUPPORTED}")
    names = _SUPPORTED if for_wide_tiles else _FOR_ANY_TILES
    return name if name in names else names[0]


def kernels_for(dtype: np.dtype, for_wide_tiles: bool = False) -> _core.Kernels:
    """The chosen kernels, in the precision of `dtype`."""
    return _kernels(_chosen(_core.named_kernel(), for_wide_tiles), 4 if dtype.char in "fF" else 8)
