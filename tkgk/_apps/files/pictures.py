"""PNG, JPEG and TIFF pictures. A viewer shows the same of what is written, or it is refused."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np

from ..._support.notices import require
from .picture import ORIENTATION, Picture
from .safety import FileError, reading, writing
from .tiff import read_tiff, write_tiff

_TIFF = ".tif", ".tiff"
SUFFIXES = (".png", ".jpg", ".jpeg", *_TIFF)
_BIT_DEPTH = 24  # the place of that byte in a PNG file
COLOUR_CHUNKS = b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI"
_SIGNATURE_AND_HEADER = 33  # bytes
_USUAL_GAMMA = 45455  # as in sRGB, which other formats assume


def _read_with_pillow(path: Path) -> Picture:
    data = path.read_bytes()
    try:
        image = require("PIL.Image", "imaging").open(io.BytesIO(data), formats=("PNG", "JPEG"))
    except OSError:
        raise FileError(path, "it is not a PNG, JPEG or TIFF picture") from None
    image.load()
    is_png = image.format == "PNG"
    if is_png and image.n_frames > 1:
        raise FileError(path, "it is an animated PNG; convert it to a TIFF stack or a video")
    if is_png and (
        data[_BIT_DEPTH] == 16 or (image.mode in ("1", "L") and image.has_transparency_data)
    ):
        # Pillow would drop half of the bits, or miss the transparent grey.
        pixels = require("imagecodecs", "imaging").png_decode(data)
    else:
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        pixels = np.asarray(image.convert(mode + "A" * image.has_transparency_data))
    pixels = np.atleast_3d(pixels)[None]
    picture = Picture(pixels, ("unassalpha",) if pixels.shape[3] in (2, 4) else ())
    picture.profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
    picture.png_chunks = colour_chunks(data) if is_png else {}
    for key, unit in (("jfif_density", "NONE"), ("aspect", "NONE"), ("dpi", "INCH")):
        if all(image.info.get(key, [0])):
            along, down = image.info[key]
            picture.resolution, picture.unit = (float(along), float(down)), unit
    return picture.turn_upright(image.getexif().get(ORIENTATION, 1))


def read_picture(path: Path) -> Picture:
    """Read by content, whatever the file is called."""
    with reading(path, "a picture"):
        with path.open("rb") as stream:
            is_tiff = stream.read(2) in (b"II", b"MM")
        return (read_tiff if is_tiff else _read_with_pillow)(path)


def check_fits(path: Path, picture: Picture) -> None:
    """Refuse a format that would lose frames, bits, channels or the meaning of the colours."""
    (frames, _, _, channels), dtype = picture.pixels.shape, picture.pixels.dtype
    suffix = path.suffix.lower()
    if suffix != ".png" and not picture.profile and is_unusual(picture.png_chunks):
        raise FileError(path, "only PNG holds the gamma or colour space of this picture; use .png")
    if suffix in _TIFF:
        return
    if (
        frames > 1
        or len(picture.extras) > 1
        or "unspecified" in picture.extras
        or dtype not in (np.uint8, np.uint16)
    ):
        raise FileError(path, f"only TIFF holds {frames} frames of {channels} x {dtype}; use .tif")
    if suffix != ".png" and (dtype != np.uint8 or picture.extras):
        raise FileError(path, "JPEG holds neither 16 bits nor alpha; use .png or .tif")


def _with_straight_alpha(picture: Picture) -> np.ndarray:
    pixels, alpha = picture.pixels[0], picture.premultiplier
    if alpha is not None:
        white, pixels = np.iinfo(pixels.dtype).max, pixels.copy()
        straight = np.rint(pixels[..., :-1] * (white / np.maximum(alpha[0], 1)))
        pixels[..., :-1] = np.minimum(straight, white)
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def write_picture(path: Path, picture: Picture) -> None:
    with writing(path) as draft:
        if draft.suffix in _TIFF:
            write_tiff(draft, picture)
        elif draft.suffix == ".png":
            data = require("imagecodecs", "imaging").png_encode(_with_straight_alpha(picture))
            draft.write_bytes(
                with_chunks(data, picture.png_chunks, picture.profile, picture.dots_per_inch)
            )
        else:
            image = require("PIL.Image", "imaging").fromarray(_with_straight_alpha(picture))
            dots = picture.dots_per_inch or (0, 0)
            image.save(draft, quality=95, subsampling=0, icc_profile=picture.profile, dpi=dots)


def colour_chunks(data: bytes) -> dict[bytes, bytes]:
    """Those in which a PNG file says how to show its pixels. No one library carries them all."""
    chunks, at = {}, _SIGNATURE_AND_HEADER
    while at + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        if kind == b"IDAT":
            break
        if kind in COLOUR_CHUNKS:
            chunks[kind] = data[at + 8 : at + 8 + size]
        at += size + 12
    return chunks


def is_unusual(chunks: dict[bytes, bytes]) -> bool:
    """Whether the picture would look different without them."""
    gamma = int.from_bytes(chunks.get(b"gAMA", _USUAL_GAMMA.to_bytes(4)))
    return b"cICP" in chunks or (b"sRGB" not in chunks and abs(gamma / _USUAL_GAMMA - 1) > 0.02)


def with_chunks(
    data: bytes,
    chunks: dict[bytes, bytes],
    profile: bytes | None,
    dots_per_inch: tuple[float, float] | None,
) -> bytes:
    chunks = dict(chunks)
    if profile:
        chunks[b"iCCP"] = b"ICC profile\0\0" + zlib.compress(profile)
    if dots_per_inch:
        chunks[b"pHYs"] = struct.pack(">IIB", *(round(dots / 0.0254) for dots in dots_per_inch), 1)
    added = b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )
    return data[:_SIGNATURE_AND_HEADER] + added + data[_SIGNATURE_AND_HEADER:]
