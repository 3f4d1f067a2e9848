"""Reconstruct a noisy scan in three ways: python examples/tomography.py [PICTURE]"""

import sys

import numpy as np

import tkgk

SIZE, VIEWS = 96, 60

y, x = (np.mgrid[:SIZE, :SIZE] - SIZE / 2) / SIZE
radius, spots = np.hypot(x, 0.8 * y), np.hypot(abs(x) - 0.12, y + x / 2) < 0.07
head = (radius < 0.36) - 0.6 * (radius < 0.32) + 0.3 * spots

A = tkgk.problems.parallel_beam(SIZE, VIEWS)
b = A @ head.ravel()
b += 0.02 * b.std() * np.random.default_rng(0).standard_normal(b.shape)

fits = {
    "an early stop": tkgk.lstsq(A, b, rtol=0, maxiter=12),
    'damp="auto"': tkgk.lstsq(A, b, damp="auto"),
    "x >= 0, ten sweeps": tkgk.lstsq(A, b, bounds=(0, np.inf), rtol=0, maxiter=10),
}
pictures = {"the head": head}
for name, fit in fits.items():
    error = np.linalg.norm(fit.x - head.ravel()) / np.linalg.norm(head)
    pictures[f"{name}: error {error:.2f}"] = fit.x.reshape(SIZE, SIZE)
    print(f"{name}: error {error:.3f}")
assert error < 0.13

if sys.argv[1:]:
    from matplotlib.figure import Figure

    figure = Figure((10, 2.8), layout="constrained")
    for axis, (title, picture) in zip(figure.subplots(1, 4), pictures.items(), strict=True):
        axis.imshow(picture, "gray", vmin=-0.1, vmax=1.1)
        axis.set_title(title, size=10)
        axis.set_axis_off()
    figure.savefig(sys.argv[1], dpi=80)
