"""Grey clips of shape (height, width, frames), and the paper's measures of their quality."""

import contextlib
import itertools
from pathlib import Path

import numpy as np

from ..._support.extras import require
from ..files.video import decoded_frames, upright

PAPER_SHAPE = (120, 160, 120)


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
