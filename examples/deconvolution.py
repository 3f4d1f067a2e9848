"""Find the reflections behind a seismic survey: python examples/deconvolution.py [PICTURE]"""

import sys

import numpy as np

import tkgk

SOURCES, RECEIVERS, SAMPLES, DT = 40, 32, 128, 0.004
N = 2 * SAMPLES  # room for the tail, so that the circular convolution is the linear one


def arrivals(offsets: np.ndarray, start: float) -> np.ndarray:
    """A Ricker wavelet of 25 Hz along a hyperbola. The offsets are in seconds."""
    phase = (np.pi * 25 * (np.arange(N) * DT - np.hypot(start, offsets)[..., None])) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


sources, receivers = np.linspace(-0.2, 0.2, SOURCES), np.linspace(-0.15, 0.15, RECEIVERS)
A = arrivals(sources[:, None] - receivers, 0.08)  # the downgoing field
model = arrivals(receivers / 2, 0.12) - 0.6 * arrivals(receivers / 2, 0.3)
B = tkgk.tprod(A, model)  # the upgoing one
B += 0.05 * B.std() * np.random.default_rng(0).standard_normal(B.shape)

hertz = np.fft.rfftfreq(N, DT)
fits = {
    "ten steps": tkgk.lstsq(A, B, rtol=0, maxiter=10),
    "damped, below 70 Hz": tkgk.lstsq(A, B, damp=np.where(hertz < 70, 1.5, np.inf)),
    "damped, and causal": tkgk.lstsq(A, B, damp=1.5, support=np.arange(N) < SAMPLES),
}
pictures = {"the model": model}
for name, fit in fits.items():
    error = np.linalg.norm(fit.x - model) / np.linalg.norm(model)
    pictures[f"{name}: error {error:.2g}"] = fit.x
    print(f"{name}: error {error:.2g}")
assert error < 0.3

if sys.argv[1:]:
    from matplotlib.figure import Figure

    figure = Figure((10, 3), layout="constrained")
    for axis, (title, x) in zip(figure.subplots(1, 4), pictures.items(), strict=True):
        axis.imshow(x[:, : SAMPLES + 30].T, "gray", vmin=-1, vmax=1, aspect="auto")
        axis.set_title(title, size=10)
        axis.set_axis_off()
    figure.savefig(sys.argv[1], dpi=80)
