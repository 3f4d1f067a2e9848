"""Blur a clip as the paper does, restore it, and write a picture of the result."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

from ... import problems, solve, tprod
from ..._support.extras import require
from ..._support.kernels import kernel_name
from ..files.safety import FileError, check_output, writing
from .clips import PAPER_SHAPE, pan, quality, read_clip

EXAMPLES = "  tkgk demo\n  tkgk demo traffic.avi -o traffic.png\n"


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
