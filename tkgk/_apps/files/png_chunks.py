"""The chunks in which a PNG file says how to show its pixels. No one library carries them all."""

import struct
import zlib

COLOUR_CHUNKS = b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI"
_SIGNATURE_AND_HEADER = 33  # bytes
_USUAL_GAMMA = 45455  # as in sRGB, which other formats assume


def colour_chunks(data: bytes) -> dict[bytes, bytes]:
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
