"""An image as its planes: one for each frame and channel."""

import itertools
from typing import Any

import numpy as np

from ..._support.arguments import check_integer
from ..._support.arrays import as_numbers
from ..._support.notices import warn_caller

Place = tuple[Any, ...]

_SAMPLED_FRAMES = 4  # that show the noise
_BLACK = 1 / 250  # a result below this looks black
_RAW_GAIN = 50  # a PSF with a larger sum was surely meant to be normalised


class Planes:
    """As in scikit-image, integers stand for [0, 1] or [-1, 1], and floats for their values."""

    def __init__(self, image: Any, channel_axis: int | None) -> None:
        self.given = given = as_numbers("image", image)
        if given.dtype.kind == "c":
            raise TypeError("image must be real")
        axes = list(range(given.ndim))
        self._channel_axes = []
        if channel_axis is not None:
            if check_integer("channel_axis", channel_axis, -given.ndim) >= given.ndim:
                raise ValueError(f"channel_axis is {channel_axis}, but image has {given.ndim} axes")
            self._channel_axes.append(axes.pop(int(channel_axis)))
        if len(axes) not in (2, 3):
            raise ValueError(
                f"image has shape {given.shape}, but needs (height, width) or "
                "(frames, height, width), and one more axis with channel_axis"
            )
        if channel_axis is None and given.ndim == 3 and given.shape[2] in (3, 4):
            raise ValueError(
                f"image of shape {given.shape} looks like colour; pass channel_axis=-1"
            )
        self._frame_axes, self.shape = axes[:-2], (given.shape[axes[-2]], given.shape[axes[-1]])
        self.frames = given.shape[axes[0]] if self._frame_axes else 1

        is_single = given.dtype.kind == "f" and given.dtype.itemsize <= 4
        self.dtype = np.dtype(np.float32 if is_single else np.float64)
        self._white = np.iinfo(given.dtype).max if given.dtype.kind in "iu" else 1
        self.least, self.most = float(given.min()) / self._white, float(given.max()) / self._white
        if not np.isfinite([self.least, self.most]).all():
            raise ValueError("image contains NaN or infinity; every entry must be finite")
        self.range = (self.most - self.least) or abs(self.most)

    def places(self, frames: Any = None) -> list[Place]:
        """The index of each plane."""
        choices: list[Any] = [[slice(None)]] * self.given.ndim
        for axis in self._channel_axes + self._frame_axes:
            choices[axis] = range(self.given.shape[axis])
        if frames is not None and self._frame_axes:
            choices[self._frame_axes[0]] = frames
        return list(itertools.product(*choices))

    def sample(self) -> list[Place]:
        return self.places(range(0, self.frames, -(-self.frames // _SAMPLED_FRAMES)))

    def as_float(self, place: Place, unit: float) -> np.ndarray:
        return np.divide(self.given[place], self._white * unit, dtype=np.float64).astype(
            self.dtype, copy=False
        )

    def clipped(self, place: Place) -> np.ndarray | None:
        """The pixels at white, unless there are none, or some are brighter."""
        if self.most != 1 or self.given.dtype.kind == "b":
            return None
        mask = self.given[place] == self._white
        return mask if mask.any() else None

    def warn_if_black(self, gain: float) -> None:
        peak = max(self.most, -self.least)
        if gain > _RAW_GAIN and 0 < peak / gain < 1 / _RAW_GAIN:
            warn_caller(
                f"psf sums to {gain:.3g}, so the result is all but black; divide it by its sum"
            )
        elif self.given.dtype.kind in "iu" and self.given.itemsize > 1 and 0 < peak < _BLACK * gain:
            warn_caller(
                f"white in {self.given.dtype} is {self._white}, but image reaches only "
                f"{peak * self._white:.0f}, so the result is all but black; pass uint8 or floats"
            )
