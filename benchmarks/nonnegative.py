"""Pictures with x >= 0 from noisy data, on one core: python benchmarks/nonnegative.py [WORD]

Whole calls in single precision. Each side is told how many sweeps first reach the error.
The peers' own set-up is not timed. The C loop is built for this processor, with `cc`.
"""

import ctypes
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import astra
import numpy as np
from measure import in_turn, keep, ms, report
from threadpoolctl import threadpool_limits
from tomography import NOISE, SIZE, VIEWS, cgls, heads

import tkgk

MOST_SWEEPS = 30
PEER_SWEEPS = 10  # in particle imaging, where its error has settled by then
Peer = Callable[[np.ndarray], Iterator[np.ndarray]]  # from one column of B, x after each sweep


def with_noise(B: np.ndarray) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal(B.view(np.float32).shape, np.float32)
    return B + (NOISE * np.linalg.norm(B) / np.linalg.norm(noise) * noise).view(B.dtype)


def race(
    name: str, A: Any, X: np.ndarray, peer: Peer, margin: float | None = None, damp: float = 0.0
) -> None:
    """The peer takes each column alone, so its time on the middle one stands for each.

    The goal is `margin` times the peer's best error, or else its last.
    """
    B, middle = with_noise((A @ X).astype("F" if A.dtype.kind == "c" else "f")), X.shape[1] // 2
    b, truth = B[:, middle].copy(), X[:, middle]
    lstsq = partial(tkgk.lstsq, bounds=(0, np.inf), damp=damp, workers=1)

    def error(x: np.ndarray) -> float:
        return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))

    theirs = np.array([error(x) for x in islice(peer(b), PEER_SWEEPS)])
    ours = np.sqrt(lstsq(A, b, maxiter=MOST_SWEEPS, x_true=truth).history.rse[1:])
    goal = margin * theirs.min() if margin else theirs[-1]
    assert ours.min() <= goal
    sweeps, peer_sweeps = (1 + int(np.argmax(errors <= goal)) for errors in (ours, theirs))
    op = tkgk.Operator(A)
    one, array, prepared = in_turn(
        lambda: list(islice(peer(b), peer_sweeps)),
        *(partial(lstsq, each, B, maxiter=sweeps) for each in (A, op)),
        rounds=3,
    )
    each, detail = one * X.shape[1], f"{sweeps} and {peer_sweeps} sweeps to {goal:.3f}"
    report(f"{name}, p = {X.shape[1]}: times faster", each / array, f"{ms(array, each)}; {detail}")
    keep(f"{name}, p = {X.shape[1]}", {"tkgk": array, "peer": each})
    report("  with an Operator", each / prepared)
    report("  the best error, over the peer's", ours.min() / theirs.min(), f"{ours.min():.4f}")


def astra_scan(size: int, views: int) -> tuple[Any, Peer]:
    """ASTRA's own matrix, in double precision and with unsorted rows; and its SART."""
    volume, angles = astra.create_vol_geom(size, size), np.arange(views) * np.pi / views
    geometry = astra.create_proj_geom("parallel", 1.0, 2 * int(np.ceil(size / 2**0.5)), angles)
    projector = astra.create_projector("linear", geometry, volume)

    def sart(b: np.ndarray) -> Iterator[np.ndarray]:
        config = astra.astra_dict("SART")
        config["ProjectorId"] = projector
        config["ProjectionDataId"] = astra.data2d.create("-sino", geometry, b.reshape(views, -1))
        config["ReconstructionDataId"] = picture = astra.data2d.create("-vol", volume, 0)
        config["option"] = {"ProjectionOrder": "random", "MinConstraint": 0}
        algorithm = astra.algorithm.create(config)
        while True:
            astra.algorithm.run(algorithm, views)
            yield astra.data2d.get(picture).ravel()

    return astra.matrix.get(astra.projector.matrix(projector)), sart


