"""tprod against three lines of numpy: python benchmarks/products.py

Run it under `taskset -c 0` too, for one core.
"""

from functools import partial

import numpy as np
from measure import in_turn, ms, report

import tkgk


def by_numpy(A: np.ndarray, X: np.ndarray) -> np.ndarray:
    a, x = (np.fft.rfft(tensor).transpose(2, 0, 1) for tensor in (A, X))
    return np.fft.irfft((a @ x).transpose(1, 2, 0), A.shape[2])


def main() -> None:
    rng = np.random.default_rng(0)
    shapes = [(10, 5, 4, 3), (30, 30, 16, 30), (100, 100, 50, 100), (200, 200, 64, 200)]
    for m, l, n, p in [*shapes, (500, 500, 16, 1), (500, 500, 8, 500)]:
        A, X = rng.standard_normal((m, l, n)), rng.standard_normal((l, p, n))
        ours, theirs = in_turn(partial(tkgk.tprod, A, X), partial(by_numpy, A, X))
        report(f"{m} x {l} x {n}, p = {p}: times faster", theirs / ours, ms(ours, theirs))


if __name__ == "__main__":
    main()
