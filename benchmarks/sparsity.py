"""Small fits and sparse coding, against each field's tool: python benchmarks/sparsity.py [WORD]

Whole plain calls on one core, to the same objective.
"""

import sys
import warnings
from functools import partial

import numpy as np
import scipy.fft
import scipy.optimize
import sporco.fft
from measure import in_turn, ms, report
from skimage import data
from sklearn.linear_model import LassoLars
from sporco.admm.cbpdn import ConvBPDN
from sporco.signal import tikhonov_filter
from sporco.util import convdicts
from threadpoolctl import threadpool_limits

import tkgk

lstsq = partial(tkgk.lstsq, workers=1)


def decay_curves() -> None:
    times = np.linspace(0.01, 0.32, 32)[:, None]
    A = np.exp(-times / np.geomspace(0.01, 2, 60))
    noise = 1e-3 * np.random.default_rng(0).standard_normal((32, 50))
    B = 0.2 * np.exp(-times / 0.02) + 0.8 * np.exp(-times / 0.08) + noise

    def loop() -> list[float]:
        return [scipy.optimize.nnls(A, b)[1] for b in B.T]

    fit = partial(lstsq, A, B, bounds=(0, np.inf))
    assert np.allclose(np.linalg.norm(A @ fit().x - B, axis=0), loop())
    peer, plain, auto = in_turn(loop, fit, partial(fit, method="auto"))
    report("50 decay curves: times faster than nnls", peer / plain, ms(plain, peer))
    report('  with "auto"', peer / auto)


def lasso() -> None:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((256, 512))
    for noise in (0, 0.1):
        b = A[:, :25] @ rng.standard_normal(25) + noise * rng.standard_normal(256)
        for share in (0.3, 1e-2, 1e-4, 1e-10):
            l1 = share * 2 * np.abs(A.T @ b).max()
            lars = partial(LassoLars(l1 / 512, fit_intercept=False, max_iter=5000).fit, A, b)
            ours, theirs = (
                np.sum((A @ x - b) ** 2) + l1 * np.abs(x).sum()
                for x in (lstsq(A, b, l1=l1).x, lars().coef_)
            )
            assert ours < 1.000001 * theirs
            peer, plain = in_turn(lars, partial(lstsq, A, b, l1=l1), rounds=3)
            what = f"lasso, noise {noise}, {share} of the largest l1: times faster than LARS"
            report(what, peer / plain, ms(plain, peer))


def sparse_coding(side: int = 256, weight: float = 0.05) -> None:
    picture = tikhonov_filter(data.camera()[100:, 150:][:side, :side] / 255, 10, 16)[1].astype("f4")
    filters = convdicts()["G:12x12x36"].astype("f4")
    A = np.pad(filters.transpose(2, 0, 1), [(0, 0), (0, side - 12), (0, side - 12)])
    spectra, sporco.fft.pyfftw_threads = scipy.fft.rfft2(A), 1

    def objective(x: np.ndarray) -> float:
        misfit = scipy.fft.irfft2((spectra * scipy.fft.rfft2(x)).sum(axis=0)) - picture
        return float(np.sum(misfit**2, dtype=float) / 2 + weight * np.abs(x).sum(dtype=float))

    def peer() -> np.ndarray:
        options = ConvBPDN.Options({"MaxMainIter": 200, "RelStopTol": 5e-3, "FastSolve": True})
        return ConvBPDN(filters, picture, weight, options, dimK=0).solve().squeeze()

    goal = objective(np.moveaxis(peer(), -1, 0))
    fit = partial(lstsq, A[None], picture[None], l1=2 * weight)
    reached = fit(maxiter=500, callback=lambda state: objective(state.x) <= goal)
    assert reached.status == "stopped"
    theirs, ours = in_turn(peer, partial(fit, maxiter=reached.epochs), rounds=2)
    detail = f"{ms(ours, theirs)}; {reached.epochs} epochs"
    report("sparse coding: times faster than SPORCO", theirs / ours, detail)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for job in (decay_curves, lasso, sparse_coding):
            if all(word in job.__name__ for word in sys.argv[1:]):
                job()
