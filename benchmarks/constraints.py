"""Bounds and l1, in whole calls to the same error: python benchmarks/constraints.py [WORD]

With a path that ends in .png in place of a word, it draws the star field instead.
"""

import sys
from functools import partial

import constrained_peers as peers
import numpy as np
from measure import WORKERS, fewest
from race import Race
from threadpoolctl import ThreadpoolController

import tkgk

POSITIVE = (0, np.inf)
STAR_DAMP = 0.003


def norm_of(A: np.ndarray) -> float:
    slices = np.fft.rfft(A).transpose(2, 0, 1)
    return float(np.linalg.eigvalsh(slices @ slices.conj().transpose(0, 2, 1)).max() ** 0.5)


def sparse_signal(m: int, l: int, n: int, p: int, density: float) -> tuple[np.ndarray, np.ndarray]:
    """Its entries keep clear of zero: near it, the rivals take many thousands of steps."""
    rng = np.random.default_rng(0)
    A, X = rng.standard_normal((m, l, n)), rng.standard_normal((l, p, n))
    return A, (X + 0.1 * np.sign(X)) * (rng.random((l, p, n)) < density)


def recovery(name: str, shape: tuple[int, int, int, int], is_positive: bool) -> None:
    A, X = sparse_signal(*shape, 0.08 if is_positive else 0.05)
    X, l1 = (np.abs(X), 0.0) if is_positive else (X, 8.0)
    B = tkgk.tprod(A, X)
    solve = partial(tkgk.solve, A, B, l1=l1, bounds=POSITIVE if is_positive else None)
    race, problem = Race(solve(rtol=1e-12).x, 1e-10), (A, B, l1, is_positive)
    race.add_tkgk("tkgk", solve)
    race.add_iteration("Nesterov", partial(peers.dual_nesterov, *problem, norm_of(A)))
    race.add_iteration("L-BFGS-B", partial(peers.dual_lbfgsb, *problem))

    def steps_at(weight: float) -> int:
        return fewest(lambda k: k >= 512 or race.reaches(peers.admm(*problem, weight, k)))

    race.add_iteration(
        "tuned ADMM", partial(peers.admm, *problem, min((3, 10, 30, 100), key=steps_at))
    )
    race.run(name)


def star_field(side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The blur's matrix and tube, the stars, and their picture with noise of 1%."""
    rng = np.random.default_rng(0)
    matrix, tube = tkgk.problems.gaussian_blur_factors(side, side)
    matrix, tube = matrix / matrix.sum(axis=1).max(), tube / tube.sum()
    stars = rng.exponential(size=(side, side)) * (rng.random((side, side)) < 0.01)
    B = tkgk.Operator(matrix, tube=tube) @ stars
    return matrix, tube, stars, B + 0.01 * B.std() * rng.standard_normal(B.shape)


def least_squares(
    name: str, A: object, op: object, B: np.ndarray, norm: float, **options: object
) -> None:
    solve = partial(tkgk.lstsq, A, B, **options)
    race = Race(solve().x, 1e-8)
    problem = op, B, options.get("damp", 0), options.get("l1", 0), "bounds" in options
    race.add_tkgk("tkgk", solve)
    race.add_iteration("FISTA", partial(peers.fista, *problem, norm))
    race.add_iteration("L-BFGS-B", partial(peers.primal_lbfgsb, *problem))
    race.run(name)


def stars(name: str, side: int) -> None:
    matrix, tube, _, B = star_field(side)
    A, op = tkgk.Operator(matrix, tube=tube), peers.Blur(matrix, tube)
    least_squares(name, A, op, B, 1.0, damp=STAR_DAMP, bounds=POSITIVE)


def lasso(name: str, shape: tuple[int, int, int, int]) -> None:
    A, X = sparse_signal(*shape, 0.05)
    B = tkgk.tprod(A, X)
    B += 0.01 * B.std() * np.random.default_rng(1).standard_normal(B.shape)
    op = peers.Fourier(A)
    least_squares(name, tkgk.Operator(A), op, B, norm_of(A), l1=0.02 * np.abs(op.adjoint(B)).max())


def draw(path: str) -> None:
    from matplotlib.figure import Figure

    matrix, tube, truth, B = star_field(96)
    fit = partial(tkgk.lstsq, tkgk.Operator(matrix, tube=tube), B, damp=STAR_DAMP)
    restored = {"least squares": fit().x, "with x ≥ 0": fit(bounds=POSITIVE).x}
    figure = Figure((10, 2.9), layout="constrained")
    panels = {"the stars": truth, "blurred, with 1% noise (times 10)": 10 * B, **restored}
    for axis, (title, x) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
        axis.imshow(x, "inferno", vmin=-0.1, vmax=1)
        axis.set_title(f"{title}: error {error:.2f}" if title in restored else title, size=10)
        axis.set_axis_off()
    figure.savefig(path, dpi=90)


def main(words: list[str]) -> None:
    if words and words[0].endswith(".png"):
        draw(words[0])
        return
    small, large = (60, 200, 8, 1), (600, 2000, 8, 1)
    cases = {
        "sparse, 60 x 200 x 8": partial(recovery, shape=small, is_positive=False),
        "positive, 60 x 200 x 8": partial(recovery, shape=small, is_positive=True),
        "sparse, 600 x 2000 x 8": partial(recovery, shape=large, is_positive=False),
        "positive, 600 x 2000 x 8": partial(recovery, shape=large, is_positive=True),
        "stars, 128 x 128": partial(stars, side=128),
        "lasso, 60 x 200 x 8": partial(lasso, shape=small),
        "lasso, 600 x 2000 x 8": partial(lasso, shape=large),
    }
    for name, case in cases.items():
        if all(word in name for word in words):
            case(name)


if __name__ == "__main__":
    # SciPy has its own BLAS, whose threads only slow L-BFGS-B down and take cores from numpy's.
    pools = ThreadpoolController()
    own = [pool["filepath"] for pool in pools.info() if "scipy.libs" in pool["filepath"]]
    with pools.limit(limits=WORKERS), pools.select(filepath=own).limit(limits=1):
        main(sys.argv[1:])
