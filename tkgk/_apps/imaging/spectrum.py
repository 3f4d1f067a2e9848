"""Chooses the damping for a blurred picture from its power spectrum.

A picture's spectrum is taken as a power law, seen through the blur, plus noise. The noise is white,
unless the fit is clearly better with a part that fades towards high frequencies, as JPEG and
demosaicing leave it. The fit is by Whittle's likelihood, and the damping has the least expected
error under it. If a narrower blur fits better, the damping allows for that, and there is a warning.

The constants were set on photographs and textures, under eight blurs and nine kinds of noise.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.optimize

from ..._support.blas_threads import single_threaded_blas
from ..._support.notices import warn_caller
from ..._tensor.psf import distinct, squared_gains

_SAMPLES = 8000
_BAND = 64  # rows that count as having one PSF, where it varies
_PATCH = 512  # pixels across: a larger picture is sampled in patches
_PATCHES = 3  # along each side, at most
_RIDGE = 0.003  # the square of the angle over which that power spreads, roughly
_FLAT = 0.01  # of the largest spread in a line: a bar has less, even after compression
_NARROWER = 0.77  # the width of a blur that is tried against the given one
_LEAST_DAMP = 3e-3  # below this, errors in the PSF and at the borders outweigh any detail gained
_DAMPS = np.geomspace(_LEAST_DAMP, 10, 72)
_MILDER = 0.9  # coloured noise takes some of the picture with it, so the fit overrates it

# By how much the mean log-likelihood must rise:
_FOR_COLOUR = 0.02  # for the noise to count as coloured
_FOR_COLOUR_WITH_NO_DETAIL = 0.08  # the same, if it takes all the picture's fine detail
_FOR_NARROWER = 0.0015  # for a narrower blur to count as the true one
_FOR_NARROWER_WITH_COLOUR = 0.008  # the same, where the noise can stand in for either
_FOR_VARYING_PSFS = 0.1  # for any of these, as a band of rows fits its PSFs only roughly
_BEYOND_CHANCE = 8  # and by how much the sum must, in a small picture

# Coloured noise could explain a whole blurred picture. So it fades no faster than noise does, and
# pays for any power above that of a standard deviation of 3% of the picture's range.
_MOST_FADE = 5.0
_LOUD = -7.0
_LOUDNESS_COST = 0.01
_FADES = 1.0, 4.0  # first guesses
_MOST_DECAY = 2.0  # photographs have 1 to 1.7
_MOST_SOFTNESS = 0.3  # a sharp photograph falls short of a power law by up to this
_ABSENT = -60.0  # the logarithm of a part that is not there
_ANY = _ABSENT, 10.0

Range = tuple[float, float]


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


class Choice(NamedTuple):
    damp: float  # of the gradient
    noise: float  # the standard deviation of white noise that would call for it


class _Point(NamedTuple):
    """With s the gradient's squared gain, the picture has the power
    exp(level - softness s + upright axial) / s**decay. The noise has
    exp(white) + exp(coloured - fade s)."""

    level: float
    decay: float
    softness: float
    upright: float
    white: float
    coloured: float = _ABSENT
    fade: float = 1.0

    @property
    def is_coloured(self) -> bool:
        return self.coloured > _ABSENT


class _Fit(NamedTuple):
    misfit: float
    point: _Point
    model: "_Model"


class _Model:
    """Explains the power by a picture under the blur with this gain."""

    def __init__(self, spectrum: Spectrum, gain: np.ndarray) -> None:
        self._spectrum, self._gain, self._log_slope = spectrum, gain, np.log(spectrum.slope)

    def fit(self, guess: _Point, white: Range = _ANY) -> _Fit:
        """The noise is coloured if that of the guess is."""
        coloured = _ANY if guess.is_coloured else (_ABSENT, _ABSENT)
        picture = _ANY, (0.0, _MOST_DECAY), (0.0, _MOST_SOFTNESS), (0.0, 2.0)
        bounds = *picture, white, coloured, (0.1, _MOST_FADE)
        found = scipy.optimize.minimize(self._misfit, guess, jac=True, bounds=bounds)
        return _Fit(found.fun, _Point(*found.x), self)

    def choose(self, point: _Point) -> Choice:
        """For a restoration with the given blur, where this model's is the true one."""
        given, slope = self._spectrum.gain, self._spectrum.slope
        picture, white, coloured = self._parts(point)
        noise, passed = white + coloured, np.sqrt(given * self._gain)

        def expected_error(damp: float) -> float:
            divisor = given + damp**2 * slope
            return float(np.mean(((divisor - passed) ** 2 * picture + given * noise) / divisor**2))

        damp = float(min(_DAMPS, key=expected_error))
        if point.is_coloured:
            damp = max(_LEAST_DAMP, _MILDER * damp)
        # The noise matters where the damping takes over from the blur.
        share = given / (given + damp**2 * slope)
        weights = share * (1 - share)
        return Choice(damp, float(np.sqrt(np.sum(weights * noise) / weights.sum())))

    def _parts(self, point: _Point) -> tuple[np.ndarray, float, np.ndarray]:
        slope = self._spectrum.slope
        level = point.level + point.upright * self._spectrum.axial
        picture = np.exp(level - point.decay * self._log_slope - point.softness * slope)
        return picture, np.exp(point.white), np.exp(point.coloured - point.fade * slope)

    def _misfit(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        point, power, slope = _Point(*values), self._spectrum.power, self._spectrum.slope
        picture, white, coloured = self._parts(point)
        seen = self._gain * picture
        model = seen + white + coloured
        pull = (1 - power / model) / (model * len(model))
        on_picture, on_coloured = pull * seen, pull * coloured
        excess = max(0.0, point.coloured - _LOUD)
        gradient = _Point(
            level=on_picture.sum(),
            decay=-on_picture @ self._log_slope,
            softness=-on_picture @ slope,
            upright=on_picture @ self._spectrum.axial,
            white=white * pull.sum(),
            coloured=on_coloured.sum() + 2 * _LOUDNESS_COST * excess,
            fade=-on_coloured @ slope,
        )
        misfit = np.mean(np.log(model) + power / model) + _LOUDNESS_COST * excess**2
        return float(misfit), np.array(gradient)


def choose_from_spectrum(
    planes: list[np.ndarray], psfs: np.ndarray, noise_std: float | None
) -> Choice:
    """For pictures of one shape and type, and a blur of gain near 1."""
    scale = float(max(map(np.max, planes))) - float(min(map(np.min, planes)))
    if not scale or planes[0].size < 16:
        return Choice(10 * _LEAST_DAMP, noise_std or 0.0)
    spectrum = sample_spectrum(planes, psfs)
    if not spectrum.power.any():
        return Choice(10 * _LEAST_DAMP, noise_std or 0.0)
    least_rise = _BEYOND_CHANCE / len(spectrum.power)
    if len(distinct(psfs)) > 1:
        least_rise = max(least_rise, _FOR_VARYING_PSFS)
    spectrum = spectrum._replace(power=spectrum.power / scale**2)
    with single_threaded_blas():
        fit = _best_fit(spectrum, None if noise_std is None else noise_std / scale, least_rise)
    damp, noise = fit.model.choose(fit.point)
    return Choice(damp, scale * noise)


def _best_fit(spectrum: Spectrum, noise_std: float | None, least_rise: float) -> _Fit:
    given, narrower = _Model(spectrum, spectrum.gain), _Model(spectrum, spectrum.narrower)
    level = np.log(np.mean(spectrum.power * spectrum.slope) + 1e-20)
    floor = np.log(np.quantile(spectrum.power, 0.3) + 1e-20)
    best = white = given.fit(_Point(level, 1, 0, 0, floor))
    guesses = (
        white.point._replace(white=floor - 1, coloured=floor + 3 * np.sqrt(fade), fade=fade)
        for fade in _FADES
    )
    coloured = min(map(given.fit, guesses), key=lambda fit: fit.misfit)
    rivals = [(white, _FOR_NARROWER)]
    if coloured.misfit < white.misfit - max(_FOR_COLOUR, least_rise):
        best = coloured
        rivals.append((coloured, _FOR_NARROWER_WITH_COLOUR))
    for start, rise in rivals:
        rival = narrower.fit(start.point)
        if rival.misfit < best.misfit - max(rise, least_rise):
            warn_caller(
                "psf may be too wide: the image has detail that such a blur would not leave"
            )
            return rival
    # Fine stripes on a smooth scene, as a microscope shows them, look much like coloured noise.
    has_no_detail = coloured.point.decay > 0.99 * _MOST_DECAY
    if has_no_detail and coloured.misfit > white.misfit - _FOR_COLOUR_WITH_NO_DETAIL:
        best = white
    if noise_std is None or best is coloured:
        return best
    known = 2 * np.log(max(noise_std, 1e-9))
    return given.fit(white.point._replace(white=known), (known, known))
