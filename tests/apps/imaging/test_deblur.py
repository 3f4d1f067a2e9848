import io
import tracemalloc

import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import scipy.signal
import scipy.sparse.linalg
from oracle import circulant, error, generator, random
from PIL import Image
from skimage import data, restoration
from threadpoolctl import threadpool_limits

import tkgk
from tkgk import _core
from tkgk._apps.imaging import restorer
from tkgk._apps.imaging.convolutions import Convolutions
from tkgk.problems import blur_operator, gaussian_psf, motion_psf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SCENE = data.camera()[60:300, 150:390] / 255
CROP = (slice(20, -20),) * 2


def observe(psf):
    blurred = scipy.signal.convolve(SCENE, psf, "same")[CROP]
    return blurred + 0.01 * random(blurred.shape)


@pytest.mark.parametrize("shape", [(3, 3), (4, 2), (1, 6), (2, 5)])
def test_operator_is_centred_as_scipy_convolves(shape):
    psfs, picture = random((9, *shape)), np.pad(random((9, 8), 1), ((0, 0), (4, 4)))
    scene = np.pad(picture, ((shape[0] // 2, (shape[0] - 1) // 2), (0, 0)))
    expected = [scipy.signal.convolve(picture, psf, "same")[i] for i, psf in enumerate(psfs)]
    assert error(blur_operator(psfs, picture.shape) @ scene, np.array(expected)) < 1e-14


@pytest.mark.parametrize(
    "psf", [gaussian_psf(2), motion_psf(11, 30), motion_psf(11), np.tri(4, 6) / 10]
)
def test_untuned_is_near_tuned_wiener(psf):
    image, truth = observe(psf), SCENE[CROP]
    padded = np.pad(image, 40, "symmetric")
    odd = np.pad(psf, [(1 - side % 2, 0) for side in psf.shape])
    tuned = min(
        error(restoration.wiener(padded, odd, balance)[40:-40, 40:-40], truth)
        for balance in np.geomspace(1e-3, 1, 13)
    )
    for options in ({}, {"noise_std": 0.01}):
        assert 20 * np.log10(error(tkgk.deblur(image, psf, **options), truth) / tuned) < 0.75


def test_axes_and_types():
    psf = gaussian_psf(1)
    stack = (255 * observe(psf).clip(0, 1)).astype("u1").reshape(2, 100, 5, 40)[:, :, :3]
    grey = tkgk.deblur(stack[1, :, 2] / 255, psf, damp=0.1, clip=True)
    restored = tkgk.deblur(stack, psf, damp=0.1, channel_axis=2)
    assert (restored.shape, restored.dtype) == (stack.shape, np.float64)
    assert error(restored[1, :, 2], grey) < 5e-3
    single = tkgk.deblur(stack[:, :, 2].astype("f4"), psf, damp=0.1)
    assert single.dtype == np.float32
    assert error(single[1].clip(0, 255) / 255, grey) < 5e-3


def test_black_and_flat_pictures():
    assert not tkgk.deblur(np.zeros((20, 30)), gaussian_psf(1)).any()
    assert np.allclose(tkgk.deblur(np.full((3, 5), 0.5), gaussian_psf(2)), 0.5, atol=5e-3)
    half = observe(gaussian_psf(1)) * (np.arange(200) > 100)
    assert np.abs(tkgk.deblur(half, gaussian_psf(1))[:, 10:70]).max() < 0.02


@pytest.mark.parametrize(
    ("change", "words"),
    [({"image": np.ones((9, 9, 3))}, "channel_axis"), ({"psf": np.zeros((3, 3))}, "zero"),
     ({"psf": np.ones((2, 3, 3))}, "each image row"), ({"image": SCENE * np.nan}, "NaN")],
)  # fmt: skip
def test_bad_input(change, words):
    with pytest.raises(ValueError, match=words):
        tkgk.deblur(**{"image": SCENE, "psf": np.ones((3, 3)), **change})


def shake(size=15):
    path, psf = np.linspace(0, 1, 200), np.zeros((size, size))
    np.add.at(
        psf,
        tuple(np.rint((size - 1) * each).astype(int) for each in (path**2, np.sin(2.2 * path))),
        1 / 200,
    )
    return psf


def blocks():
    rng, scene = generator(0), np.full((140, 140), 0.4)
    for top, left, height, width in rng.integers([0, 0, 5, 5], [120, 120, 40, 40], (40, 4)):
        scene[top : top + height, left : left + width] = rng.uniform(0.15, 0.85)
    return scene


def decibels(x, exact):
    return -20 * np.log10(error(x, exact))


def exact_minimiser(image, psf, damp):
    """By conjugate gradients, over the whole scene that the picture's pixels see."""
    shape = tuple(np.add(image.shape, psf.shape) - 1)

    size, seen = (256, 256), np.zeros((256, 256))
    spectrum = scipy.fft.rfft2(psf, size)
    seen[len(psf) - 1 : shape[0], psf.shape[1] - 1 : shape[1]] = 1

    def normal(x):
        x = x.reshape(shape)
        blurred = seen * scipy.fft.irfft2(spectrum * scipy.fft.rfft2(x, size))
        fit = scipy.fft.irfft2(spectrum.conj() * scipy.fft.rfft2(blurred))[: shape[0], : shape[1]]
        return (fit - damp**2 * scipy.ndimage.laplace(x)).ravel()

    def rough_inverse(x):
        gains = np.abs(spectrum) ** 2 + 30 * damp**2
        inverse = scipy.fft.irfft2(scipy.fft.rfft2(x.reshape(shape), size) / gains)
        return inverse[: shape[0], : shape[1]].ravel()

    rhs = scipy.signal.correlate(image, psf).ravel()
    matrix, M = (
        scipy.sparse.linalg.LinearOperator((rhs.size,) * 2, each, dtype=float)
        for each in (normal, rough_inverse)
    )
    with threadpool_limits(1):  # on a busy machine, each inner product would wait for a thread
        x, _ = scipy.sparse.linalg.cg(matrix, rhs, rtol=1e-8, M=M)
    top, left = np.array(psf.shape) // 2
    return x.reshape(shape)[top : top + image.shape[0], left : left + image.shape[1]]


@pytest.mark.parametrize("psf", [motion_psf(15, 30), motion_psf(15, 120), shake()])
def test_the_corners_do_not_ring_when_the_damping_is_slight(psf):
    image = scipy.signal.convolve(SCENE, psf, "same")[CROP] + 1e-3 * random((200, 200))
    best = decibels(exact_minimiser(image, psf, 0.01), SCENE[CROP])
    assert decibels(tkgk.deblur(image, psf, damp=0.01), SCENE[CROP]) > best - 1


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 4, 3), (7, 3, 2), (7, 1, 4), (1, 9, 1)])
@pytest.mark.parametrize("room", [0, 1e9])
def test_the_banded_solver_against_explicit_matrices(shape, room, dtype, kernel):
    filters, m, n = random(shape), 7, 22
    l = m + shape[1] - 1
    A = np.zeros((m, l, n))
    for i, j, k in np.ndindex(m, *shape[1:]):
        A[i, i + j, k - (shape[2] - 1) // 2] = filters[i % len(filters), j, k]
    D = np.zeros((2 * l - 1, l, n))
    D[: l - 1, :, 0], D[l - 1 :, :, 0], D[l - 1 :, :, 1] = (
        np.diff(np.eye(l), axis=0),
        np.eye(l),
        -np.eye(l),
    )
    M, P, b, more = circulant(A), circulant(D), random((m, n), 1, dtype), random((l, n), 2, dtype)
    exact = np.linalg.solve(
        M.T @ M + 0.3 * P.T @ P + 0.1 * np.eye(l * n), M.T @ b.T.ravel() + more.T.ravel()
    )
    solver = Convolutions(filters, m, n, np.dtype(dtype), 0.3, 0.1, _core.Team(1), room)
    for _ in range(2):
        spectra = scipy.fft.rfft(b), scipy.fft.rfft(more)
        solver.solve([spectra], both_ways=True)
        image, x = (scipy.fft.irfft(each, n).T.ravel() for each in spectra)
        assert max(error(x, exact), error(image, M @ exact)) < 300 * np.finfo(dtype).eps


@pytest.mark.parametrize("psf", [gaussian_psf(1.5), motion_psf(11, 30)])
@pytest.mark.parametrize("noise", ["jpeg", "correlated"])
def test_the_damping_suits_noise_that_is_not_white(psf, noise):
    if noise == "jpeg":
        file = io.BytesIO()
        Image.fromarray(np.rint(255 * observe(psf).clip(0, 1)).astype("u1")).save(
            file, "JPEG", quality=80
        )
        image = np.asarray(Image.open(file))
    else:
        grain = scipy.ndimage.gaussian_filter(random((200, 200)), 0.7)
        image = scipy.signal.convolve(SCENE, psf, "same")[CROP] + 0.01 * grain / grain.std()
    best = max(
        decibels(tkgk.deblur(image, psf, damp=damp), SCENE[CROP])
        for damp in np.geomspace(0.02, 0.6, 9)
    )
    assert decibels(tkgk.deblur(image, psf), SCENE[CROP]) > best - 1


@pytest.mark.parametrize("name", ["camera", "brick"])
@pytest.mark.parametrize("psf", [gaussian_psf(1), motion_psf(9)])
@pytest.mark.parametrize("noise", [0.002, 0.01])
def test_a_picture_is_not_taken_for_coloured_noise(name, psf, noise):
    scene = getattr(data, name)()[40:290, 130:380] / 255
    image = scipy.signal.convolve(scene, psf, "same")[CROP] + noise * random((210, 210))
    best = max(
        decibels(tkgk.deblur(image, psf, damp=damp), scene[CROP])
        for damp in np.geomspace(0.01, 0.4, 9)
    )
    assert decibels(tkgk.deblur(image, psf), scene[CROP]) > best - 1


def test_fine_stripes_on_a_smooth_scene_are_not_taken_for_coloured_noise():
    y, x = np.mgrid[:290, :290]
    body = 0.6 * scipy.ndimage.gaussian_filter(1.0 * (abs(0.8 * x + 0.6 * y - 200) < 25), 3)
    wobble = 20 * scipy.ndimage.gaussian_filter(random(x.shape), 8)
    scene = body * (1 + 0.2 * np.sin((0.8 * y - 0.6 * x) * 2 * np.pi / 7 + wobble))
    psf = motion_psf(11, 30)
    image = scipy.signal.convolve(scene, psf, "same")[CROP] + 0.01 * random((250, 250), 1)
    best = max(decibels(tkgk.deblur(image, psf, damp=d), scene[CROP]) for d in (0.05, 0.1, 0.2))
    assert decibels(tkgk.deblur(image, psf), scene[CROP]) > best - 1


@pytest.mark.parametrize(
    ("true", "guess"),
    [(gaussian_psf(1), gaussian_psf(1.33)), (gaussian_psf(1.5), gaussian_psf(2)),
     (motion_psf(15), motion_psf(20))],
)  # fmt: skip
def test_a_psf_that_is_too_wide_warns_and_does_little_harm(true, guess):
    image = observe(true)
    with pytest.warns(UserWarning, match="too wide"):
        restored = tkgk.deblur(image, guess)
    assert decibels(restored, SCENE[CROP]) > decibels(image, SCENE[CROP]) - 1


def test_black_bars_do_not_change_the_damping():
    psf = gaussian_psf(1.5)
    boxed = tkgk.deblur(np.pad(observe(psf), ((40, 40), (0, 0))), psf)[40:-40]
    assert error(boxed[CROP], tkgk.deblur(observe(psf), psf)[CROP]) < 1e-3


def test_clipped_lights_are_left_out():
    scene, psf = blocks(), shake()
    lit = scene.copy()
    lit[tuple(generator(1).integers(25, 115, (2, 6)))] = 300
    images = [
        scipy.signal.convolve(each, psf, "same")[CROP] + 0.01 * random((100, 100))
        for each in (lit, scene)
    ]
    clipped = images[0] >= 1
    restored = [tkgk.deblur(image.clip(0, 1), psf) for image in images]
    with_lights, without = (np.std((x - scene[CROP])[~clipped]) for x in restored)
    assert with_lights < 1.5 * without
    assert restored[0][clipped].min() >= 1 - 1e-6


@pytest.mark.parametrize("scale", [1, 1e30])
def test_total_variation_keeps_edges(scale):
    scene, psf = blocks(), shake()
    image = scipy.signal.convolve(scene, psf, "same")[CROP] + 0.01 * random((100, 100))
    plain, sharp = (
        tkgk.deblur(image * scale, psf, prior=prior) / scale for prior in ("gradient", "tv")
    )
    assert decibels(sharp, scene[CROP]) > decibels(plain, scene[CROP]) + 2


@pytest.mark.parametrize("options", [{"damp": 0.1}, {"damp": 1e-3, "prior": "tv"}])
def test_rows_with_nearly_one_psf_are_restored_as_with_one(options):
    image, by_row = observe(shake()), shake() * np.linspace(1, 1 + 1e-6, 200)[:, None, None]
    assert (
        error(tkgk.deblur(image, by_row, **options), tkgk.deblur(image, shake(), **options)) < 1e-4
    )


def test_total_variation_gains_on_a_photograph():
    image = observe(shake())
    plain, sharp = (tkgk.deblur(image, shake(), prior=prior) for prior in ("gradient", "tv"))
    assert decibels(sharp, SCENE[CROP]) > decibels(plain, SCENE[CROP]) + 2


@pytest.mark.parametrize("prior", ["gradient", "tv"])
@pytest.mark.parametrize(("noise", "gain"), [(3e-4, 4), (3e-3, 1)])
def test_bounds_help_stars(prior, noise, gain):
    rng, psf = generator(0), gaussian_psf(1.5)
    stars = rng.exponential(size=(140, 140)) * (rng.random((140, 140)) < 0.005)
    image = scipy.signal.convolve(stars, psf, "same")[CROP] + noise * random((100, 100))
    free, bounded = (
        tkgk.deblur(image, psf, prior=prior, bounds=bounds) for bounds in (None, (0, np.inf))
    )
    assert bounded.min() == 0
    assert decibels(bounded, stars[CROP]) > decibels(free.clip(0), stars[CROP]) + gain > gain + 0.5


@pytest.mark.parametrize("prior", ["gradient", "tv"])
@pytest.mark.parametrize("is_bounded", [False, True])
def test_a_pedestal_changes_nothing_else(prior, is_bounded):
    def restored(level):
        bounds = (level + 0.1, np.inf) if is_bounded else None
        image = observe(shake())[:80, :80] + level
        return tkgk.deblur(image, shake(), prior=prior, bounds=bounds) - level

    assert error(restored(1000), restored(0)) < 1e-3
    assert np.abs(tkgk.deblur(np.full((30, 30), 0.7), shake(), prior=prior) - 0.7).max() < 1e-6


def test_scales_that_give_black_warn():
    image, psf = observe(gaussian_psf(1)).clip(0, 1), gaussian_psf(1)
    with pytest.warns(UserWarning, match="divide it by its sum"):
        tkgk.deblur((image * 65535).astype("u2"), (psf * 60000).astype("u2"), damp=1e4)
    with pytest.warns(UserWarning, match="int64"):
        tkgk.deblur((image * 255).astype(np.int64), psf, damp=0.1)


def test_a_volumes_psf_is_refused():
    side = np.exp(-((np.arange(9) - 4) ** 2) / 4)
    with pytest.raises(ValueError, match="volume"):
        tkgk.deblur(np.ones((9, 9, 9)), np.einsum("i,j,k", side, side, side))


@pytest.mark.parametrize("prior", ["gradient", "tv"])
def test_memory(prior, monkeypatch):
    monkeypatch.setattr(restorer, "_LEAST_ROOM", 0)
    image = generator(0).integers(100, 140, (400, 600, 3), np.uint8)
    tracemalloc.start()
    tkgk.deblur(image, shake(21), prior=prior, damp=0.01, channel_axis=-1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 170 * 400 * 600


@pytest.mark.parametrize("options", [{}, {"prior": "tv"}, {"bounds": (0, 1)}])
def test_a_huge_damping_leaves_the_mean(options):
    image = 0.5 + 0.1 * random((20, 30))
    assert np.abs(tkgk.deblur(image, gaussian_psf(1), damp=1e200, **options) - 0.5).max() < 0.02
