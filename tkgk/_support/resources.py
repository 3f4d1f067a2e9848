"""What this process may use: cores, an instruction set, memory and address space.

Under `ulimit -v`, BLAS needs room for its buffers, without which OpenBLAS spins or ends the
process. Their sizes here are those of the wheels on PyPI, with a margin.
"""

import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import _core

PROC = Path("/proc")
CGROUP = Path("/sys/fs/cgroup")
_SUPPORTED = _core.supported_kernels()
_ALWAYS_FITS = 1 << 24  # asking the system costs more than a small solve
_NO_LIMIT = 1 << 62  # the first version of control groups writes a number above this


_MIB = 1 << 20
_BLAS, _MODULES = 80 * _MIB, 32 * _MIB  # SciPy's library, and the compiled modules that call it
_BUFFER = 42 * _MIB  # that a thread has in each BLAS, with its stack
_HEAP = 64 * _MIB  # that the C library reserves for a new thread


def _words(path: Path) -> list[str]:
    try:
        with open(path, "rb", buffering=0) as stream:
            return stream.read().decode(errors="replace").split()
    except OSError:
        return []


def _numbers_in(path: Path) -> list[int]:
    """The numbers in a control file. One that says "max" or -1 sets no limit, and has none."""
    words = _words(path)
    return [int(word) for word in words] if all(word.isdigit() for word in words) else []


def _number_after(label: str, path: Path) -> int | None:
    words = _words(path)
    value = words[words.index(label) + 1] if label in words else ""
    return int(value) if value.isdigit() else None


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's control groups and their ancestors, for cgroup v1 and v2."""
    for line in _words(PROC / "self/cgroup"):
        _, _, rest = line.partition(":")
        controllers, _, name = rest.partition(":")
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (CGROUP / controllers / level for level in (group, *group.parents))


@functools.cache
def _cpu_quota() -> float:
    quota = math.inf
    for group in _control_groups("cpu"):
        share = _numbers_in(group / "cpu.max") or (
            _numbers_in(group / "cpu.cfs_quota_us") + _numbers_in(group / "cpu.cfs_period_us")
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


def _held(stat: Path) -> int:
    """What a control group cannot give back. Cached files give way, but those of a tmpfs do not."""
    is_version_2 = _number_after("anon", stat) is not None
    labels = ("anon", "shmem") if is_version_2 else ("total_rss", "total_shmem")
    return sum(_number_after(label, stat) or 0 for label in labels)


def free_address_space() -> float:
    """What `ulimit -v` leaves."""
    if sys.platform != "linux":
        return math.inf
    import resource

    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) == resource.RLIM_INFINITY:
        return math.inf
    return max(0, limit - 1024 * (_number_after("VmSize:", PROC / "self/status") or 0))


@functools.cache
def _memory_limits() -> list[Path]:
    """The files that hold them. Finding those takes longer than reading them."""
    names = "memory.max", "memory.limit_in_bytes"
    paths = (group / name for group in _control_groups("memory") for name in names)
    return list(filter(os.path.exists, paths))


def free_memory() -> float:
    free = math.inf
    if (kibibytes := _number_after("MemAvailable:", PROC / "meminfo")) is not None:
        free = 1024 * (kibibytes + (_number_after("SwapFree:", PROC / "meminfo") or 0))
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in _memory_limits():
        if (limit := min(_numbers_in(path), default=_NO_LIMIT)) < _NO_LIMIT:
            free = min(free, limit - _held(path.with_name("memory.stat")))
    return min(free, free_address_space())


def in_units(size: float) -> str:
    power = min(4, max(0, int(math.log2(max(size, 1)) // 10) - 1))
    return f"{size / 1024 ** (power + 1):,.1f} {'KMGTP'[power]}iB"


def may_not_fit(size: float) -> bool:
    """Whether a bound on the bytes needed is so large that an estimate is worth making."""
    return size > _ALWAYS_FITS


def fits_in_memory(size: float) -> bool:
    """Whether `size` more bytes fit."""
    return size <= _ALWAYS_FITS or size <= free_memory()


def require_memory(size: float, purpose: str, advice: str) -> None:
    """Raise MemoryError unless `size` more bytes fit."""
    if size > _ALWAYS_FITS and size > (free := free_memory()):
        raise MemoryError(
            f"{purpose} needs {in_units(size)} of memory, but {in_units(free)} is available; "
            f"{advice}"
        )


def bytes_in_arrays(root: object) -> int:
    """The memory of all arrays that an object reaches, by containers and by tkgk's own objects."""
    waiting, seen, size = [root], set(), 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray) and isinstance(item.base, np.ndarray):
            waiting.append(item.base)
        elif isinstance(item, np.ndarray):
            size += item.nbytes
        elif isinstance(item, tuple | list):
            waiting += item
        elif isinstance(item, dict):
            waiting += list(item.values())  # at once, since a solve may be adding to it
        elif type(item).__module__.startswith(("tkgk.", "scipy.sparse")):
            waiting.append(getattr(item, "__dict__", None))
    return size


def require_room_for_scipy() -> None:
    """Before it is imported. Its BLAS maps a buffer for each of its threads as it loads."""
    if "scipy.linalg" in sys.modules or free_address_space() == math.inf:
        return
    size = _MODULES
    if "scipy.special" not in sys.modules:  # which has loaded the BLAS too
        asked = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
        threads = int(asked) if asked.isdecimal() and int(asked) else os.cpu_count() or 1
        size += _BLAS + threads * _BUFFER
    _require(size, "loading SciPy")


def require_room_for_buffers() -> None:
    """Before the first call of numpy's BLAS and of SciPy's."""
    _require(2 * _BUFFER, "the first call of LAPACK")


def affordable_workers(wanted: int) -> int:
    """As many as can call BLAS at once."""
    if wanted == 1:
        return 1
    return int(min(wanted, 1 + free_address_space() / (_HEAP + 2 * _BUFFER)))


def _require(size: float, purpose: str) -> None:
    if size > (free := free_address_space()):
        raise MemoryError(
            f"{purpose} needs {in_units(size)} of address space, but the limit leaves "
            f"{in_units(free)}; raise ulimit -v, or set OPENBLAS_NUM_THREADS=1"
        )
