"""What the options of `lstsq` cost, on one core: python benchmarks/options.py [WORD]"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pylops
import scipy.fft
import scipy.signal
import scipy.sparse.linalg
import sigpy.mri
from measure import in_turn, ms, report
from threadpoolctl import threadpool_limits

import tkgk

STEPS = 30
lstsq = partial(tkgk.lstsq, workers=1)


def error(x: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def race(name: str, ours: Callable[[], Any], peer: Callable[[], Any]) -> None:
    times = in_turn(ours, peer, rounds=7)
    report(f"{name}: times faster", times[1] / times[0], ms(*times))


def operators() -> None:
    rng, bell = np.random.default_rng(0), scipy.signal.windows.gaussian(9, 2)
    kinds = {
        "a scan of 128 x 128": scipy.sparse.linalg.aslinearoperator(
            tkgk.problems.parallel_beam(128, 90)
        ),
        "PyLops' blur of 512 x 512": pylops.signalprocessing.Convolve2D(
            (512, 512), np.outer(bell, bell), offset=(4, 4)
        ),
        "PyLops' derivative of a million": pylops.FirstDerivative(10**6),
        "PyLops' derivative of 1000": pylops.FirstDerivative(1000),
    }
    for name, A in kinds.items():
        b = rng.standard_normal(A.shape[0])
        ours = partial(lstsq, A, b, maxiter=STEPS, rtol=0)
        peer = partial(scipy.sparse.linalg.lsqr, A, b, atol=0, btol=0, conlim=0, iter_lim=STEPS)
        assert error(ours().x, peer()[0]) < 1e-2
        race(f"{name}, against SciPy's lsqr", ours, peer)


def unrecorded_tail() -> None:
    rng = np.random.default_rng(0)
    for samples, taps, pole in ((2000, 50, 0), (100_000, 256, 0.9), (480_000, 1024, 0.99)):
        played = scipy.signal.lfilter([1], [1, -pole], rng.standard_normal((2, samples)))
        filters = rng.standard_normal((2, taps))
        A, B = np.pad(played, [(0, 0), (0, taps - 1)])[None], np.zeros((1, samples + taps - 1))
        B += scipy.signal.fftconvolve(played, filters, axes=1).sum(axis=0)
        places = np.arange(B.size)
        whole = partial(lstsq, A, B, support=places < taps)
        weighted = partial(whole, weights=(places < samples)[None])
        assert error(weighted().x[:, :taps], filters) < 1e-4
        times = in_turn(weighted, whole, rounds=7)
        what = f"{taps} taps from {samples} samples: the time with weights, over that without"
        report(what, times[0] / times[1], ms(*times))


def sense() -> None:
    """In k-space, the product with a coil's map is a convolution."""
    shape, rng = (180, 230), np.random.default_rng(0)
    maps = sigpy.mri.birdcage_maps((8, *shape)).astype(np.complex64)
    mask = np.broadcast_to(rng.random((shape[0], 1)) < 0.4, shape)
    k_space = mask * sigpy.fft(maps * sigpy.shepp_logan(shape, np.complex64), axes=(1, 2))

    def ours() -> np.ndarray:
        A = scipy.fft.fft2(scipy.fft.ifftshift(maps, (1, 2)), norm="forward")
        B = scipy.fft.ifftshift(k_space, (1, 2))
        weights = scipy.fft.ifftshift(mask)[None]
        x = lstsq(A[:, None], B, weights=weights, maxiter=STEPS, rtol=0).x[0]
        return scipy.fft.fftshift(scipy.fft.ifft2(x, norm="ortho"))

    def peer() -> np.ndarray:
        options = {"weights": mask.astype(np.float32), "max_iter": STEPS, "show_pbar": False}
        return sigpy.mri.app.SenseRecon(k_space, maps, **options).run()

    assert error(ours(), peer()) < 1e-2
    race("eight-coil SENSE, against SigPy", ours, peer)


if __name__ == "__main__":
    with threadpool_limits(1):
        for job in (operators, unrecorded_tail, sense):
            if all(word in job.__name__ for word in sys.argv[1:]):
                job()
