"""A picture as a viewer shows it, with what its file says about showing it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

ORIENTATION = 274  # a tag, in both EXIF and TIFF


@dataclass
class Picture:
    """Pixels of shape (frames, height, width, channels): grey or RGB, then the `extras`.

    Each of those is "unassalpha", "assocalpha" (premultiplied) or "unspecified", as TIFF has it.
    """

    pixels: np.ndarray
    extras: tuple[str, ...] = ()
    profile: bytes | None = None
    resolution: tuple[float, float] | None = None  # pixels in a unit: along, then down
    unit: str = "NONE"  # or "INCH", or "CENTIMETER"
    stack: dict[str, int] = field(default_factory=dict)  # the axes that the frames are flat over
    description: dict[str, Any] = field(default_factory=dict)  # keywords for tifffile
    png_chunks: dict[bytes, bytes] = field(default_factory=dict)  # on its colours

    @property
    def colours(self) -> int:
        return self.pixels.shape[3] - len(self.extras)

    @property
    def bands(self) -> list[int]:
        """The channels that are not alpha."""
        kinds = ("unspecified",) * self.colours + self.extras
        return [k for k, kind in enumerate(kinds) if kind == "unspecified"]

    @property
    def premultiplier(self) -> np.ndarray | None:
        if "assocalpha" not in self.extras:
            return None
        return self.pixels[..., self.colours + self.extras.index("assocalpha"), None]

    @property
    def dots_per_inch(self) -> tuple[float, float] | None:
        """With no unit, only their ratio is meant."""
        if self.resolution is None or (self.unit == "NONE" and len(set(self.resolution)) == 1):
            return None
        along, down = self.resolution
        scale = {"INCH": 1, "CENTIMETER": 2.54}.get(self.unit, 300 / max(along, down))
        return along * scale, down * scale

    def turn_upright(self, orientation: int) -> "Picture":
        if orientation in (5, 6, 7, 8):
            self.pixels = self.pixels.swapaxes(1, 2)
            self.resolution = self.resolution and self.resolution[::-1]
        down, along = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
        self.pixels = self.pixels[:, :: -1 if down else 1, :: -1 if along else 1]
        return self
