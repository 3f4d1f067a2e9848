"""The paper's method against three others, over ten trials. It writes comparing.png."""

import time

import matplotlib.pyplot as plt
import numpy as np

import tkgk

TRIALS, EPOCHS = 10, 30
Curve = tuple[np.ndarray, np.ndarray]  # the RSE and the seconds, at each epoch


def curve(op: tkgk.Operator, B: np.ndarray, X: np.ndarray, **options: object) -> Curve:
    history = tkgk.solve(op, B, x_true=X, rtol=0, maxiter=EPOCHS, **options).history
    return history.rse, history.time


def paper(op: tkgk.Operator, B: np.ndarray, X: np.ndarray, trial: int) -> Curve:
    return curve(op, B, X, method="gs-tkgk", strategy="rr", rng=trial)


def ma_molitor(op: tkgk.Operator, B: np.ndarray, X: np.ndarray, trial: int) -> Curve:
    return curve(op, B, X, method="tk", strategy="weighted", rng=trial)


def greedy(op: tkgk.Operator, B: np.ndarray, X: np.ndarray, trial: int) -> Curve:
    def worst_half_twice(state: tkgk.State) -> np.ndarray:
        misses = np.linalg.norm(B - op @ state.x, axis=(1, 2))
        return np.tile(np.argsort(-misses)[: len(B) // 2], 2)

    return curve(op, B, X, method="gs-tkgk", strategy=worst_half_twice)


def extended(op: tkgk.Operator, B: np.ndarray, X: np.ndarray, trial: int) -> Curve:
    """Sweeps over the columns take Z to the part of B that no x explains."""
    rng, (m, l, _), adjoint = np.random.default_rng(trial), op.shape, op.H
    x, Z, zero = np.zeros_like(X), B, np.zeros_like(X)
    errors, times = [1.0], [0.0]
    for _ in range(EPOCHS):
        began = time.perf_counter()
        Z = adjoint.sweep(Z, zero, rng.integers(l, size=l))
        x = op.sweep(x, B - Z, rng.integers(m, size=m))
        times.append(times[-1] + time.perf_counter() - began)
        errors.append(np.sum((x - X) ** 2) / np.sum(X**2))
    return np.array(errors), np.array(times)


problems = [
    tkgk.problems.synthetic(200, 120, 3, 20, rank=120, kappa=10, rng=k) for k in range(TRIALS)
]
figure, (by_epoch, by_time) = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="tight")
for method in (paper, ma_molitor, greedy, extended):
    curves = [method(tkgk.Operator(A), B, X, trial) for trial, (A, B, X) in enumerate(problems)]
    rse, seconds = np.median(curves, axis=0)
    by_epoch.semilogy(rse, label=method.__name__)
    by_time.semilogy(1e3 * seconds, rse)
    print(f"{method.__name__:12} RSE {rse[-1]:.1e} after {1e3 * seconds[-1]:.1f} ms")
by_epoch.set(xlabel="epochs", ylabel=f"RSE, the median of {TRIALS} trials")
by_time.set(xlabel="milliseconds")
by_epoch.legend()
figure.savefig("comparing.png")
