"""Threads, signals, forks and global state."""

import copy
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracle import conditioned, graded, random, system

import tkgk
from tkgk._core import cached

A, B = system(150, 60, 5, 41)
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


@posix
@pytest.mark.parametrize("split", [False, True])
def test_another_thread_runs_during_a_solve_and_can_interrupt_it(split):
    M, sent = graded(np.geomspace(1, 1e-6, 200), 400), []

    def interrupt():
        sent.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, interrupt)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            tkgk.solve(M, M @ random((200, 64)), method="tk", split=split, maxiter=10**5, workers=2)
    finally:  # or a solve that ends early would have the signal stop pytest
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.monotonic() - sent[0] < 1
    assert not [thread for thread in threading.enumerate() if thread.name == "tkgk"]


def test_a_callback_error_leaves_no_thread():
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        tkgk.solve(A, B, workers=3, progress=True, callback=lambda state: 1 / 0)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("options", [{}, {"split": True}, {"method": "direct"}])
@pytest.mark.parametrize("allowed", [0, 1])
def test_a_thread_that_cannot_start_is_done_without(allowed, options, monkeypatch):
    A, B = system(200, 120, 8, 64)
    x, start, tries = tkgk.solve(A, B, **options).x, threading.Thread.start, []

    def scarce(thread):
        tries.append(thread)
        if len(tries) > allowed:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", scarce)
    assert np.array_equal(tkgk.solve(A, B, workers=4, **options).x, x)
    assert len(tries) == allowed + 1


def test_a_state_may_go_to_another_thread():
    A, B = system(60, 40, 16, 200)
    options, kept, futures = {"rtol": 0, "maxiter": 20}, [], []
    tkgk.solve(A, B, callback=lambda state: kept.append(copy.deepcopy(state)), **options)
    with ThreadPoolExecutor(2) as pool:

        def hand_over(state):
            futures.extend(pool.submit(getattr, state, "x") for _ in range(2))
            time.sleep(1e-4)

        tkgk.solve(A, B, callback=hand_over, **options)
    assert len(futures) == 40
    assert all(np.array_equal(f.result(), kept[k // 2].x) for k, f in enumerate(futures))


def test_threads_share_an_operator():
    op = tkgk.Operator(A)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: tkgk.lstsq(op, B, workers=2).x, range(8)))
    assert all(np.array_equal(x, tkgk.lstsq(A, B).x) for x in results)


@posix
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_fork_after_a_threaded_solve():
    x = tkgk.solve(A, B, workers=2).x
    if not (child := os.fork()):
        signal.alarm(30)
        os._exit(int(not np.array_equal(tkgk.solve(A, B, workers=2).x, x)))
    assert os.waitpid(child, 0)[1] == 0


@posix
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_fork_while_another_thread_plans(monkeypatch):
    pyfftw = pytest.importorskip("pyfftw")

    plan, planning = pyfftw.FFTW, threading.Event()

    def slow_plan(*arguments, **options):
        with pyfftw_lock:
            planning.set()
            time.sleep(0.2)
            return plan(*arguments, **options)

    pyfftw_lock = threading.Lock()  # stands in for the one that pyFFTW holds while it plans
    monkeypatch.setattr(pyfftw, "FFTW", slow_plan)
    thread = threading.Thread(target=tkgk.Operator, args=(random((30, 9, 210)),))
    thread.start()
    assert planning.wait(10)
    if not (child := os.fork()):
        signal.alarm(10)
        os._exit(int(tkgk.Operator(random((30, 9, 220))).shape != (30, 9, 220)))
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


@posix
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_fork_while_another_thread_computes_an_attribute():
    class Slow:
        def __init__(self, seconds):
            self.seconds = seconds

        @cached
        def value(self):
            computing.set()
            time.sleep(self.seconds)
            return 7

    computing = threading.Event()
    thread = threading.Thread(target=lambda: Slow(0.3).value)
    thread.start()
    assert computing.wait(10)
    if not (child := os.fork()):
        signal.alarm(10)
        os._exit(int(Slow(0).value != 7))
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


def test_global_state_is_left_alone(tmp_path):
    pytest.importorskip("pyfftw")
    """In a new process, since a setting that an earlier solve had changed would look unchanged."""
    code = """
import numpy as np, pyfftw, scipy.linalg, tkgk
from threadpoolctl import threadpool_info

def state():
    blas = [pool["num_threads"] for pool in threadpool_info()]
    fftw = pyfftw.config.NUM_THREADS, pyfftw.config.PLANNER_EFFORT
    return blas, str(np.random.get_state()), fftw, pyfftw.interfaces.cache.is_enabled(), np.geterr()

before = state()
A, B, _ = tkgk.problems.synthetic(150, 60, 5, 41)
tkgk.solve(A, B, strategy="rr")
tkgk.solve(A, B, method="direct", workers=1)
assert state() == before
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


def test_import_loads_nothing_but_numpy(tmp_path):
    code = "import sys, tkgk; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).split()
    assert "tkgk" in loaded
    assert not {"scipy", "pyfftw", "dask", "tqdm", "skimage", "av", "h5py", "PIL"} & set(loaded)
    assert not {"tkgk._apps", "tkgk.distributed"} & set(loaded)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs the C library's usleep")
def test_epochs_go_on_while_another_thread_holds_the_gil():
    A, holds = conditioned(800, 800, 1e6, 0), []

    def solve():
        began = time.perf_counter()
        result = tkgk.solve(A, A.sum(axis=1), method="tk", rtol=0, maxiter=3000, workers=1)
        return began + result.history.time

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(solve)
        while not future.done():
            time.sleep(0.02)
            start = time.perf_counter()
            ctypes.PyDLL(None).usleep(30000)  # a PyDLL keeps the GIL
            holds.append((start + 0.01, start + 0.02))
    ends = future.result()
    assert max(np.count_nonzero((start < ends) & (ends < end)) for start, end in holds) > 2


def test_a_small_solve_loads_no_library_for_its_transform(tmp_path):
    solve = "tkgk.solve(*tkgk.problems.synthetic(40, 20, 4, 2)[:2])"
    code = f"import sys, tkgk; {solve}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).split()
    assert "numpy.fft" in loaded and not {"scipy", "pyfftw"} & set(loaded)
