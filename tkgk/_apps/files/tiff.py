"""TIFF pictures, stacks and hyperstacks, through tifffile."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._support.notices import require
from .picture import ORIENTATION, Picture
from .safety import FileError, cut_short

_ICC_PROFILE = 34675
_IMAGEJ_COUNTS = "ImageJ", "images", "channels", "slices", "frames", "hyperstack"
_EXTRAS = {1: "assocalpha", 2: "unassalpha"}
_UNITS = {2: "INCH", 3: "CENTIMETER"}
_JPEG = 6, 7, 33007, 34892  # compressions whose decoder turns YCbCr into RGB


def read_tiff(path: Path) -> Picture:
    with require("tifffile", "imaging").TiffFile(path) as file:
        pages = list(file.pages)
        pages = [page for page in pages if not page.is_reduced] or pages
        file.filehandle.seek(file.pages.next_page_offset)
        if not pages or any(file.filehandle.read(file.tiff.offsetsize)):
            raise cut_short(path, "some of its pages are missing")
        first = pages[0]
        if any((page.shape, page.dtype) != (first.shape, first.dtype) for page in pages):
            raise FileError(path, "its pages differ in size or type")
        frames, stack = _frames(path, file, pages)
        if first.axes.startswith("S"):
            frames = np.moveaxis(frames, 1, -1)
        pixels = _as_shown(path, frames if frames.ndim == 4 else frames[..., None], first)

        count = pixels.shape[3] - (1 if first.photometric.name.startswith("MINIS") else 3)
        named = [_EXTRAS.get(int(kind), "unspecified") for kind in first.extrasamples]
        picture = Picture(
            pixels,
            tuple([*named, *["unspecified"] * count][:count]),
            first.tags.valueof(_ICC_PROFILE),
        )
        if "XResolution" in first.tags and "YResolution" in first.tags and all(first.resolution):
            picture.resolution = first.resolution
            picture.unit = _UNITS.get(int(first.resolutionunit), "NONE")
        picture.stack, picture.description = stack, _description(file, pixels.dtype == first.dtype)
        return picture.turn_upright(first.tags.valueof(ORIENTATION, 1))


def _frames(path: Path, file: Any, pages: list[Any]) -> tuple[np.ndarray, dict[str, int]]:
    """All frames, each shaped as its page is, and the axes of their stack."""
    first, series = pages[0], file.series[0]
    count = series.size // first.size
    if (file.imagej_metadata or {}).get("images", 1) > max(count, len(pages)):
        raise cut_short(path, "some of its frames are missing")
    last = pages[-1]
    ends = [
        offset + size for offset, size in zip(last.dataoffsets, last.databytecounts, strict=True)
    ]
    if len(pages) == 1 and count > 1:  # one header stands for all frames
        ends = [first.dataoffsets[0] + series.nbytes]
    if max(ends) > file.filehandle.size:
        raise cut_short(path, "it ends inside its pixels")
    if len(file.series) > 1 or count < len(pages) or series.is_multifile:
        return np.array([page.asarray() for page in pages]), {}
    outer = len(series.shape) - len(first.shape)
    is_plain = outer >= 0 and series.shape[outer:] == first.shape
    stack = dict(zip(series.axes, series.shape[:outer], strict=False)) if is_plain else {}
    if is_plain and len(stack) < outer:  # axes with no names
        stack = {f"Q{k}": side for k, side in enumerate(series.shape[:outer])}
    return series.asarray().reshape(count, *first.shape), stack


def _as_shown(path: Path, pixels: np.ndarray, page: Any) -> np.ndarray:
    """Grey or RGB, with white as the largest number of the type."""
    kind, bits = page.photometric.name, page.bitspersample
    if kind == "PALETTE":
        colours = (page.colormap.T >> 8 * (page.colormap.max() > 255)).astype("u1")[pixels[..., 0]]
        if pixels.shape[3] > 1:
            raise FileError(path, "it has a palette and further channels; convert it to RGB")
        return colours
    if kind not in ("MINISBLACK", "MINISWHITE", "RGB") and not (
        kind == "YCBCR" and page.compression in _JPEG
    ):
        raise FileError(path, f"its colours are {kind}; convert it to RGB or grey")
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    elif pixels.dtype.kind in "iu" and isinstance(bits, int) and bits < 8 * pixels.itemsize:
        white = 2 ** (bits - (pixels.dtype.kind == "i")) - 1
        pixels = np.rint(pixels * (np.iinfo(pixels.dtype).max / white)).astype(pixels.dtype)
    if kind == "MINISWHITE":
        grey = pixels[..., 0]
        grey[...] = 1 - grey if pixels.dtype.kind == "f" else ~grey
    return pixels


def _description(file: Any, keeps_type: bool) -> dict[str, Any]:
    """The keywords that have tifffile write the same metadata."""
    if file.is_imagej and keeps_type:
        kept = {
            key: value for key, value in file.imagej_metadata.items() if key not in _IMAGEJ_COUNTS
        }
        return {"imagej": True, "metadata": kept}
    if file.is_ome and len(file.series) == 1:
        image = require("tifffile", "imaging").xml2dict(file.ome_metadata)["OME"]["Image"]
        facts = (image[0] if isinstance(image, list) else image)["Pixels"]
        kept = {
            key: value
            for key, value in facts.items()
            if key.startswith(("PhysicalSize", "TimeIncrement"))
        }
        channels = facts.get("Channel", [])
        channels = channels if isinstance(channels, list) else [channels]
        for key in ("Name", "Color"):
            if channels and all(key in channel for channel in channels):
                kept.setdefault("Channel", {})[key] = [channel[key] for channel in channels]
        return {"ome": True, "metadata": kept}
    return {"metadata": {}}


def write_tiff(path: Path, picture: Picture) -> None:
    (frames, height, width, channels), profile = picture.pixels.shape, picture.profile
    stack = picture.stack or ({"I": frames} if frames > 1 else {})
    pixels = picture.pixels.reshape(*stack.values(), height, width, *[channels] * (channels > 1))
    keywords = {**picture.description, "metadata": dict(picture.description.get("metadata", {}))}
    if picture.stack:
        keywords["metadata"]["axes"] = (
            "".join(axis[0] for axis in stack) + "YX" + "S" * (channels > 1)
        )
    if picture.resolution is not None:
        keywords |= {"resolution": picture.resolution, "resolutionunit": picture.unit}
    require("tifffile", "imaging").imwrite(
        path,
        np.ascontiguousarray(pixels),
        photometric="rgb" if picture.colours == 3 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=picture.extras or None,
        extratags=[(_ICC_PROFILE, 7, len(profile), profile, True)] if profile else [],
        **keywords,
    )
