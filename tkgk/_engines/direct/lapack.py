"""SciPy's BLAS and LAPACK by their addresses, since its own wrappers hold the GIL."""

import functools
from typing import Any

import numpy as np

from ... import _core
from ..._problem.step import Refused
from ..._support.resources import require_room_for_scipy

_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}
# In the order of the struct Routines in tkgk/_compiled/blas.pxi.
_OF_THE_CORE = "gemm gemv herk trsm trsv swap potrf getrf laswp geqrt gemqrt"


@functools.cache
def _capsules() -> dict[str, object]:
    """SciPy is loaded only now, since that takes longer than most solves."""
    require_room_for_scipy()
    from scipy.linalg import cython_blas, cython_lapack

    return {**vars(cython_blas)["__pyx_capi__"], **vars(cython_lapack)["__pyx_capi__"]}


@functools.cache
def _has_narrow_integers() -> bool:
    """A capsule need not tell. So copy a count of numbers that is 1, but negative in 64 bits."""
    count, step, copy = np.array([1, -1], np.int32), np.array([1, 0], np.int32), np.zeros(1)
    _core.call_routine(_capsules()["dcopy"], (count, np.ones(1), step, copy, step))
    return bool(copy[0])


def routine(name: str, dtype: np.dtype) -> object:
    """The capsule with its address."""
    if not _has_narrow_integers():
        raise Refused(
            "this SciPy's LAPACK takes 64-bit integers, which tkgk cannot call",
            "install a SciPy with 32-bit ones, as those on PyPI have, or name an iterative method",
        )
    name = "syrk" if name == "herk" and dtype.kind != "c" else name
    return _capsules()[_PREFIXES[dtype.char] + name]


@functools.cache
def routines_of_the_core(dtype: np.dtype) -> tuple[object, ...]:
    return tuple(routine(name, dtype) for name in _OF_THE_CORE.split())


def call(name: str, dtype: np.dtype, *arguments: Any) -> int:
    """Call a routine of LAPACK with letters, integers and arrays in Fortran's order.

    Returns its last argument, INFO.
    """
    info = np.zeros(1, np.intc)
    _core.call_routine(routine(name, dtype), (*arguments, info))
    return int(info[0])
