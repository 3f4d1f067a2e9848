"""The prior "tv", against its definition with LAPACK's singular values."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from oracle import error, generator, random
from skimage import data

import tkgk
from tkgk._apps.imaging import variation

PICTURE = data.camera()[100:140, 200:240] / 255
PIXELS = generator(0).integers(8, 32, (40, 2))


def gradient(x):
    return np.stack([np.diff(x, axis=0, append=x[-1:]), np.roll(x, -1, axis=1) - x])


def cost(x):
    patches = sliding_window_view(gradient(x), (3, 3), axis=(1, 2)).reshape(2, -1, 9)
    slopes = np.linalg.svd(patches.transpose(1, 0, 2) / 3, compute_uv=False)
    return np.sum(2 * np.sqrt(0.015 * np.hypot(slopes, 0.005)))


def derivatives(x, step=1e-6):
    """Of the cost, at pixels well inside the picture."""
    found = []
    for pixel in PIXELS:
        move = np.zeros_like(x)
        move[tuple(pixel)] = step
        found.append((cost(x + move) - cost(x - move)) / (2 * step))
    return np.array(found)


def test_the_quadratic_touches_the_cost():
    down, mixed, along = variation.curvature(PICTURE, 0, 40)
    g = gradient(PICTURE)
    first, second = down * g[0] + mixed * g[1], mixed * g[0] + along * g[1]
    adjoint = np.roll(first, 1, axis=0) - first + np.roll(second, 1, axis=1) - second
    assert error(adjoint[*PIXELS.T], derivatives(PICTURE)) < 1e-6


def test_the_result_is_nearly_stationary():
    image, damp = PICTURE + 0.02 * random((40, 40)), 0.004
    image = (image - image.min()) / np.ptp(image)
    x = tkgk.deblur(image, [[1.0]], prior="tv", damp=damp)
    assert error(damp * derivatives(x), (image - x)[*PIXELS.T]) < 0.05


@pytest.mark.parametrize("rows", [1, 7, 39])
def test_strips_change_nothing(rows, monkeypatch):
    whole, parts = random((2, 40, 40)), random((2, 40, 40))
    pull = variation.shrink(whole, PICTURE, 0.06, 1.8)
    monkeypatch.setattr(variation, "_STRIP", 0)
    monkeypatch.setattr(variation, "_LEAST_ROWS", rows)
    assert error(variation.shrink(parts, PICTURE, 0.06, 1.8), pull) < 1e-14
    assert error(parts, whole) < 1e-14


def test_the_pull_is_the_gradients_adjoint():
    slopes, x = random((2, 40, 40)), random((40, 40), 1)
    pull = variation.shrink(slopes, PICTURE, 0, 0)
    assert np.vdot(pull, x) == pytest.approx(np.vdot(slopes, gradient(x)))
