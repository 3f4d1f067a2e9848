"""Room for BLAS under `ulimit -v`. Without its buffers, OpenBLAS spins or ends the process.

The sizes are those of the wheels on PyPI, with a margin.
"""

import math
import os
import sys

from .memory import free_address_space, in_units

_MIB = 1 << 20
_BLAS, _MODULES = 80 * _MIB, 32 * _MIB  # SciPy's library, and the compiled modules that call it
_BUFFER = 42 * _MIB  # that a thread has in each BLAS, with its stack
_HEAP = 64 * _MIB  # that the C library reserves for a new thread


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
