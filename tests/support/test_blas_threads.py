"""BLAS gets its threads back, whatever interrupts a solve or runs beside it."""

import contextlib
import itertools
import linecache
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from oracle import error, random
from threadpoolctl import ThreadpoolController

import tkgk
from tkgk import _core
from tkgk._support import blas_threads


def interrupter(at_event):
    """A tracer that raises where a signal could: at one of the calls and lines of the module."""
    events = itertools.count()

    def trace(frame, event, _):
        if frame.f_code.co_filename != blas_threads.__file__:
            return None
        is_lock_line = event == "line" and frame.f_lasti and "_lock" in line_of(frame)
        if event in ("call", "line") and not is_lock_line and next(events) == at_event:
            raise KeyboardInterrupt
        return trace

    return trace


def line_of(frame):
    """No signal is handled between the end of a `with` block and the release of its lock."""
    return linecache.getline(frame.f_code.co_filename, frame.f_lineno)


def test_ctrl_c_at_any_line_leaves_the_count_as_it_was():
    blas_threads.single_threaded_blas()  # its first use loads the libraries
    blas = ThreadpoolController().select(user_api="blas")
    if not blas.lib_controllers:
        pytest.skip("this BLAS, such as Accelerate, has no count of threads to set")
    with blas.limit(limits=2):
        before = [library.num_threads for library in blas.lib_controllers]
        for at_event in itertools.count():
            is_whole, other_tracer = False, sys.gettrace()
            with contextlib.suppress(KeyboardInterrupt):
                sys.settrace(interrupter(at_event))
                with blas_threads.single_threaded_blas():
                    assert all(library.num_threads == 1 for library in blas.lib_controllers)
                is_whole = True
            sys.settrace(other_tracer)
            assert [library.num_threads for library in blas.lib_controllers] == before
            if is_whole:
                break
    assert at_event > 10


class Mkl:
    """A count for the process, which one for the calling thread hides."""

    def __init__(self):
        self.threads, self.local = 8, threading.local()

    def MKL_Set_Num_Threads_Local(self, threads):
        before, self.local.threads = getattr(self.local, "threads", 0), threads
        return before

    def MKL_Get_Max_Threads(self):
        return getattr(self.local, "threads", 0) or self.threads


@pytest.mark.parametrize("of_this_thread", [0, 3])
def test_mkl_is_held_in_this_thread_and_in_its_helpers(of_this_thread, monkeypatch):
    """A count of the thread's own is what threadpoolctl leaves behind."""
    mkl, seen, meeting = Mkl(), {}, threading.Barrier(2)
    mkl.MKL_Set_Num_Threads_Local(of_this_thread)
    limiter = blas_threads._Limiter([SimpleNamespace(internal_api="mkl", dynlib=mkl)])
    monkeypatch.setattr(blas_threads, "_limiter", lambda: limiter)

    def job(_):
        seen[threading.get_ident()] = mkl.MKL_Get_Max_Threads()
        meeting.wait(10)

    with _core.Team(2) as team:
        team.map(job, 2)  # the helper starts before the hold
        with blas_threads.single_threaded_blas(team):
            team.map(job, 2)
    assert list(seen.values()) == [1, 1]
    assert (mkl.threads, mkl.local.threads) == (8, of_this_thread)


@pytest.mark.parametrize("shape", [(500, 500, 2), (300, 200, 12)])
def test_the_bits_depend_on_neither_the_workers_nor_an_earlier_limit(shape):
    A, B = random(shape), random((shape[0], 8, shape[2]), 1)
    first = tkgk.lstsq(A, B, method="direct", workers=1).x
    with ThreadpoolController().limit(limits=1):
        pass
    for workers in (1, 2, 2):
        assert np.array_equal(tkgk.lstsq(A, B, method="direct", workers=workers).x, first)


def test_nothing_but_speed_rests_on_holding_blas_to_one_thread(monkeypatch):
    """Accelerate, on macOS, cannot be held."""
    monkeypatch.setattr(blas_threads, "_limiter", lambda: blas_threads._Limiter([]))
    A, X = random((420, 400, 3)), random((400, 8, 3), 1)
    B = tkgk.tprod(A, X)
    one, three = (tkgk.lstsq(A, B, method="direct", workers=count).x for count in (1, 3))
    assert error(one, X) < 1e-9 and np.array_equal(one, three)
