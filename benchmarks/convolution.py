"""Multichannel deconvolution and completion, on one core: python benchmarks/convolution.py [WORD]

Whole calls. Memory is the peak of what a call allocates, its answer included.
"""

import logging
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pylops
import scipy.fft
import scipy.signal
import skimage.data
from convolution_peers import batched_solve, shrink_by_svd, toeplitz_cholesky
from measure import in_turn, keep, ms, peak_bytes, report
from pylops.utils.seismicevents import hyperbolic2d
from pylops.utils.tapers import taper3d
from pylops.utils.wavelets import ricker
from threadpoolctl import threadpool_limits

import tkgk

SAMPLES, DT, SPACING, KEPT, DAMP = 400, 0.004, 10.0, 200, 3.0  # of the seismic survey
N = 2 * SAMPLES - 1
lstsq = partial(tkgk.lstsq, workers=1)


def error(x: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def race(name: str, ours: Callable[[], Any], peer: Callable[[], Any], rounds: int = 5) -> None:
    times = in_turn(ours, peer, rounds=rounds)
    keep(name, {"tkgk": times[0], "peer": times[1]})
    report(f"{name}: times faster", times[1] / times[0], ms(*times))


class Survey:
    """Three reflections, on the geometry of PyLops' tutorial, with 5% noise."""

    def __init__(self, sources: int, receivers: int, columns: int) -> None:
        times, x = np.arange(SAMPLES) * DT, (np.arange(receivers) - receivers // 2) * SPACING
        wavelet = ricker(times[:41], f0=20)[0]
        events = [0.2, 0.5, 0.7], [1200.0, 1500.0, 2000.0], [1.0, 0.6, 0.5]
        shots = (np.arange(sources) - sources // 2) * SPACING
        self.G = np.array([hyperbolic2d(x - at, times, *events, wavelet)[1] for at in shots])
        self.G *= taper3d(SAMPLES, [sources, receivers], (5, 5), tapertype="hanning")
        places = np.linspace(x[0], x[-1], columns) if columns > 1 else [0.0]
        model = [hyperbolic2d(x - at, times, 0.2, 1100.0, 1.0, wavelet)[0] for at in places]
        before, after = ([(0, 0), (0, 0), side] for side in ((SAMPLES - 1, 0), (0, SAMPLES - 1)))
        self.A = np.sqrt(N) * DT * SPACING * np.pad(self.G, before)  # PyLops' own factor
        self.d = tkgk.tprod(self.A, np.pad(np.stack(model, 1), after))[..., SAMPLES - 1 :].copy()
        self.d += 0.05 * self.d.std() * np.random.default_rng(0).standard_normal(self.d.shape)
        self.B = np.pad(self.d, before)

    def objective(self, x: np.ndarray) -> float:
        """At the frequencies that PyLops sees."""
        misfit = scipy.fft.rfft(tkgk.tprod(self.A, x) - self.B)[..., :KEPT]
        return 2 / N * np.linalg.norm(misfit) ** 2 + DAMP**2 * np.linalg.norm(x) ** 2

    def mdd(self, steps: int, is_causal: bool = False) -> np.ndarray:
        options = {"nfmax": KEPT, "causality_precond": is_causal, "damp": DAMP, "iter_lim": steps}
        x = pylops.waveeqprocessing.MDD(self.G, self.d.squeeze(), dt=DT, dr=SPACING, **options)
        return scipy.fft.ifftshift(x.reshape(self.A.shape[1], -1, N), axes=-1)


def seismic() -> None:
    survey = Survey(151, 101, 101)
    damps = np.where(np.arange(SAMPLES) < KEPT, DAMP, np.inf)
    ours = partial(lstsq, survey.A, survey.B, damp=damps, method="auto")
    found = []
    race(
        "seismic, against 10 steps of PyLops", ours, lambda: found.append(survey.mdd(10)), rounds=3
    )
    report("  the objective, over its", survey.objective(ours().x) / survey.objective(found[0]))
    peaks = peak_bytes(ours), peak_bytes(partial(survey.mdd, 1))
    report("  memory, over its", peaks[0] / peaks[1], f"{peaks[0] >> 20} MiB")


def causal() -> None:
    survey = Survey(101, 61, 1)
    peer = partial(survey.mdd, 50, is_causal=True)
    ours = partial(lstsq, survey.A, survey.B, damp=DAMP, support=np.arange(N) < SAMPLES)
    goal = survey.objective(peer())
    steps = ours(callback=lambda state: survey.objective(state.x) <= goal).epochs
    race(f"causal, {steps} steps against 50 of PyLops", partial(ours, maxiter=steps), peer)


def responses(rows: int, columns: int, taps: int) -> np.ndarray:
    decay = np.exp(-6 * np.arange(taps) / taps) * np.sqrt(12 / taps)
    return np.random.default_rng(1).standard_normal((rows, columns, taps)) * decay


def inverse_filters() -> None:
    for n in (131072, 131071, 1 << 20):
        A = np.pad(responses(2, 2, 4096), [(0, 0), (0, 0), (0, n - 4096)])
        B, hertz = np.roll(tkgk.tidentity(2, n), n // 2, -1), np.fft.rfftfreq(n, 1 / 48000)
        damps = np.where((hertz > 50) & (hertz < 16000), 0.03, 3.0)
        ours, peer = partial(lstsq, A, B, damp=damps), partial(batched_solve, A, B, damps)
        assert error(ours().x, peer()) < 1e-8
        race(f"inverse filters, n = {n}, against numpy", ours, peer)
        report("  memory, over A, B and x", peak_bytes(ours) / (3 * A.nbytes))


def short_filters() -> None:
    rng = np.random.default_rng(0)
    inputs = (np.eye(4) + 0.5) @ rng.standard_normal((4, 100_000))
    inputs = scipy.signal.lfilter([1], [1, -0.9], inputs)
    for taps in (256, 2048):
        outputs = scipy.signal.fftconvolve(inputs[:, None], responses(4, 2, taps), axes=-1).sum(0)
        outputs += 0.01 * outputs.std() * rng.standard_normal(outputs.shape)
        A, B = np.pad(inputs, [(0, 0), (0, taps - 1)])[None], outputs[None]
        ours = partial(lstsq, A, B, support=np.arange(B.shape[2]) < taps)
        peer = partial(toeplitz_cholesky, inputs, outputs, taps)
        assert error(ours().x[..., :taps], peer()) < 1e-6
        race(f"4 x 2 filters of {taps} taps, against Toeplitz Cholesky", ours, peer, rounds=3)


def completion() -> None:
    rng = np.random.default_rng(0)
    for shape in ((144, 176, 20), (4096, 40, 8), (50, 50, 20)):
        A = rng.standard_normal(shape)
        calls = (partial(f, A, 0.8 * tkgk.tnorm(A, 2)) for f in (tkgk.tshrink, shrink_by_svd))
        race(f"tshrink of {shape}, against numpy's SVD", *calls)
    picture = skimage.data.astronaut()[::4, ::4] / 255
    is_seen = rng.random(picture.shape) < 0.5

    def completed(shrink: Callable[[np.ndarray, float], np.ndarray]) -> np.ndarray:
        x, dual, threshold = np.zeros_like(picture), 0 * picture, tkgk.tnorm(picture * is_seen, 2)
        for _ in range(60):
            x = shrink(np.where(is_seen, picture + threshold * dual, x), threshold)
            dual += is_seen * (picture - x) / threshold
            threshold /= 1.15
        return x

    calls = [partial(completed, shrink) for shrink in (tkgk.tshrink, shrink_by_svd)]
    race("a completion loop", *calls, rounds=3)
    report("  its error, over numpy's", error(calls[0](), picture) / error(calls[1](), picture))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", tkgk.ConvergenceWarning)
    with threadpool_limits(1):
        for job in (seismic, causal, inverse_filters, short_filters, completion):
            if all(word in job.__name__ for word in sys.argv[1:]):
                job()
