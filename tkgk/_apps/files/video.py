"""Video, a few frames at a time, through PyAV."""

import itertools
from collections.abc import Callable, Generator, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.notices import require
from .safety import FileError, cut_short, reading, writing

SUFFIXES = (".mp4", ".mov", ".mkv", ".avi")
_LOSSLESS = (".mkv", ".avi")
_FFV1_FORMATS = {"rgb24": "bgr0", "rgba": "bgra", "rgb48le": "gbrp16le", "rgba64le": "gbrap16le"}
_BT601, _BT2020, _HDR_CURVES = 6, 9, (16, 18)  # numbers of ITU-T H.273
_MATRICES = {1: "ITU709", _BT601: "ITU601", _BT2020: "BT2020"}
_BATCH_PIXELS = 1 << 20


def _open(path: Path) -> Any:
    """Only ever a local file: FFmpeg would take some names and playlists for addresses."""
    av = require("av", "imaging")
    return av.open(str(path.resolve()), options={"protocol_whitelist": "file"})


def decoded_frames(path: Path) -> Generator[Any, None, None]:
    """The frames of the first video stream. A file that ends before its header says is refused."""
    with reading(path, "a video"), _open(path) as container:
        if not container.streams.video:
            raise FileError(path, "it has no video stream")
        stream, packets, end = container.streams.video[0], 0, 0.0
        for packet in container.demux():
            if packet.pts is not None:
                end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
            if packet.stream.index == stream.index:
                if packet.is_corrupt:
                    raise FileError(path, "a frame is damaged or incomplete")
                packets += packet.size > 0
                yield from packet.decode()
        rate = float(stream.guessed_rate or 25)
        # An AVI counts its "frames" in units of the time base, some of which may be empty.
        each = float(stream.time_base) if container.format.name == "avi" else 1 / rate
        promised = stream.frames * each if stream.frames else (container.duration or 0) / 1e6
        slack = 2.5 * max(1 / rate, end / max(packets, 1))
        if not packets or (packets != stream.frames and end < promised - slack):
            raise cut_short(path, f"it ends after {packets} frames")


def sample_frames(path: Path, count: int) -> np.ndarray:
    """From `count` to twice as many frames, evenly over the clip, as `filter_video` gives them."""
    kept, step = [], 1
    for number, frame in enumerate(decoded_frames(path)):
        if number % step == 0:
            kept.append(frame)
        if len(kept) == 2 * count:
            kept, step = kept[::2], 2 * step
    if not kept:
        raise FileError(path, "none of its frames can be decoded")
    return np.array([upright(frame, _layout(frame)) for frame in kept])


def _turn(frame: Any) -> tuple[bool, int, int]:
    """Whether a player swaps the axes, and then its directions down and along."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    a, b, _, c, d = (
        (1, 0, 0, 0, 1) if matrix is None else np.frombuffer(matrix, np.int32)[:5].tolist()
    )
    is_swapped = abs(b) > abs(a)  # the point (x, y) is shown at (a x + c y, b x + d y)
    down, along = (b, c) if is_swapped else (d, a)
    return is_swapped, -1 if down < 0 else 1, -1 if along < 0 else 1


def _exactly(layout: str) -> dict[str, Any]:
    """Keywords for a conversion to or from 8-bit RGB, which by default darkens it a little."""
    flags = require("av.video.reformatter", "imaging").Interpolation
    if layout != "rgb24" or not hasattr(flags, "ACCURATE_RND"):
        return {}
    return {"interpolation": flags.BILINEAR | flags.ACCURATE_RND | flags.FULL_CHR_H_INT}


def upright(frame: Any, layout: str) -> np.ndarray:
    """A frame's pixels, turned and mirrored as a player would show them."""
    pixels = frame.to_ndarray(format=layout, **_exactly(layout))
    is_swapped, down, along = _turn(frame)
    return (pixels.swapaxes(0, 1) if is_swapped else pixels)[::down, ::along]


def _layout(frame: Any) -> str:
    """The one to work in, which keeps depth and alpha."""
    alpha = any(part.is_alpha for part in frame.format.components) and not frame.format.has_palette
    if frame.format.components[0].bits > 8:
        return "rgba64le" if alpha else "rgb48le"
    return "rgba" if alpha else "rgb24"


