"""What a viewer shows of the output differs from the input only in sharpness."""

import struct
import zlib
from fractions import Fraction
from pathlib import Path

import av
import imagecodecs
import numpy as np
import pytest
import tifffile
from oracle import error, generator
from PIL import Image, ImageOps, PngImagePlugin
from skimage import data

import tkgk
from tkgk._apps.cli import deblur
from tkgk._apps.files.pictures import read_picture

PHOTO = data.astronaut()[100:148, 200:264]
ALPHA = np.dstack([PHOTO, PHOTO[:, ::-1, 0]])
STACK = generator(0).integers(0, 4000, (6, 24, 32), np.uint16)
UNCHANGED = "--motion 1 --damp 1e-4"


@pytest.mark.parametrize("suffix", ["png", "TIF"])
@pytest.mark.parametrize("depth", [np.uint8(1), np.uint16(257)])
@pytest.mark.parametrize("channels", [[0], [0, 3], [0, 1, 2], [0, 1, 2, 3]])
def test_depth_and_alpha_survive(run, channels, depth, suffix):
    pixels, colours = (
        np.ascontiguousarray(ALPHA[:, :, channels] * depth),
        1 + 2 * (len(channels) > 2),
    )
    Path("in.png").write_bytes(imagecodecs.png_encode(pixels))
    run(f"deblur in.png --gaussian 1 --damp 0.1 -o out.{suffix}")
    out = imagecodecs.imread(f"out.{suffix}").reshape(pixels.shape)
    sharp = tkgk.deblur(
        pixels[:, :, :colours], tkgk.problems.gaussian_psf(1), damp=0.1, channel_axis=2
    )
    assert out.dtype == pixels.dtype
    assert np.array_equal(out[:, :, colours:], pixels[:, :, colours:])
    assert np.abs(out[:, :, :colours] - sharp * 255 * depth).max() <= 0.5001