def scan(slices: int) -> None:
    A, sart = astra_scan(SIZE, VIEWS)
    A = A.astype(np.float32)
    A.eliminate_zeros()
    A.sort_indices()
    race("a scan, against ASTRA's SART", A, heads(slices).clip(0), sart, margin=1.25)


def untouched() -> None:
    (A, sart), X = astra_scan(256, 30), heads(1, 256).clip(0)
    race("ASTRA's matrix untouched, against its SART", A, X, sart, margin=1.1)
    b = with_noise((A @ X[:, 0]).astype(np.float32))
    ours, theirs = in_turn(
        partial(tkgk.lstsq, A, b, rtol=0, maxiter=5, workers=1),
        lambda: list(islice(cgls(A, b.astype(A.dtype)), 5)),
    )
    report("  five early steps: times faster than CGLS", theirs / ours, ms(ours, theirs))


def particle_scanner(side: int = 19, rows: int = 3000) -> tuple[np.ndarray, np.ndarray]:
    """The strongest harmonics of Langevin particles under a Lissajous field, and the voxels."""
    places = np.mgrid[(slice(-1.1, 1.1, side * 1j),) * 3].reshape(3, -1).astype(np.float32)
    drive = np.sin(2 * np.pi / 4096 * np.outer([71, 79, 89], np.arange(4096))).astype(np.float32)
    harmonics, blocks = np.arange(222, 2048), []
    for block in np.array_split(places, side * 2, axis=1):
        field = 10 * (drive[:, None] - block[:, :, None])
        strength = np.linalg.norm(field, axis=0).clip(0.05)
        voltage = np.fft.rfft(field / strength * (1 / np.tanh(strength) - 1 / strength))
        blocks.append((voltage[..., harmonics] * harmonics).astype(np.complex64))
    S = np.concatenate(blocks, axis=1).transpose(0, 2, 1).reshape(-1, side**3)
    norms = np.linalg.norm(S, axis=1)
    kept = np.sort(np.argsort(norms)[-rows:])
    return S[kept] / norms[kept, None], places


def particles(frames: int) -> None:
    A, places = particle_scanner()
    turns = np.linspace(0, 2, frames)
    centres = 0.45 * np.array([np.cos(turns), np.sin(turns), 0 * turns])
    X = (np.linalg.norm(places[:, :, None] - centres[:, None], axis=0) < 0.3).astype(np.float32)
    (m, l), damp = A.shape, float(np.linalg.norm(A) / np.sqrt(A.shape[1]))
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("kaczmarz_loop.c")
        flags = "-O3", "-march=native", "-ffast-math", "-fPIC"
        subprocess.run(["cc", *flags, "-c", source, "-o", "loop.o"], cwd=folder, check=True)
        subprocess.run(["cc", "-shared", "loop.o", "-o", "loop.so"], cwd=folder, check=True)
        sweep = ctypes.CDLL(f"{folder}/loop.so").sweep
    array = np.ctypeslib.ndpointer(flags="C")
    sweep.argtypes = [*[ctypes.c_size_t] * 2, *[array] * 3, ctypes.c_float, *[array] * 4]
    prepared = A.real.copy(), A.imag.copy(), np.full(m, 1 / (1 + damp**2), np.float32)

    def kaczmarz(b: np.ndarray) -> Iterator[np.ndarray]:
        x, v = np.zeros(l, np.float32), np.zeros_like(b)
        while True:
            sweep(m, l, *prepared, damp, b, v, x, np.zeros_like(x))
            yield x.clip(0, out=x).copy()

    race("particle imaging, against a loop in C", A, X, kaczmarz, damp=damp)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tkgk.ConvergenceWarning)
    with threadpool_limits(1):
        for job in (scan, particles):
            for columns in (1, 64) if all(word in job.__name__ for word in sys.argv[1:]) else ():
                job(columns)
        if all(word in "untouched" for word in sys.argv[1:]):
            untouched()
