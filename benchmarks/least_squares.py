"""Least squares and the symmetric sweep: python benchmarks/least_squares.py [well1850.mat]"""

import sys

import numpy as np
import scipy.io
from clips import video_system
from measure import fewest, in_turn, ms, report
from scipy.sparse.linalg import lsqr

import tkgk
from tkgk._apps.cli.demo import quality


def against_lsqr(path: str) -> None:
    """A sparse problem from a MAT file with the variables A and b, to an error of 1e-6."""
    data = scipy.io.loadmat(path)
    A, b = data["A"].tocsr(), data["b"].ravel()
    exact = np.linalg.lstsq(A.toarray(), b)[0]

    def reaches(x: np.ndarray) -> bool:
        return bool(np.linalg.norm(x - exact) <= 1e-6 * np.linalg.norm(exact))

    steps, rtol = fewest(lambda k: reaches(lsqr(A, b, atol=0, btol=0, iter_lim=k)[0])), 1e-6
    while not reaches((result := tkgk.lstsq(A, b, rtol=rtol)).x):
        rtol /= 2
    ours, peer = in_turn(
        lambda: tkgk.lstsq(A, b, rtol=rtol), lambda: lsqr(A, b, atol=0, btol=0, iter_lim=steps)
    )
    detail = f"{ms(ours, peer)}; {result.epochs} epochs at rtol {rtol:.1e}, {steps} iterations"
    report("sparse least squares: times faster than LSQR", peer / ours, detail)


def symmetric_sweep() -> None:
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((rows, 60)))[0] for rows in (120, 60))
    A = (U * np.geomspace(1, 1e-4, 60)) @ V.T
    b = A @ rng.standard_normal(60)
    forward, both = (tkgk.solve(A, b, symmetric=s, maxiter=10**6).epochs for s in (False, True))
    what = "condition 1e4: forward sweeps for each symmetric one"
    report(what, forward / (2 * both), f"{forward} against {2 * both}")


def noisy_video() -> None:
    A, B, X = video_system()
    noise = np.random.default_rng(0).standard_normal(B.shape)
    noise *= 0.01 * np.linalg.norm(B) / np.linalg.norm(noise)
    op, B = tkgk.Operator(A), B + noise
    result = tkgk.lstsq(op, B, noise_norm=np.linalg.norm(noise), split=True)
    chosen = quality(result.x, X)[0]
    best, damp = max(
        (quality(tkgk.lstsq(op, B, damp=damp, method="direct").x, X)[0], damp)
        for damp in result.damp * np.geomspace(0.25, 2, 13)
    )
    detail = f"{chosen:.2f} dB at damp {result.damp:.3f}, against {best:.2f} dB at {damp:.3f}"
    report("video with 1% noise: dB below the best damping", best - chosen, detail)


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        against_lsqr(argument)
    symmetric_sweep()
    noisy_video()
