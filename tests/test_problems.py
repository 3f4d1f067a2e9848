"""The paper's test problems, and the scan."""

import numpy as np
import pytest
from oracle import circulant, error, shifted, stacked

import tkgk


def test_paper_problems():
    A, B, X = tkgk.problems.synthetic(9, 8, 2, 3, rank=3, kappa=5, rng=shifted(1))
    values = np.linalg.svd(A[:, :, 1], compute_uv=False)
    assert 1 <= values[2] <= values[0] <= 5
    assert values[3] < 1e-13
    assert error(stacked(X), np.linalg.pinv(circulant(A), 1e-10) @ stacked(B)) < 1e-10
    blur = tkgk.problems.gaussian_blur(9, 8)
    assert blur[4, 2, 3] == pytest.approx(np.exp(-(4 + 9) / (2 * 1.8**2)) / (2 * np.pi * 1.8))
    assert not blur[:, :, 6:].any()
    assert not blur[0, 6:].any()


@pytest.mark.parametrize("size", [32, 45, 64])
@pytest.mark.parametrize("views", [12, [0, 17.5, 45, 90, 133, 200, -60]])
def test_a_parallel_beam_is_scikit_images_radon_transform(size, views):
    radon = pytest.importorskip("skimage.transform").radon
    y, x = np.mgrid[:size, :size] / size
    image = np.exp(-40 * (x - 0.3) ** 2 - 90 * (y - 0.6) ** 2) + np.exp(
        -99 * (x - 0.7) ** 2 - 99 * (y - 0.3) ** 2
    )
    angles = np.arange(12) * 15 if views == 12 else views
    A, expected = tkgk.problems.parallel_beam(size, views), radon(image, angles, circle=False).T
    assert A.shape == (expected.size, size**2)
    assert error(A @ image.ravel(), expected.ravel()) < 0.01  # the two interpolate differently


@pytest.mark.parametrize("views", [0, 2.5, [], [[0, 1]], [0, np.nan], "all"])
def test_bad_views_are_refused(views):
    with pytest.raises((ValueError, TypeError), match="views"):
        tkgk.problems.parallel_beam(8, views)


@pytest.mark.parametrize("radius", [1e-300, 0.5, 0.6, 1.5, 2, 4.3])
def test_each_pixel_has_its_share_of_the_disk(radius):
    psf, fine = tkgk.problems.disk_psf(radius), 201
    side = len(psf)
    places = (np.arange(side * fine) + 0.5) / fine - side / 2
    is_inside = np.hypot(places[:, None], places) <= radius
    shares = is_inside.reshape(side, fine, side, fine).sum(axis=(1, 3)) / is_inside.sum()
    assert np.abs(psf - shares).max() < psf.max() / fine
    assert psf.min() >= 0 and psf[0].any()
