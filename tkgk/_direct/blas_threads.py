"""Keeps BLAS on the thread that calls it.

The engine shares out its work itself, so that `workers` is respected and changes no bit. Most BLAS
have one count for the process, so it is lowered while any direct solve runs, and then put back.
Accelerate, on macOS, has no such count, and keeps its own threads.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import scipy.linalg  # noqa: F401 (its BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController

from .. import _core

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
    """For OpenBLAS and MKL, threadpoolctl's setter would act in one thread only."""
    dynlib = library.dynlib

    def get_from_mkl() -> int:
        of_this_thread = dynlib.MKL_Set_Num_Threads_Local(0)  # which hides that of the process
        try:
            return dynlib.MKL_Get_Max_Threads()
        finally:
            dynlib.MKL_Set_Num_Threads_Local(of_this_thread)

    if library.internal_api == "mkl":
        return _Count(get_from_mkl, dynlib.MKL_Set_Num_Threads)
    setters = [getattr(dynlib, name) for name in _OPENBLAS_SETTERS if hasattr(dynlib, name)]
    return _Count(library.get_num_threads, setters[0] if setters else library.set_num_threads)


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
            if library.internal_api == "openblas" and library.threading_layer == "openmp":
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


_LIMITER = _Limiter(ThreadpoolController().select(user_api="blas").lib_controllers)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMITER.after_fork)


def single_threaded_blas() -> _core.Bracket:
    """For a `with` block."""
    return _core.Bracket(_LIMITER.hold, _LIMITER.release)
