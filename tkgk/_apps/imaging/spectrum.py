"""The power spectrum of a blurred picture, at a sample of frequencies."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._tensor.psf import distinct, squared_gains

_SAMPLES = 8000
_BAND = 64  # rows that count as having one PSF, where it varies
_PATCH = 512  # pixels across: a larger picture is sampled in patches
_PATCHES = 3  # along each side, at most
_RIDGE = 0.003  # the square of the angle over which that power spreads, roughly
_FLAT = 0.01  # of the largest spread in a line: a bar has less, even after compression
_NARROWER = 0.77  # the width of a blur that is tried against the given one


class Spectrum(NamedTuple):
    """The picture's power, and the squared gains of three filters at the same frequencies."""

    power: np.ndarray
    gain: np.ndarray  # the blur
    narrower: np.ndarray  # the blur, shrunk
    slope: np.ndarray  # the gradient
    axial: np.ndarray  # rises towards the axes, where upright and level edges put their power


def _taper(size: int) -> np.ndarray:
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    return window / np.sqrt(np.mean(window**2))


def _starts(length: int, size: int, most: int) -> np.ndarray:
    return np.linspace(0, length - size, min(most, 2 * -(-length // size) - 1)).astype(int)


def _within_bars(planes: list[np.ndarray], axis: int) -> slice:
    """The rows or columns between flat bars, such as a letterbox's, which were never blurred."""
    spreads = np.max([np.ptp(plane, axis=1 - axis) for plane in planes], axis=0)
    lines = np.flatnonzero(spreads >= _FLAT * spreads.max())
    return slice(lines[0], lines[-1] + 1) if lines[-1] - lines[0] >= _BAND else slice(None)


def _nearness_to_axes(down: np.ndarray, along: np.ndarray) -> np.ndarray:
    return -np.log(_RIDGE + np.sin(2 * np.arctan2(down[:, None], along)) ** 2)


def sample_spectrum(planes: list[np.ndarray], psfs: np.ndarray) -> Spectrum:
    """That of pictures of one shape, as a mean over them and over patches."""
    rows, columns = _within_bars(planes, 0), _within_bars(planes, 1)
    planes, psfs = [plane[rows, columns] for plane in planes], psfs[rows]
    (height, width), is_uniform = planes[0].shape, len(distinct(psfs)) == 1
    band = min(height, max(_PATCH if is_uniform else _BAND, 4 * psfs.shape[1]))
    across = min(width, max(_PATCH, 4 * psfs.shape[2]))
    down, along = np.fft.fftfreq(band), np.fft.rfftfreq(across)
    window, powers = np.outer(_taper(band), _taper(across)), []
    tops = _starts(height, band, _PATCHES if is_uniform else _PATCH)
    for top in tops:
        power, lefts = np.zeros((band, len(along))), _starts(width, across, _PATCHES)
        for plane, left in itertools.product(planes, lefts):
            patch = plane[top : top + band, left : left + across].astype(np.float64)
            power += np.abs(scipy.fft.rfft2((patch - patch.mean()) * window, norm="ortho")) ** 2
        powers.append(power / (len(planes) * len(lefts)))
    found, axial = [], _nearness_to_axes(down, along)
    for top, power in (
        [(0, np.mean(powers, axis=0))] if is_uniform else zip(tops, powers, strict=True)
    ):
        some = psfs[top + band // 4 : top + band - band // 4]
        gain, slope = squared_gains(some, down, along)
        narrower, _ = squared_gains(some, _NARROWER * down, _NARROWER * along)
        found.append(np.array([power, gain, narrower, slope, axial]).reshape(5, -1)[:, 1:])
    samples = np.hstack(found)
    return Spectrum(*samples[:, np.random.default_rng(0).permutation(samples.shape[1])[:_SAMPLES]])