@pytest.mark.parametrize("name", ["a.jpg", "a.tif", "a.png"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_and_palette(orientation, name, tmp_path):
    exif, image = Image.Exif(), Image.fromarray(PHOTO)
    exif[274] = orientation
    (image if name == "a.jpg" else image.quantize()).save(tmp_path / name, exif=exif)
    with (tmp_path / name).open("rb") as stream:
        shown = np.asarray(ImageOps.exif_transpose(Image.open(stream)).convert("RGB"))
    assert np.array_equal(read_picture(tmp_path / name).pixels[0], shown)


def test_stack_with_a_psf_file(run):
    stack = PHOTO.transpose(2, 0, 1) * np.uint16(257)
    tifffile.imwrite("in.tif", stack, photometric="minisblack")
    np.save("psf.npy", [[5.0]])
    run("deblur in.tif --psf psf.npy --damp 1e-3 -o out.tif")
    assert error(tifffile.imread("out.tif") * 1.0, stack * 1.0) < 1e-3
    assert "use .tif" in run("deblur in.tif --psf psf.npy -o out.png", 2)
    Path("cut.tif").write_bytes(Path("in.tif").read_bytes()[:-400])
    assert "cut.tif" in run("deblur cut.tif --psf psf.npy -o out.tif", 2)


@pytest.mark.parametrize("source", ["in.mkv", "in.mp4", "in.avi"])
@pytest.mark.parametrize("target", ["out.mp4", "out.mkv", "out.avi"])
def test_video_keeps_its_frames_and_rate(run, source, target):
    rate = Fraction(30000, 1001)
    with av.open(source, "w") as out:
        stream = out.add_stream("libx264", rate, width=64, height=48, options={"crf": "5"})
        for k in range(40):
            out.mux(stream.encode(av.VideoFrame.from_ndarray(np.roll(PHOTO, k, 1), format="rgb24")))
        out.mux(stream.encode())
    run(f"deblur {source} --motion 1 --damp 0.01 -o {target}")
    with av.open(target) as clip:
        assert float(clip.streams.video[0].guessed_rate) == pytest.approx(float(rate), rel=1e-3)
        frames = [frame.to_ndarray(format="rgb24") for frame in clip.decode(video=0)]
    assert len(frames) == 40
    assert error(frames[30] * 1.0, np.roll(PHOTO, 30, 1) * 1.0) < 0.05
    Path(source).write_bytes(Path(source).read_bytes()[: Path(source).stat().st_size * 3 // 4])
    assert source in run(f"deblur {source} --motion 1 --damp 0.01 -o {target}", 2)


def test_video_keeps_its_depth_alpha_and_sound(run):
    pixels = ALPHA * np.uint16(256) + 77
    with av.open("in.mkv", "w") as out:
        stream = out.add_stream("ffv1", 10, width=64, height=48, pix_fmt="gbrap16le")
        sound = out.add_stream("pcm_s16le", 8000, layout="mono")
        tone = av.AudioFrame.from_ndarray(np.arange(2400, dtype="i2")[None], "s16", "mono")
        tone.sample_rate = 8000
        for _ in range(3):
            out.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, format="rgba64le")))
        out.mux(stream.encode() + sound.encode(tone) + sound.encode())
    run("deblur in.mkv --motion 1 --damp 1e-3 -o out.mkv")
    with av.open("out.mkv") as clip:
        frame = next(clip.decode(video=0)).to_ndarray(format="rgba64le")
    with av.open("out.mkv") as clip:
        assert sum(part.samples for part in clip.decode(audio=0)) == 2400
    assert np.array_equal(frame[:, :, 3], pixels[:, :, 3])
    assert np.abs(frame - pixels.astype(int)).max() < 60
    assert ".mkv" in run("deblur in.mkv --motion 1 -o out.mp4", 2)


@pytest.mark.parametrize("imagej", [False, True])
def test_a_stack_with_one_page_header(run, imagej):
    tifffile.imwrite("in.tif", STACK, truncate=True, imagej=imagej)
    run(f"deblur in.tif {UNCHANGED} -o out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), STACK)
    Path("cut.tif").write_bytes(Path("in.tif").read_bytes()[:-400])
    assert "cut short" in run(f"deblur cut.tif {UNCHANGED} -o out.tif", 2)


@pytest.mark.parametrize(
    ("kind", "facts"),
    [("imagej", {"unit": "um", "spacing": 2.5}), ("ome", {"PhysicalSizeZ": 2.5}), ("bigtiff", {})],
)
def test_a_hyperstack_keeps_its_axes_and_pixel_size(run, kind, facts):
    pixels, metadata = STACK.reshape(3, 2, 24, 32), {"axes": "ZCYX", **facts}
    tifffile.imwrite("in.tif", pixels, resolution=(5, 4), metadata=metadata, **{kind: True})
    run(f"deblur in.tif {UNCHANGED} -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert (file.series[0].axes, file.pages[0].resolution) == ("ZCYX", (5, 4))
        assert np.array_equal(file.asarray(), pixels)
        assert all(str(value) in file.pages[0].description for value in facts.values())


@pytest.mark.parametrize("count", [2, 5])
def test_every_band_is_deblurred(run, count):
    bands = np.moveaxis(STACK[:count], 0, -1)
    tifffile.imwrite(
        "in.tif",
        bands,
        photometric="minisblack",
        planarconfig="contig",
        extrasamples=[0] * (count - 1),
    )
    run("deblur in.tif --gaussian 1 --damp 0.1 -o out.tif")
    sharp = tkgk.deblur(bands, tkgk.problems.gaussian_psf(1), damp=0.1, channel_axis=2)
    with tifffile.TiffFile("out.tif") as file:
        assert not any(file.pages[0].extrasamples)
        assert np.abs(file.asarray() - 65535 * sharp).max() <= 0.5001
    assert "use .tif" in run("deblur in.tif --gaussian 1 -o out.png", 2)


def test_defocus(run):
    Path("in.png").write_bytes(imagecodecs.png_encode(PHOTO))
    run("deblur in.png --defocus 2.5 --damp 0.1 -o out.png")
    sharp = tkgk.deblur(PHOTO, tkgk.problems.disk_psf(2.5), damp=0.1, channel_axis=2)
    assert np.abs(imagecodecs.imread("out.png") - 255 * sharp).max() <= 0.5001
    assert "radius" in run("deblur in.png --defocus 0 -o out.png", 2)


def test_twelve_bits_ycbcr_and_premultiplied_alpha(run):
    tags = {256: 16, 257: 16, 258: 12, 259: 1, 262: 1, 273: 8, 277: 1, 278: 16, 279: 384}
    entries = b"".join(struct.pack("<HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items())
    start = b"II*\0" + struct.pack("<I", 392) + b"\x80\x08\x00" * 128 + struct.pack("<H", len(tags))
    Path("12.tif").write_bytes(start + entries + bytes(4))
    run(f"deblur 12.tif {UNCHANGED} -o out.tif")
    assert (tifffile.imread("out.tif") == round(2048 * 65535 / 4095)).all()
    Image.fromarray(PHOTO).convert("YCbCr").save("y.tif")
    assert "YCBCR" in run(f"deblur y.tif {UNCHANGED} -o out.png", 2)
    pixels = np.full((24, 32, 4), [51, 51, 51, 102], "u1")
    tifffile.imwrite("a.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    for name in ("out.tif", "out.png"):
        run(f"deblur a.tif {UNCHANGED} -o {name}")
        with Image.open(name) as shown:
            assert shown.getpixel((5, 5)) == pytest.approx((128, 128, 128, 102), abs=1)


def test_a_pngs_transparent_grey_gamma_and_resolution(run):
    parts = {b"IHDR": struct.pack(">IIBBBBB", 8, 8, 4, 0, 0, 0, 0), b"tRNS": b"\0\x0f"}
    parts |= {b"IDAT": zlib.compress(b"\0\xff\xff\x33\x33" * 8), b"IEND": b""}
    with Path("key.png").open("wb") as stream:
        stream.write(b"\x89PNG\r\n\x1a\n")
        for kind, body in parts.items():
            PngImagePlugin.putchunk(stream, kind, body)
    run(f"deblur key.png {UNCHANGED} -o out.png")
    assert imagecodecs.imread("out.png")[0, ::7].tolist() == [[255, 0], [51, 255]]
    info = PngImagePlugin.PngInfo()
    info.add(b"gAMA", struct.pack(">I", 100000))
    Image.fromarray(PHOTO).save("linear.png", pnginfo=info, dpi=(300, 150))
    run(f"deblur linear.png {UNCHANGED} -o out.png")
    with Image.open("out.png") as shown:
        assert (shown.info["gamma"], np.round(shown.info["dpi"]).tolist()) == (1, [300, 150])
    assert "gamma" in run(f"deblur linear.png {UNCHANGED} -o out.jpg", 2)


def write_clip(name, prepare, codec="libx264", layout="yuv420p", count=8, colour=(255, 255, 255)):
    with av.open(name, "w") as file:
        stream = file.add_stream(codec, 25, width=64, height=48, pix_fmt=layout)
        prepare(stream)
        pixels = np.zeros((48, 64, 3), np.uint8)
        pixels[:24, :32] = colour
        for k in range(count):
            frame = av.VideoFrame.from_ndarray(pixels, "rgb24")
            frame.pts, frame.time_base = k, Fraction(1, 25)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())


def shown(name):
    with av.open(name) as file:
        stream = file.streams.video[0]
        frames = [frame.to_ndarray(format="rgb48le") / 257 for frame in file.decode(stream)]
        context = stream.codec_context
        tags = int(context.color_primaries), int(context.color_trc), int(context.colorspace)
        return np.array(frames, float), stream.sample_aspect_ratio, tags


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("target", ["out.mp4", "out.mkv"])
def test_video_that_is_turned_mirrored_and_anamorphic(run, degrees, mirrored, target):
    def prepare(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)
        stream.set_display_rotation(degrees, hflip=mirrored)

    write_clip("in.mp4", prepare)
    run(f"deblur in.mp4 {UNCHANGED} -o {target}")
    expected, (frames, aspect, _) = (
        np.rot90(shown("in.mp4")[0], degrees // 90, (1, 2)),
        shown(target),
    )
    assert error(frames, expected[:, :, :: -1 if mirrored else 1]) < 0.02
    assert aspect == (Fraction(3, 4) if degrees % 180 else Fraction(4, 3))


@pytest.mark.parametrize("tags", [(9, 18, 9), (1, 1, 1)])
def test_video_keeps_its_colours(run, tags):
    def prepare(stream):
        context = stream.codec_context
        context.color_primaries, context.color_trc, context.colorspace = tags

    write_clip("in.mov", prepare, layout="yuv420p10le", colour=(60, 170, 90))
    for target in ("out.mov", "out.mkv"):
        run(f"deblur in.mov {UNCHANGED} -o {target}")
        assert np.abs(shown(target)[0] - shown("in.mov")[0])[:, 4:20, 4:28].mean() < 1
    assert (shown("out.mov")[2], shown("out.mkv")[2][:2]) == (tags, tags[:2])


def test_an_avi_with_a_fine_time_base(run):
    write_clip(
        "in.avi",
        lambda stream: setattr(stream.codec_context, "time_base", Fraction(1, 600)),
        "mjpeg",
        "yuvj420p",
    )
    run(f"deblur in.avi {UNCHANGED} -o out.mkv")
    assert len(shown("out.mkv")[0]) == 8


def test_a_clip_has_one_damping(run, monkeypatch):
    with av.open("in.mkv", "w") as out:
        stream = out.add_stream("ffv1", 10, width=24, height=16, pix_fmt="bgr0")
        for k in range(40):
            noisy = PHOTO[:16, :24] + k / 4 * generator(k).standard_normal((16, 24, 3))
            out.mux(
                stream.encode(av.VideoFrame.from_ndarray(noisy.clip(0, 255).astype("u1"), "rgb24"))
            )
        out.mux(stream.encode())
    dampings = []
    monkeypatch.setattr(
        deblur,
        "deblur",
        lambda frames, *_, **options: dampings.append(options["damp"]) or frames / 255,
    )
    run("deblur in.mkv --motion 1 --prior tv --bounds 0 inf -o out.mkv")
    assert len(dampings) == 3
    assert dampings[0] == dampings[1] == dampings[2] > 0
