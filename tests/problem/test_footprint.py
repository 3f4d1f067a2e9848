"""The memory check, against mock control groups and a real limit on the address space."""

import re
import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.sparse
from oracle import random

import tkgk
from tkgk._support import resources

MIB = 1 << 20


@pytest.fixture
def limit(tmp_path, monkeypatch):
    find_limits = resources._memory_limits.__wrapped__

    def set_to(size, stat="anon 0", version=2):
        folder = tmp_path if version == 2 else tmp_path / "memory"
        for each in (tmp_path / "self", folder):
            each.mkdir(exist_ok=True)
        (tmp_path / "self/cgroup").write_text("0::/" if version == 2 else "4:memory:/")
        (folder / ("memory.max" if version == 2 else "memory.limit_in_bytes")).write_text(str(size))
        (folder / "memory.stat").write_text(stat)
        monkeypatch.setattr(resources, "PROC", tmp_path)
        monkeypatch.setattr(resources, "CGROUP", tmp_path)
        monkeypatch.setattr(resources, "_memory_limits", find_limits)

    return set_to


@pytest.mark.parametrize(
    ("version", "stat"),
    [(2, "anon {}\nfile {}\nshmem {}"), (1, "total_rss {}\ntotal_cache {}\ntotal_shmem {}")],
)
def test_cached_files_are_free_but_a_tmpfs_is_not(limit, version, stat):
    limit(1000 * MIB, stat.format(100 * MIB, 850 * MIB, 800 * MIB), version)
    assert resources.fits_in_memory(100 * MIB)
    assert not resources.fits_in_memory(101 * MIB)


def test_a_matrix_that_is_read_in_place_needs_no_room(limit):
    A = random((20000, 200))
    limit(A.nbytes // 4)
    assert tkgk.solve(A, A.sum(axis=1)).converged


def banded(size, n):
    matrix = scipy.sparse.diags([1.0, 4, 1], [-1, 0, 1], (size, size))
    return tkgk.Operator(matrix, tube=random(n))


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (tkgk.solve, {}),
        (tkgk.solve, {"split": True}),
        (tkgk.lstsq, {}),
        (tkgk.lstsq, {"damp": 1, "split": True}),
    ],
)
@pytest.mark.parametrize(
    "make",
    [
        lambda: (random((1000, 100, 32)), (48, 32)),
        lambda: (random((100, 1000, 32)), (16, 32)),
        lambda: (banded(10000, 64), (64,)),
    ],
    ids=["tall", "wide", "few columns"],
)
def test_the_estimate_is_within_a_quarter_of_the_peak(limit, make, function, options):
    A, shape = make()
    B, options = (
        tkgk.tprod(A, random((A.shape[1], *shape))),
        {"rtol": 0, "maxiter": 4, "workers": 1, **options},
    )
    tracemalloc.start()
    function(A, B, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    limit(int(0.75 * peak))
    with pytest.raises(MemoryError, match="needs") as caught:
        function(A, B, **options)
    stated = re.search(r"needs ([\d.]+) MiB", str(caught.value))
    assert 0.75 * peak - MIB < float(stated[1]) * MIB < 1.25 * peak
    limit(int(1.25 * peak))
    assert function(A, B, **options).epochs > 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_limit_on_the_address_space(tmp_path):
    code = """
import resource, numpy as np, pytest, tkgk

A, B = (np.random.default_rng(0).standard_normal((2000, k, 64)) for k in (100, 96))
options = dict(rtol=0, maxiter=1, workers=1)
tkgk.solve(A[:9], B[:9], **options)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (170 << 20), resource.RLIM_INFINITY))
with pytest.raises(MemoryError, match="this solve needs .* split=True"):
    tkgk.solve(A, B, **options)  # the transform of A would fit, and so would the vectors
assert tkgk.solve(A, B, split=True, **options).epochs == 1
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


def damped_band():
    size = 60_000
    A = scipy.sparse.diags(list(random((11, size))), range(11), (size, size + 10)).tocsr()
    return lambda: tkgk.lstsq(A, np.ones(size), damp=1, method="direct", workers=1)


@pytest.mark.parametrize(
    "make",
    [
        *(lambda f=f: partial(f, random((40, 40, 400))) for f in (tkgk.tsvd, tkgk.tpinv, tkgk.tqr)),
        lambda: partial(tkgk.tsvd, random((200, 10, 400))),
        damped_band,
    ],
)
def test_factorisations_ask_for_about_their_peak(limit, make):
    call = make()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    limit(int(0.7 * peak))
    with pytest.raises(MemoryError, match="needs"):
        call()
    limit(int(1.5 * peak))
    call()
