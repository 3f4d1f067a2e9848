# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The compiled core: it runs the epochs on packed arrays, with the GIL released.

It trusts the Python layer for everything but the sizes of the buffers that it is given.
"""
cimport cython
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_F_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cpython.pythread cimport (
    NOWAIT_LOCK, WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_type_lock,
)
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, fabs, fmax, fmin, hypot, isfinite, isnan, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.stdlib cimport getenv
from libc.string cimport memcmp, memcpy, memmove, memset

from ._compiled.headers cimport (
    TKGK_GO_ON, TKGK_GROWTH, TKGK_KEEP, TKGK_MOST_AHEAD, TKGK_MOST_LANES, TKGK_PROBE, TKGK_RESTART,
    TKGK_FULL, TKGK_LOWER, TKGK_RESTING, TKGK_STALL, TKGK_TILE_VECTORS, TKGK_UPPER, tkgk_ahead,
    tkgk_band, tkgk_block, tkgk_estimate, tkgk_fetch_add, tkgk_gram,
    tkgk_gram_schmidt, tkgk_guard, tkgk_guard_acquit, tkgk_guard_blown_up, tkgk_guard_circling,
    tkgk_guard_judge, tkgk_guard_restart, tkgk_guard_start, tkgk_guard_thrown_off, tkgk_isa,
    tkgk_kernels, tkgk_pace, tkgk_pace_resume, tkgk_pace_start, tkgk_pace_too_slow, tkgk_prefetch,
    tkgk_prox, tkgk_row, tkgk_seconds, tkgk_slice, tkgk_sums, tkgk_supported, tkgk_tile, tkgk_tiny,
    tkgk_tridiagonal, tkgk_verdict, tkgk_yield,
)

import threading

import numpy as np

include "_compiled/kernels.pxi"
include "_compiled/team.pxi"
include "_compiled/bracket.pxi"
include "_compiled/cached.pxi"
include "_compiled/system.pxi"
include "_compiled/iterate.pxi"
include "_compiled/run.pxi"
include "_compiled/split.pxi"
include "_compiled/draws.pxi"
include "_compiled/normal.pxi"
include "_compiled/lsqr.pxi"
include "_compiled/guard.pxi"
include "_compiled/prox.pxi"
include "_compiled/bregman.pxi"
include "_compiled/bounded.pxi"
include "_compiled/active_set.pxi"
include "_compiled/band.pxi"
include "_compiled/turn.pxi"
include "_compiled/blas.pxi"
include "_compiled/shared.pxi"
include "_compiled/survey.pxi"
include "_compiled/factorise.pxi"
include "_compiled/piece.pxi"
include "_compiled/dense.pxi"
include "_compiled/dense_solve.pxi"
include "_compiled/triangles.pxi"
include "_compiled/matching.pxi"
include "_compiled/parts.pxi"
include "_compiled/equations.pxi"
include "_compiled/line_forms.pxi"
