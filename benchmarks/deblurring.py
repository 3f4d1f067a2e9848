"""tkgk.deblur against scikit-image: python benchmarks/deblurring.py [PICTURE_TO_WRITE]

Photographs are blurred first and cropped after, and get noise of 1% of white.
"""

import sys
from collections.abc import Iterator

import numpy as np
import scipy.signal
from matplotlib.figure import Figure
from measure import ms, report, seconds
from skimage import color, data, restoration

import tkgk
from tkgk.problems import gaussian_psf, motion_psf

CROP = (slice(24, -24), slice(24, -24))


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image.clip(0, 1) - truth) ** 2)))


def blurs(height: int) -> Iterator[tuple[str, np.ndarray]]:
    yield "Gaussian 1.5", gaussian_psf(1.5)
    yield "Gaussian 3", gaussian_psf(3)
    yield "motion 15 at 0", motion_psf(15)
    yield "motion 15 at 30", motion_psf(15, 30)
    streaks = [motion_psf(length) for length in np.linspace(3, 21, height)]
    yield (
        "motion 3 to 21",
        np.array([np.pad(s, ((0, 0), (10 - s.size // 2,) * 2)) for s in streaks]),
    )


def observe(scene: np.ndarray, psf: np.ndarray) -> np.ndarray:
    if psf.ndim == 2:
        blurred = scipy.signal.convolve(scene, psf, mode="same")[CROP]
    else:
        rows = zip(scene[CROP[0]], psf[:, 0], strict=True)
        blurred = np.array([np.convolve(row, line, "same")[CROP[1]] for row, line in rows])
    return blurred + 0.01 * np.random.default_rng(0).standard_normal(blurred.shape)


def scores(image: np.ndarray, psf: np.ndarray, truth: np.ndarray) -> list[float]:
    """PSNR of: the input, tkgk, tuned Wiener, unsupervised Wiener and Richardson-Lucy."""
    single = psf if psf.ndim == 2 else psf.mean(axis=0)
    padded = np.pad(image, 48, mode="symmetric")
    tuned = max(
        psnr(restoration.wiener(padded, single, balance)[48:-48, 48:-48], truth)
        for balance in np.geomspace(1e-3, 3, 22)
    )
    unsupervised = restoration.unsupervised_wiener(image, single, rng=0)[0]
    lucy = restoration.richardson_lucy(image.clip(0), single)
    ours = tkgk.deblur(image, psf)
    return [
        psnr(image, truth),
        psnr(ours, truth),
        tuned,
        psnr(unsupervised, truth),
        psnr(lucy, truth),
    ]


def qualities() -> None:
    print("PSNR in dB: blurred, tkgk, tuned wiener, unsupervised_wiener, richardson_lucy")
    for name in ("camera", "astronaut", "coffee", "chelsea"):
        scene = getattr(data, name)() / 255
        scene = scene if scene.ndim == 2 else color.rgb2gray(scene)
        for blur, psf in blurs(len(scene[CROP])):
            row = scores(observe(scene, psf), psf, scene[CROP])
            print(f"{name:<10}{blur:<16}", *(f"{value:6.2f}" for value in row), flush=True)


def times() -> None:
    scene = np.pad(data.camera() / 255, 24, mode="symmetric")
    for blur, psf in list(blurs(512))[:4]:
        image = observe(scene, psf).clip(0)
        ours = seconds(lambda i=image, p=psf: tkgk.deblur(i, p, damp=0.1), 3)
        chosen = seconds(lambda i=image, p=psf: tkgk.deblur(i, p), 3)
        lucy = seconds(lambda i=image, p=psf: restoration.richardson_lucy(i, p), 3)
        wiener = seconds(lambda i=image, p=psf: restoration.wiener(i, p, 0.1), 3)
        detail = f"{ms(ours, lucy)}; choosing damp {ms(chosen)}; wiener {ms(wiener)}"
        report(f"512 x 512, {blur}: times faster than richardson_lucy", lucy / ours, ">= 1", detail)


def draw(path: str) -> None:
    scene, psf = data.astronaut()[:300, 70:370] / 255, motion_psf(15, 30)
    image = np.stack([observe(scene[:, :, c], psf) for c in range(3)], axis=2)
    pictures = {"blurred, 1% noise": image, "tkgk.deblur": tkgk.deblur(image, psf, channel_axis=2)}
    figure = Figure((6.4, 3.5), layout="constrained")
    for axis, (title, picture) in zip(figure.subplots(1, 2), pictures.items(), strict=True):
        axis.imshow(picture.clip(0, 1))
        axis.set_title(f"{title}: {psnr(picture, scene[CROP]):.1f} dB")
        axis.set_axis_off()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    qualities()
    times()
    for argument in sys.argv[1:]:
        draw(argument)
