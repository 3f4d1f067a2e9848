"""Restores single pictures under one blur: by one solve, or by alternating directions (ADMM).

ADMM serves total variation, bounds, and pixels that are left out of the fit. Each of its steps is
the same damped least-squares solve, on kept factors, and then a closed form for each pixel.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from ... import _core
from ..._tensor.psf import distinct
from .convolutions import Convolutions
from .margin import Margin
from .variation import add_gradient, shrink

_LEAST_DAMP, _MOST_DAMP = 1e-6, 1e4  # between these, the normal equations hold in double precision
_MOST_SMOOTHING = 1e3  # the same for the square, in the single precision of ADMM
_STEPS = 30
_RELAXATION = 1.8
_DATA_WEIGHT = 0.2  # ADMM's weight on the blurred picture, where the data has 1
_BOUND_WEIGHT = 5  # its weight on the bounds, over that on the gradient
_EDGE = 0.06  # of the picture's range: the gradient at which total variation acts like damping
_EXPLAINED = 1.5  # times the typical misfit: clipped pixels that fit this well do no harm
_LEAST_GAIN = 0.1  # a PSF whose sum is less says too little of the mean
_NEIGHBOURHOOD = 7  # pixels across
_ROOM, _LEAST_ROOM = 48, 40 << 20  # bytes for kept factors: for each pixel, and in all


@dataclass(frozen=True)
class Prior:
    """The squared gradient times damp**2, or if `is_tv`, twice the total variation times damp."""

    damp: float
    is_tv: bool = False


Limits = tuple[np.ndarray, np.ndarray]


class Picture(NamedTuple):
    pixels: Callable[[], np.ndarray]  # made when they are needed, to spare memory
    clipped: np.ndarray | None  # those at white
    limits: Limits | None


class Restorer:
    """For pictures of this shape and of size near 1, under a blur of gain near 1."""

    def __init__(
        self, shape: tuple[int, int], psfs: np.ndarray, prior: Prior, team: _core.Team
    ) -> None:
        self._shape, self._prior, self._team = shape, prior, team
        self._filters = distinct(psfs)[:, ::-1]
        damp = (prior.damp / _EDGE) ** 0.5 if prior.is_tv else prior.damp
        self._smoothing = min(max(damp, _LEAST_DAMP), _MOST_DAMP) ** 2
        self._margin = Margin(shape, psfs, self._smoothing**0.5, team.workers)
        top = psfs.shape[1] // 2
        self._inside = slice(top, top + shape[0]), slice(shape[1])
        self._kept: Convolutions | None = None

    def restore(self, pictures: list[Picture]) -> Iterator[np.ndarray]:
        """They share one factorisation."""
        if self._prior.is_tv or pictures[0].limits is not None:
            for pixels, clipped, limits in pictures:
                yield self._alternate(pixels(), clipped, limits)
            return
        solver, spectra = self._solver(np.dtype(np.float64), self._smoothing), []
        is_checked = any(picture.clipped is not None for picture in pictures)
        for picture in pictures:
            b = self._forward(self._margin.extend(picture.pixels()))
            x = np.zeros((solver.l, b.shape[1]), b.dtype)
            if not is_checked:  # then x may overwrite b
                x[: len(b)] = b
                b = x[: len(b)]
            spectra.append((b, x))
        solver.solve(spectra, both_ways=is_checked)
        for pixels, clipped, _ in pictures:
            b, x = spectra.pop(0)
            if clipped is None or self._explains(self._backward(b), pixels(), clipped):
                yield self._backward(x)[self._inside]
            else:
                del b, x
                yield self._alternate(pixels(), clipped, None)

    def _solver(
        self, dtype: np.dtype, smoothing: float, shift: float = 0.0, room: float = 0
    ) -> Convolutions:
        ridge = float(np.finfo(dtype).eps) * (100 + 8 * smoothing)
        (m, _), n, shift = self._shape, self._margin.n, shift + ridge
        return Convolutions(self._filters, m, n, dtype, smoothing, shift, self._team, room)

    def _forward(self, rows: np.ndarray) -> np.ndarray:
        return scipy.fft.rfft(rows, workers=self._team.workers)

    def _backward(self, spectrum: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft(spectrum, self._margin.n, workers=self._team.workers)

    def _explains(self, blurred: np.ndarray, plane: np.ndarray, clipped: np.ndarray) -> bool:
        misfit = np.square(blurred[:, : plane.shape[1]] - plane)
        return bool(misfit[clipped].mean() <= _EXPLAINED**2 * misfit.mean())

    def _alternate(
        self, plane: np.ndarray, clipped: np.ndarray | None, limits: Limits | None
    ) -> np.ndarray:
        """ADMM works about the mean: in single precision, a pedestal would swamp the detail."""
        gains = self._filters.sum(axis=(1, 2))[:, None]
        level = np.float32(plane.mean() / gains.mean() if gains.min() > _LEAST_GAIN else 0)
        dtype, whites = plane.dtype, None if clipped is None else plane[clipped]
        plane = (plane - level * gains).astype(np.float32)
        if limits is not None:
            limits = limits[0] - level, limits[1] - level
        out = np.add(self._take_steps(plane, clipped, limits), level, dtype=dtype)
        if whites is not None:
            out[clipped] = np.maximum(out[clipped], whites)
        return out

    def _take_steps(
        self, plane: np.ndarray, clipped: np.ndarray | None, limits: Limits | None
    ) -> np.ndarray:
        """Each split keeps one array, s: its variable is prox(s), and its multiplier the rest."""
        single, width, is_tv = np.dtype(np.float32), plane.shape[1], self._prior.is_tv
        smoothing = min(self._smoothing / _DATA_WEIGHT, _MOST_SMOOTHING)
        shift = 0.0 if limits is None else min(_BOUND_WEIGHT * smoothing, 1.0)
        if self._kept is None:
            room = max(_LEAST_ROOM, _ROOM * plane.size)
            self._kept = self._solver(single, smoothing, shift, room)
        data = self._margin.extend(plane if clipped is None else _filled(plane, clipped))
        data = data.astype(single)
        trust = np.zeros_like(data)
        trust[:, :width] = 1 / (1 + _DATA_WEIGHT)
        if clipped is not None:
            trust[:, :width][clipped] = 0
        blurred, shape = data.copy(), (self._kept.l, data.shape[1])
        x = np.zeros(shape, single)
        slopes = np.zeros((2, *shape), single) if is_tv else None
        bounded = None if limits is None else np.zeros(shape, single)
        if limits is not None:
            limits = self._padded(limits[0], shape), self._padded(limits[1], shape)

        for step in range(_STEPS if limits is None else 3 * _STEPS):
            # The solve is given 2 prox(s) - s. Then s moves by the new x's distance from prox(s).
            change = (data - blurred) * trust
            fitted = blurred + change
            if slopes is None:
                pull = np.zeros(shape, single)
            else:
                pull = shrink(slopes, x, _EDGE, _RELAXATION)
                pull *= smoothing
            del x
            if bounded is not None and limits is not None:
                within = bounded.clip(*limits)
                pull += shift * (2 * within - bounded)
            b, x = self._forward(np.add(fitted, change, out=change)), self._forward(pull)
            del change, pull
            self._kept.solve([(b, x)], both_ways=True)
            b, x, relaxation = self._backward(b), self._backward(x), _RELAXATION if step else 1.0
            b -= fitted
            blurred += relaxation * b
            del b, fitted
            if slopes is not None:
                add_gradient(slopes, relaxation * x)
            if bounded is not None:
                bounded += relaxation * (x - within)
        return (x if bounded is None or limits is None else bounded.clip(*limits))[self._inside]

    def _padded(self, limit: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        if limit.ndim == 0:
            return limit.astype(np.float32)
        (height, width), top = self._shape, self._inside[0].start
        margins = (top, shape[0] - height - top), (0, shape[1] - width)
        return np.pad(limit.astype(np.float32), margins, "edge")


def _filled(plane: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """A first guess, in which clipped pixels near others take the mean of those."""
    import scipy.ndimage

    known = (~clipped).astype(np.float32)
    weights = scipy.ndimage.uniform_filter(known, _NEIGHBOURHOOD)
    means = scipy.ndimage.uniform_filter(known * plane, _NEIGHBOURHOOD) / np.maximum(weights, 1e-6)
    return np.where(clipped & (weights > _NEIGHBOURHOOD**-2 / 2), means, plane)
