"""Keeps BLAS on the thread that calls it.

The engine shares out its work itself, so that `workers` is respected and changes no bit. MKL, and
an OpenBLAS built on OpenMP, have a count for each thread. Other BLAS have one for the process, so
it is lowered while any direct solve runs, and then put back. Accelerate keeps its own threads.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .resources import require_room_for_buffers, require_room_for_scipy

_OPENBLAS_SETTERS = [
    f"{prefix}openblas_set_num_threads{suffix}"
    for prefix in ("", "scipy_")
    for suffix in ("", "64_", "_64")
]


class _Count(NamedTuple):
    """A library's number of threads."""

    get: Callable[[], int]
    set: Callable[[int], object]


_Saved = list[tuple[_Count, int]]


def _count_of_the_process(library: Any) -> _Count:
    """For OpenBLAS, threadpoolctl's setter would act in one thread only."""
    dynlib = library.dynlib
    setters = [getattr(dynlib, name) for name in _OPENBLAS_SETTERS if hasattr(dynlib, name)]
    return _Count(library.get_num_threads, setters[0] if setters else library.set_num_threads)


def _count_of_this_thread_in_mkl(dynlib: Any) -> _Count:
    """Zero means that the thread follows the count of the process."""

    def get() -> int:
        dynlib.MKL_Set_Num_Threads_Local(count := dynlib.MKL_Set_Num_Threads_Local(0))
        return count  # which only the setter tells

    return _Count(get, dynlib.MKL_Set_Num_Threads_Local)


def _saved(counts: list[_Count]) -> _Saved:
    return [(count, count.get()) for count in counts]


def _restore(saved: _Saved) -> None:
    for count, threads in saved:
        count.set(threads)


class _Limiter:
    """Ctrl-C may end either method at any line. So each saves before it changes, and can repeat."""

    def __init__(self, libraries: list[Any]) -> None:
        self._of_the_process: list[_Count] = []
        self._of_each_thread: list[_Count] = []
        for library in libraries:
            if library.internal_api == "mkl":
                self._of_each_thread.append(_count_of_this_thread_in_mkl(library.dynlib))
            elif library.internal_api == "openblas" and library.threading_layer == "openmp":
                self._of_each_thread.append(
                    _Count(library.get_num_threads, library.set_num_threads)
                )
            else:
                self._of_the_process.append(_count_of_the_process(library))
        self._lock = threading.Lock()
        self._holders: dict[object, _Saved] = {}  # with the counts of their own threads
        self._before: _Saved = []

    def hold(self, holder: object) -> None:
        with self._lock:
            self._holders[holder] = _saved(self._of_each_thread)
            self._before = self._before or _saved(self._of_the_process)
            for count in self._of_the_process + self._of_each_thread:
                count.set(1)

    def hold_for_good(self) -> None:
        """In a helper thread, which ends with the call."""
        for count in self._of_each_thread:
            count.set(1)

    def release(self, holder: object) -> None:
        with self._lock:
            _restore(self._holders.get(holder, []))
            self._holders.pop(holder, None)
            if not self._holders:
                _restore(self._before)
                self._before = []

    def after_fork(self) -> None:
        """The threads that were solving do not exist in a child."""
        self._lock, self._holders = threading.Lock(), {}
        self.release(None)


@functools.cache
def _limiter() -> _Limiter:
    """The first use of LAPACK. Each BLAS maps its buffer now, while there is known to be room."""
    require_room_for_scipy()
    import scipy.linalg.blas
    from threadpoolctl import ThreadpoolController

    limiter = _Limiter(ThreadpoolController().select(user_api="blas").lib_controllers)
    require_room_for_buffers()
    with _core.Bracket(limiter.hold, limiter.release):
        np.linalg.cholesky(np.eye(2))
        scipy.linalg.blas.dtrsm(1, np.eye(2), np.eye(2))
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=limiter.after_fork)
    return limiter


def single_threaded_blas(team: _core.Team | None = None) -> _core.Bracket:
    """For a `with` block, in this thread and in the team's helpers."""
    limiter = _limiter()
    if team is not None:
        team.prepare_helpers(limiter.hold_for_good)
    return _core.Bracket(limiter.hold, limiter.release)
