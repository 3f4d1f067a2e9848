import math

import numpy as np
import pytest
from oracle import circulant, error, generator, random, solution, stacked, system

import tkgk

A, B = system(14, 12, 3, 2, rank=9)
ORDER, X0 = generator(1).permutation(14), random((12, 2, 3), 5)
X, T = solution(A, B, X0), np.eye(36)
for i in ORDER:
    T = T - np.linalg.pinv(circulant(A[[i]])) @ circulant(A[[i]]) @ T
RHO = np.linalg.norm(T @ np.linalg.pinv(circulant(A), 1e-10) @ circulant(A), 2) ** 2
RUN = {"strategy": ORDER, "x0": X0, "x_true": X, "rtol": 0, "maxiter": 8}


def test_contraction_factor_bounds_plain_kaczmarz():
    assert tkgk.analysis.contraction_factor(A, ORDER) == pytest.approx(RHO)
    rse = tkgk.solve(A, B, method="tk", **RUN).history.rse
    assert RHO < 1
    assert (rse[1:] <= RHO * rse[:-1]).all()


@pytest.mark.parametrize("tau", [1, 3, math.inf])
def test_accelerated_rate(tau):
    rates, states = tkgk.analysis.rates(A, B, 8, tau=tau, strategy=ORDER, x0=X0), []
    result = tkgk.solve(A, B, tau=tau, callback=states.append, **RUN)
    factors, rse = 1 - rates.beta * rates.zeta**2, result.history.rse
    assert np.allclose(rse[1:] / rse[:-1], factors)
    assert (factors <= RHO).all()
    errors = [stacked(X - x) for x in [X0, *(state.x for state in states[:-1])]]
    gamma = [np.vdot(e - T @ e, e) for e in errors]
    assert np.allclose(rates.gamma, gamma)
    assert np.allclose((result.history.rho + result.history.delta) / 2, gamma)
    for method in ("gram-tkgk", "tri-tkgk"):
        assert error(tkgk.solve(A, B, tau=tau, method=method, **RUN).x, result.x) < 1e-10


def test_arnoldi_and_krylov():
    U, H = tkgk.analysis.arnoldi(A, B, 8, order=ORDER, x0=X0)
    C = np.eye(36) - T
    basis = np.array([stacked(u).ravel() for u in U])
    unit = basis / np.linalg.norm(basis, axis=1)[:, None]
    assert np.allclose(unit @ unit.T, np.eye(9), atol=1e-12)
    assert not np.tril(H, -2).any()
    assert error(H.T @ basis, np.array([(C @ stacked(u)).ravel() for u in U[:-1]])) < 1e-10

    start = stacked(X - X0)
    krylov = np.array([(np.linalg.matrix_power(T, k) @ C @ start).ravel() for k in range(8)]).T
    nearest = krylov @ np.linalg.lstsq(krylov, start.ravel(), rcond=None)[0]
    assert error(stacked(tkgk.solve(A, B, tau=math.inf, **RUN).x - X0).ravel(), nearest) < 1e-8
