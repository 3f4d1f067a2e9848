"""Deblur a picture, a TIFF stack or a video."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

from ... import deblur, problems
from ..._support.arrays import as_numbers
from ..._support.notices import progress_bar
from ..._tensor.psf import check_not_a_volume, check_psf
from ..files.safety import check_output
from ..imaging.deblur import PRIORS, chosen_damp
from ..imaging.planes import Planes

EXAMPLES = """\
  tkgk deblur photo.jpg --gaussian 2 -o sharp.png
  tkgk deblur photo.jpg --motion 9 --prior tv -o sharp.jpg
  tkgk deblur clip.mp4 --motion 15 --angle 30 -o sharp.mp4
  tkgk deblur stack.tif --psf optics.mat:psf --bounds 0 inf -o sharp.tif
"""
_SAMPLED_FRAMES = 4


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="a PNG, JPEG or TIFF picture, or a video")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="a file of the same kind")
    blur = parser.add_mutually_exclusive_group(required=True).add_argument
    blur("--gaussian", type=float, metavar="SIGMA", help="a Gaussian blur's width, in pixels")
    blur("--defocus", type=float, metavar="RADIUS", help="the radius of a lens's blur, in pixels")
    blur("--motion", type=float, metavar="LENGTH", help="a motion blur's length, in pixels")
    blur("--psf", metavar="FILE", help="a point-spread function, as a picture or an array")
    add("--angle", type=float, help="the motion's direction, in degrees anticlockwise (default: 0)")
    add("--prior", choices=PRIORS, default="gradient", help="tv keeps edges sharper, but is slower")
    add(
        "--bounds",
        nargs=2,
        type=float,
        metavar=("LOWER", "UPPER"),
        help="on the result, with white as 1",
    )
    smoothing = parser.add_mutually_exclusive_group().add_argument
    smoothing("--noise-std", type=float, help="the noise, with white as 1 (default: estimated)")
    smoothing("--damp", type=float, help="the weight of the prior (default: chosen)")
    add("--workers", type=int, help="the most threads to use")


def _read_psf(text: str, is_stack: bool) -> tuple[np.ndarray, Path]:
    """The point-spread function in a file, scaled to sum 1, and the file's path."""
    from ..files import arrays, pictures
    from ..files.safety import FileError

    source = arrays.Source.parse(text)
    if source.path.suffix.lower() in pictures.SUFFIXES:
        picture = pictures.read_picture(source.path)
        psf = picture.pixels[..., : picture.colours].mean(axis=3, dtype=np.float64)
        psf = psf[0] if len(psf) == 1 else psf
    else:
        psf = as_numbers(text, arrays.read_array(source))
    if psf.ndim not in (2, 3) or psf.dtype.kind not in "biuf":
        raise FileError(source.path, f"a PSF is real with 2 or 3 axes, not {psf.dtype} {psf.shape}")
    check_not_a_volume(psf, is_stack)
    sums = psf.sum(axis=(-2, -1), keepdims=True, dtype=np.float64)
    if not (np.isfinite(sums) & (sums > 0)).all():
        raise FileError(source.path, "a PSF must have a finite, positive sum")
    return psf / sums, source.path


def _psf(arguments: argparse.Namespace, is_stack: bool) -> tuple[np.ndarray, list[Path]]:
    """The point-spread function, and the files that the run reads."""
    if arguments.psf is not None:
        psf, path = _read_psf(arguments.psf, is_stack)
        return psf, [arguments.input, path]
    if arguments.motion is not None:
        return problems.motion_psf(arguments.motion, arguments.angle or 0), [arguments.input]
    if arguments.defocus is not None:
        return problems.disk_psf(arguments.defocus), [arguments.input]
    return problems.gaussian_psf(arguments.gaussian), [arguments.input]


def _restore(
    pixels: np.ndarray,
    bands: list[int],
    psf: np.ndarray,
    arguments: argparse.Namespace,
    progress: bool,
) -> np.ndarray:
    """Deblur some channels of (frames, height, width, channels), keeping the type and the rest."""
    names = "prior", "bounds", "noise_std", "damp", "workers"
    options = {name: getattr(arguments, name) for name in names}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "white in")  # the output has the input's scale
            sharp = deblur(pixels[..., bands], psf, channel_axis=-1, progress=progress, **options)
    except ValueError as error:
        raise ValueError(f"{arguments.input}: {error}") from None
    if pixels.dtype.kind != "f":
        sharp *= np.iinfo(pixels.dtype).max
        np.rint(sharp, out=sharp)
    out = pixels.copy()
    out[..., bands] = sharp
    return out


def _deblur_picture(arguments: argparse.Namespace) -> None:
    from ..files import pictures

    picture = pictures.read_picture(arguments.input)
    psf, inputs = _psf(arguments, is_stack=len(picture.pixels) > 1)
    check_output(arguments.output, pictures.SUFFIXES, inputs)
    pictures.check_fits(arguments.output, picture)
    picture.pixels = _restore(picture.pixels, picture.bands, psf, arguments, sys.stderr.isatty())
    if (alpha := picture.premultiplier) is not None:
        colours = picture.pixels[..., : picture.colours]
        np.minimum(colours, alpha, out=colours)
    pictures.write_picture(arguments.output, picture)


def _deblur_video(arguments: argparse.Namespace) -> None:
    from ..files import video

    psf, inputs = _psf(arguments, is_stack=False)
    check_output(arguments.output, video.SUFFIXES, inputs)
    if arguments.damp is None:  # once for the whole clip, so that it does not flicker
        planes = Planes(video.sample_frames(arguments.input, _SAMPLED_FRAMES)[..., :3], -1)
        psfs = check_psf(psf, planes.shape[0])
        arguments.damp = chosen_damp(planes, psfs, arguments.prior == "tv", arguments.noise_std)
        arguments.noise_std = None
    with progress_bar(None, "deblur", "frame", sys.stderr.isatty()) as bar:

        def restore(frames: np.ndarray) -> np.ndarray:
            sharp = _restore(frames, [0, 1, 2], psf, arguments, progress=False)
            bar.update(len(frames))
            return sharp

        video.filter_video(arguments.input, arguments.output, restore)


def run(arguments: argparse.Namespace) -> None:
    from ..files import pictures, video

    if arguments.angle is not None and arguments.motion is None:
        raise ValueError("--angle goes with --motion")
    source, target = (path.suffix.lower() for path in (arguments.input, arguments.output))
    is_picture = source in pictures.SUFFIXES or {source, target}.isdisjoint(video.SUFFIXES)
    (_deblur_picture if is_picture else _deblur_video)(arguments)
    print(f"wrote {arguments.output}")
