"""tkgk.deblur against scikit-image: python benchmarks/deblurring.py [PATH]

Photographs are blurred first and cropped after, and get noise of 1% of white. A path to a .npz
file adds the kernels in it, such as Levin's. One to a .png file gets a picture instead.
"""

import collections
import io
import math
import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.ndimage
import scipy.signal
from matplotlib.figure import Figure
from measure import in_turn, ms, once, peak_bytes, report
from PIL import Image
from skimage import color, data, restoration

import tkgk
from tkgk.problems import gaussian_psf, motion_psf

CROP = (slice(24, -24), slice(24, -24))
PAD = 48


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image.clip(0, 1) - truth) ** 2)))


def shake(size: int, seed: int) -> np.ndarray:
    """A camera's path: a smooth random walk, which lingers where it turns."""
    rng = np.random.default_rng(seed)
    path = scipy.ndimage.gaussian_filter1d(rng.standard_normal((2, 400)), 30).cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= (size // 2 - 1) / np.abs(path).max()
    edges = np.arange(size + 1) - size / 2
    psf = scipy.ndimage.gaussian_filter(np.histogram2d(*path, [edges, edges])[0], 0.5)
    return psf / psf.sum()


def blurs(height: int) -> Iterator[tuple[str, np.ndarray]]:
    yield "Gaussian 1.5", gaussian_psf(1.5)
    yield "Gaussian 3", gaussian_psf(3)
    yield "motion 15 at 0", motion_psf(15)
    yield "motion 15 at 30", motion_psf(15, 30)
    yield "shake 21", shake(21, 0)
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


def as_jpeg(image: np.ndarray) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(np.rint(255 * image.clip(0, 1)).astype("u1")).save(file, "JPEG", quality=80)
    return np.asarray(Image.open(file)) / 255


def tapered(image: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Mirrored beyond its edges, where it fades into its own periodic blur."""
    padded = np.pad(image, PAD, mode="symmetric")
    ramps = (
        np.minimum(1, np.minimum(np.arange(n), np.arange(n)[::-1]) / (PAD - 8))
        for n in padded.shape
    )
    weight = np.outer(*ramps)
    wrapped = np.pad(padded, [((side // 2), (side - 1) // 2) for side in psf.shape], mode="wrap")
    return weight * padded + (1 - weight) * scipy.signal.convolve(wrapped, psf, "valid")


def scores(image: np.ndarray, psf: np.ndarray, truth: np.ndarray) -> list[float]:
    single = psf if psf.ndim == 2 else psf.mean(axis=0)
    padded, inside = tapered(image, single), (slice(PAD, -PAD),) * 2
    candidates = (
        [image],
        [tkgk.deblur(image, psf)],
        (tkgk.deblur(image, psf, damp=damp) for damp in np.geomspace(0.04, 0.4, 7)),
        [tkgk.deblur(image, psf, prior="tv")],
        (
            restoration.wiener(padded, single, balance)[inside]
            for balance in np.geomspace(2e-3, 1, 10)
        ),
    )
    return [max(psnr(x, truth) for x in each) for each in candidates]


def qualities(kernels: list[np.ndarray]) -> None:
    print("mean PSNR: input, deblur, at its best damp, with tv, tuned wiener")
    rows = collections.defaultdict(list)
    for name in ("camera", "astronaut", "coffee", "chelsea"):
        scene = getattr(data, name)() / 255
        scene = scene if scene.ndim == 2 else color.rgb2gray(scene)
        for blur, psf in [*blurs(len(scene[CROP])), *(("given kernels", psf) for psf in kernels)]:
            image = observe(scene, psf)
            rows[blur].append(scores(image, psf, scene[CROP]))
            if blur in ("Gaussian 1.5", "shake 21"):
                rows[f"{blur}, JPEG"].append(scores(as_jpeg(image), psf, scene[CROP]))
    for blur, values in rows.items():
        loss = max(row[2] - row[1] for row in values)
        print(
            f"{blur:<20}",
            *(f"{value:6.2f}" for value in np.mean(values, axis=0)),
            f"worst loss to the best damp {loss:.2f}",
        )


def times() -> None:
    scene = np.pad(data.camera() / 255, 24, mode="symmetric")
    for blur, psf in list(blurs(512))[:5]:
        deblur = partial(tkgk.deblur, image := observe(scene, psf).clip(0), psf)
        lucy, ours, chosen, tv = in_turn(
            partial(restoration.richardson_lucy, image, psf),
            partial(deblur, damp=0.1),
            deblur,
            partial(deblur, prior="tv"),
            rounds=3,
        )
        detail = f"{ms(ours, lucy)}; choosing damp {ms(chosen)}; tv {tv / lucy:.2f} of its time"
        report(f"512 x 512, {blur}: times faster than richardson_lucy", lucy / ours, detail)


def memory() -> None:
    for shape, size, prior in (
        ((750, 1000), 21, "gradient"),
        ((750, 1000), 61, "gradient"),
        ((750, 1000), 21, "tv"),
        ((3000, 4000), 21, "gradient"),
    ):
        image = np.resize(data.astronaut() // 2, (*shape, 3))
        call = partial(tkgk.deblur, image, shake(size, 0), prior=prior, channel_axis=2)
        what = f"{shape[0]} x {shape[1]} RGB, PSF of {size}, {prior}: bytes a pixel"
        report(what, peak_bytes(call) / math.prod(shape), ms(once(call)))


def draw(path: str) -> None:
    scene, psf = data.astronaut()[:300, 70:370] / 255, motion_psf(15, 30)
    image = np.stack([observe(scene[:, :, c], psf) for c in range(3)], axis=2)
    deblur = partial(tkgk.deblur, image, psf, channel_axis=2)
    pictures = {"blurred, 1% noise": image, "deblur": deblur(), 'prior="tv"': deblur(prior="tv")}
    figure = Figure((9, 3.3), layout="constrained")
    for axis, (title, picture) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
        axis.imshow(picture.clip(0, 1))
        axis.set_title(f"{title}: {psnr(picture, scene[CROP]):.1f} dB")
        axis.set_axis_off()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "psf may be")  # of the tiled picture
    path = sys.argv[1] if sys.argv[1:] else ""
    if path.endswith(".png"):
        draw(path)
    else:
        qualities(list(np.load(path).values()) if path else [])
        times()
        memory()
