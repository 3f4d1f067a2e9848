import ctypes
import os
import subprocess
import sys

import numpy as np
import pytest
from oracle import error, solution, system

import tkgk
from tkgk._engines.direct import dense, lapack

INTEGER, NUMBER = ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_double)


@ctypes.CFUNCTYPE(None, INTEGER, NUMBER, INTEGER, NUMBER, INTEGER)
def copy_with_wide_integers(count, x, x_step, y, y_step):
    for k in range(count[0]):
        y[k * y_step[0]] = x[k * x_step[0]]


def test_a_lapack_with_64_bit_integers_is_refused_or_done_without(monkeypatch):
    signature = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    new_capsule = signature(("PyCapsule_New", ctypes.pythonapi))
    capsule = new_capsule(ctypes.cast(copy_with_wide_integers, ctypes.c_void_p), None, None)
    monkeypatch.setitem(lapack._capsules(), "dcopy", capsule)
    monkeypatch.setattr(lapack, "_has_narrow_integers", lapack._has_narrow_integers.__wrapped__)
    monkeypatch.setattr(dense, "routines_of_the_core", lapack.routines_of_the_core.__wrapped__)
    A, B = system(90, 60)
    with pytest.raises(ValueError, match="64-bit integers"):
        tkgk.solve(A, B, method="direct")
    for function in (tkgk.solve, tkgk.lstsq):
        result = function(A, B, method="auto")
        assert result.method != "direct" and error(result.x, solution(A, B)) < 1e-6
    assert np.isfinite(tkgk.tsvd(A)[1]).all()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the process's size from /proc")
@pytest.mark.parametrize(
    ("spare", "endings"), [(60, "M"), (150, "M"), (190, "M"), (300, "Mc"), (900, "c")]
)
def test_a_tight_address_space_gives_a_memory_error(spare, endings, tmp_path):
    code = f"""
import resource, numpy as np, tkgk
A = np.random.default_rng(0).standard_normal((200, 100, 32))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + {spare} * 2**20,) * 2)
try:
    print(tkgk.lstsq(A, A[:, 0], method="direct", workers=2).status)
except MemoryError as error:
    print("MemoryError", error)
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", code]
    said = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, timeout=60)
    assert said[0] in endings and (said[0] == "c" or "ulimit -v" in said)
