"""Blur a clip as the paper does, restore it, and write a picture of the result."""

import argparse
import contextlib
import itertools
import sys
import time
from pathlib import Path

import numpy as np

from ... import problems, solve, tprod
from ..._support.notices import require
from ..._support.resources import kernel_name
from ..files.safety import FileError, check_output, writing
from ..files.video import decoded_frames, upright

EXAMPLES = "  tkgk demo\n  tkgk demo traffic.avi -o traffic.png\n"

PAPER_SHAPE = (120, 160, 120)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("video", nargs="?", type=Path, help="a clip; by default, a pan over a photograph")
    add("-o", "--output", type=Path, default=Path("tkgk-demo.png"), help="default: %(default)s")
    add("--whole", action="store_true", help="do not cut the clip to 120 x 160 x 120")
    add("--rse-tol", type=float, default=1e-3, help="the error to stop at (default: %(default)s)")


def _draw(path: Path, clips: dict[str, np.ndarray]) -> None:
    figure = require("matplotlib.figure", "imaging").Figure((9, 4.9), layout="constrained")
    for row, axes in zip((1, 3), figure.subplots(2, 3), strict=True):
        for axis, (title, clip) in zip(axes, clips.items(), strict=True):
            axis.imshow(clip[:, :, clip.shape[2] * row // 4], cmap="gray", vmin=0, vmax=255)
            axis.set_title(title if row == 1 else "")
            axis.set_axis_off()
    with writing(path) as draft:
        figure.savefig(draft, dpi=100)


def run(arguments: argparse.Namespace) -> None:
    video, output = arguments.video, arguments.output
    check_output(output, (".png", ".jpg", ".pdf", ".svg"), [video] if video else [])
    clip = read_clip(video, None if arguments.whole else PAPER_SHAPE) if video else pan()
    if min(clip.shape[:2]) < 11:
        raise FileError(video, "its frames are too small for SSIM, which needs 11 x 11")
    clip = clip.astype(np.float64)
    A = problems.gaussian_blur(len(clip), clip.shape[2])
    blurred = tprod(A, clip)
    print(f"restoring {' x '.join(map(str, clip.shape))} on the {kernel_name()} kernel")
    began = time.perf_counter()
    result = solve(A, blurred, x_true=clip, rse_tol=arguments.rse_tol, progress=sys.stderr.isatty())
    print(f"{result.status}: {result.epochs} epochs in {time.perf_counter() - began:.2f} s")
    clips = {"original": clip}
    for name, version in (("blurred", blurred), ("restored", result.x)):
        psnr, ssim = quality(version, clip)
        print(f"{name}: PSNR {psnr:.2f} dB, SSIM {ssim:.4f}")
        clips[f"{name}, {psnr:.1f} dB"] = version
    _draw(output, clips)
    print(f"wrote {output}")


def read_clip(path: Path, shape: tuple[int, int, int] | None = PAPER_SHAPE) -> np.ndarray:
    """The centre of the first frames, of at most `shape`; or with None, the whole clip."""
    frames = []
    with contextlib.closing(decoded_frames(path)) as decoded:
        for frame in itertools.islice(decoded, shape[2] if shape else None):
            pixels = upright(frame, "gray")
            height, width = shape[:2] if shape else pixels.shape
            top, left = max(0, (len(pixels) - height) // 2), max(0, (pixels.shape[1] - width) // 2)
            frames.append(pixels[top : top + height, left : left + width].copy())
    return np.stack(frames, axis=2)


def pan() -> np.ndarray:
    """A pan over scikit-image's public-domain portrait of the astronaut Eileen Collins."""
    photograph = require("skimage.color", "imaging").rgb2gray(
        require("skimage.data", "imaging").astronaut()
    )
    scene = 255 * photograph.reshape(256, 2, 256, 2).mean(axis=(1, 3))
    height, width, frames = PAPER_SHAPE
    corners = [(k // 4, k // 2) for k in range(frames)]
    return np.stack([scene[i : i + height, j : j + width] for i, j in corners], axis=2)


def quality(clip: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """PSNR and SSIM for the range 255, as means over the frames. SSIM has Gaussian weights."""
    errors = np.maximum(np.mean((clip - truth) ** 2, axis=(0, 1)), 1e-30)
    ssim = require("skimage.metrics", "imaging").structural_similarity(
        clip,
        truth,
        data_range=255,
        gaussian_weights=True,
        use_sample_covariance=False,
        channel_axis=2,
    )
    return float(np.mean(10 * np.log10(255**2 / errors))), float(ssim)