def _encoding(target: Path, frame: Any, is_anamorphic: bool) -> tuple[str, str, dict[str, str]]:
    """The codec, the format to store, and the codec's options."""
    layout, bits = _layout(frame), frame.format.components[0].bits
    if target.suffix.lower() in _LOSSLESS and not is_anamorphic:
        return "ffv1", _FFV1_FORMATS[layout], {}
    if target.suffix.lower() in _LOSSLESS:  # only H.264 says its aspect there
        if layout != "rgb24":
            raise FileError(target, "it cannot hold oblong pixels at this depth; use .mp4")
        return "libx264rgb", layout, {"qp": "0"}
    if layout.startswith("rgba") or bits > 10:
        raise FileError(target, "H.264 holds neither alpha nor more than 10 bits; use .mkv")
    chroma = "yuv444p" if frame.width % 2 or frame.height % 2 else "yuv420p"
    return "libx264", chroma + "10le" * (bits > 8), {"crf": "14"}


def _add_video(out: Any, source: Path, target: Path, first: Any) -> tuple[Any, str | None]:
    """A stream that is shown as the source's is, and the matrix that takes RGB to it, if any."""
    with _open(source) as container:
        old = container.streams.video[0]
        rate, aspect = old.guessed_rate or 25, old.sample_aspect_ratio or 1
        primaries, curve = int(old.codec_context.color_primaries), int(old.codec_context.color_trc)
    if first.side_data.get("MASTERING_DISPLAY_METADATA") is not None:
        raise FileError(source, "its HDR mastering metadata cannot be carried over; strip it first")
    if target.suffix.lower() == ".avi" and (primaries == _BT2020 or curve in _HDR_CURVES):
        raise FileError(target, "AVI cannot say that colours are HDR or wide; use .mkv")
    codec, stored, options = _encoding(target, first, aspect != 1)
    stream = out.add_stream(codec, rate, options=options)
    stream.height, stream.width = upright(first, "gray").shape
    stream.pix_fmt, context = stored, stream.codec_context
    context.sample_aspect_ratio = 1 / Fraction(aspect) if _turn(first)[0] else Fraction(aspect)
    context.color_primaries, context.color_trc = primaries, curve
    if codec != "libx264":
        return stream, None
    known = require("av.video.reformatter", "imaging").Colorspace.__members__
    tag = int(first.colorspace)
    context.colorspace = tag = tag if _MATRICES.get(tag) in known else _BT601
    return stream, _MATRICES[tag]


def _copy_sound(source: Path, out: Any, target: Path) -> Callable[[float], None]:
    """Add the sound tracks. Returns a function that copies their packets up to a time."""
    container = _open(source)
    try:
        tracks = {s.index: out.add_stream_from_template(s) for s in container.streams.audio}
    except ValueError:
        container.close()
        raise FileError(target, f"it cannot hold the sound of {source}; use .mkv") from None

    def packets() -> Iterator[Any]:
        with container:
            yield from (p for p in container.demux() if p.stream.index in tracks and p.size)

    waiting = packets()

    def copy_until(time: float) -> None:
        for packet in waiting:
            reached = (packet.pts or 0) * packet.time_base
            packet.stream = tracks[packet.stream.index]
            out.mux(packet)
            if reached >= time:
                return

    return copy_until


def filter_video(source: Path, target: Path, change: Callable[[np.ndarray], np.ndarray]) -> None:
    """Pass batches of shape (frames, height, width, channels) through `change`, keeping times."""
    av, frames = require("av", "imaging"), decoded_frames(source)
    first = next(frames, None)
    if first is None:
        raise FileError(source, "none of its frames can be decoded")
    layout, remaining = _layout(first), itertools.chain([first], frames)
    with writing(target) as draft, av.open(str(draft), "w") as out:
        stream, matrix = _add_video(out, source, target, first)
        rate = stream.codec_context.framerate
        steady = draft.suffix == ".avi" or first.pts is None  # AVI has no times, only a rate
        if not steady:
            stream.codec_context.time_base = first.time_base
        copy_sound, count = _copy_sound(source, out, target), 0
        size = max(1, min(16, _BATCH_PIXELS // (first.width * first.height)))
        last = -np.inf
        while batch := list(itertools.islice(remaining, size)):
            changed = change(np.array([upright(frame, layout) for frame in batch]))
            for frame, pixels in zip(batch, changed, strict=True):
                new = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), format=layout)
                if matrix is not None:
                    new = new.reformat(
                        format=stream.pix_fmt, dst_colorspace=matrix, **_exactly(layout)
                    )
                if steady:
                    new.pts = count
                else:  # some containers give their times in the order of decoding
                    late = frame.pts is None or frame.pts <= last
                    last = last + max(1, round(1 / (rate * first.time_base))) if late else frame.pts
                    new.pts, new.time_base = int(last), first.time_base
                out.mux(stream.encode(new))
                count += 1
            copy_sound(float(count / rate))
        out.mux(stream.encode())
        copy_sound(np.inf)
