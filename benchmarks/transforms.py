"""Epochs under the DCT, and decompositions against mprod: python benchmarks/transforms.py"""

from functools import partial

import mprod
import numpy as np
from measure import WORKERS, epoch, in_turn, medians, ms, report
from mprod.decompositions import svdm, tqrm
from systems import random_system
from threadpoolctl import threadpool_limits

import tkgk


def epochs(m: int, l: int, n: int, p: int) -> None:
    A, _, X = random_system(m, l, n, p)
    systems = [(op := tkgk.Operator(A, transform=name), op @ X) for name in ("dct", "fft")]
    cosine, fourier = medians(*(epoch(tkgk.solve, *system) for system in systems), rounds=9)
    what = f"{m} x {l} x {n}, p = {p}: a DCT epoch, over an FFT epoch"
    report(what, cosine / fourier, ms(cosine, fourier))


def on_one_thread(function: partial) -> None:
    with threadpool_limits(1):
        function()


def decompositions(m: int, l: int, n: int) -> None:
    A, pair = np.random.default_rng(0).standard_normal((m, l, n)), mprod.generate_dct(n)
    for ours, theirs in ((tkgk.tsvd, svdm), (tkgk.tqr, tqrm)):
        peer = partial(theirs, A, *pair)
        time, *others = in_turn(
            partial(ours, A, transform="dct"), peer, partial(on_one_thread, peer)
        )
        what = f"{m} x {l} x {n}: {ours.__name__}, times faster than mprod"
        report(what, min(others) / time, ms(time, min(others)))


if __name__ == "__main__":
    with threadpool_limits(WORKERS):
        for shape in (400, 200, 12, 32), (2000, 500, 16, 64), (2000, 500, 16, 1):
            epochs(*shape)
        for sides in (20, 10, 8), (60, 40, 32), (200, 150, 32), (800, 500, 6):
            decompositions(*sides)
