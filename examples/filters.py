"""Identify the filters from two loudspeakers to one place: python examples/filters.py [PICTURE]"""

import sys

import numpy as np

import tkgk

SAMPLES, TAPS = 4000, 200
N = SAMPLES + TAPS - 1  # the length of the linear convolution

rng = np.random.default_rng(0)
filters = rng.standard_normal((2, TAPS)) * np.exp(-np.arange(TAPS) / 40)
played = [[1, 0.8], [0.8, 1]] @ rng.standard_normal((2, SAMPLES))  # the channels are much alike
heard = sum(map(np.convolve, played, filters))
heard += 0.02 * heard.std() * rng.standard_normal(N)
is_recorded = np.arange(N) < SAMPLES  # the recording has stopped with the playing

A, B = np.pad(played, [(0, 0), (0, TAPS - 1)])[None], (heard * is_recorded)[None]
support = np.arange(N) < TAPS
fits = {
    "no support": tkgk.lstsq(A, B),
    "support": tkgk.lstsq(A, B, support=support),
    "and weights": tkgk.lstsq(A, B, support=support, weights=is_recorded[None]),
}
errors = {name: fit.x[:, :TAPS] - filters for name, fit in fits.items()}
for name, error in errors.items():
    print(f"{name}: error {np.linalg.norm(error) / np.linalg.norm(filters):.3f}")
assert np.linalg.norm(error) < 0.05 * np.linalg.norm(filters)

if sys.argv[1:]:
    from matplotlib.figure import Figure

    figure = Figure((10, 2.4), layout="constrained")
    for axis, (name, error) in zip(figure.subplots(1, 3, sharey=True), errors.items(), strict=True):
        axis.plot(filters[0], "silver", label="the first filter")
        axis.plot(error[0], label="the error in it")
        axis.set(title=name, xlabel="tap")
    axis.legend()
    figure.savefig(sys.argv[1], dpi=80)
