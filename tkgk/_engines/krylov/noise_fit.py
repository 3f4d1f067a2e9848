"""Tells noise from signal in the spectrum of B, and so chooses a damping.

White noise has the same power along every singular vector, and a signal's falls with the singular
value s. So B's power is fitted as noise * (1 + (s / knee)^slope), by maximum likelihood. The
damping is the one whose x is nearest to the posterior mean under that fit.
"""

import math
from typing import NamedTuple

import numpy as np

from .bidiagonal import Spectrum

_SLOPES = np.arange(2, 8.1, 0.25)  # 2 is an x of white noise, and more a smoother one
_KNEES_A_DECADE, _DAMPS_A_DECADE = 10, 20
_HIGHEST_KNEE = 2.0  # over the largest singular value
_BINS_AN_OCTAVE = 24  # singular values that are nearer than this are taken together
_ZERO = 1e-30  # stands for a singular value of zero, beside 1 for the largest


class NoiseFit(NamedTuple):
    damp: float
    knee: float  # the singular value along which B has as much noise as signal
    noise: float  # its norm, over B's
    # The logarithms of the ratios of the fit's likelihood to those of pure noise and of no noise.
    evidence_of_signal: float
    evidence_of_noise: float


def fit_noise(data: Spectrum, white: Spectrum, count: float, least: float) -> NoiseFit:
    """`white` is the spectrum of white noise, and B has `count` real numbers.

    No damping is tried below `least` times the largest singular value.
    """
    largest = max(data.values.max(), white.values.max())
    (values, power), (counted, counts) = _binned(data, largest), _binned(white, largest)
    knees = _grid(least, _HIGHEST_KNEE, _KNEES_A_DECADE)
    noise_shares = np.exp(-_log_excess(values, knees))
    noise_power = noise_shares @ power
    misfits = count / 2 * (np.log(noise_power) + _log_excess(counted, knees) @ counts)
    slope, knee = np.unravel_index(misfits.argmin(), misfits.shape)

    damps = _grid(least, _HIGHEST_KNEE, _DAMPS_A_DECADE)
    posterior_mean = (1 - noise_shares[slope, knee]) / values
    distances = (values / (values**2 + damps[:, None] ** 2) - posterior_mean) ** 2 @ power
    return NoiseFit(
        damp=float(largest * damps[distances.argmin()]),
        knee=float(largest * knees[knee]),
        noise=math.sqrt(noise_power[slope, knee]),
        evidence_of_signal=float(-misfits.min()),
        evidence_of_noise=float(misfits[:, 0].min() - misfits.min()),
    )


def _grid(low: float, high: float, a_decade: int) -> np.ndarray:
    return np.geomspace(low, high, math.ceil(a_decade * math.log10(high / low)) + 1)


def _log_excess(values: np.ndarray, knees: np.ndarray) -> np.ndarray:
    """log(1 + (value / knee)^slope), for each slope, knee and value."""
    return np.log1p(np.exp(_SLOPES[:, None, None] * np.log(values / knees[:, None])))


def _binned(spectrum: Spectrum, largest: float) -> Spectrum:
    is_used = spectrum.shares > 0
    octaves = np.log2(np.maximum(spectrum.values[is_used] / largest, _ZERO))
    bins = np.unique(np.round(_BINS_AN_OCTAVE * octaves), return_inverse=True)[1]
    shares = np.bincount(bins, spectrum.shares[is_used])
    return Spectrum(2 ** (np.bincount(bins, spectrum.shares[is_used] * octaves) / shares), shares)
