"""Deblurring of pictures, as damped least squares under the t-product."""

from __future__ import annotations

import functools
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._problem.constraints import Constraints, check_constraints
from ..._support.arguments import Bounds, check_choice, check_flag, check_integer, check_number
from ..._support.notices import progress_bar
from ..._support.resources import require_memory, usable_cores
from ..._tensor.psf import check_not_a_volume, check_psf, distinct, gain_of
from .planes import Planes

PRIORS = "gradient", "tv"
_GROUP = 3  # planes that share one factorisation
# The weight of "tv" from the damping and the noise, fitted on photographs with 0.2% to 4% noise.
_TV_FACTOR, _TV_POWER = 0.3, 0.75
_WORKING_BYTES = 110  # for each pixel of a plane


def deblur(
    image: ArrayLike,
    psf: ArrayLike,
    *,
    prior: Literal["gradient", "tv"] = "gradient",
    bounds: Bounds | None = None,
    noise_std: float | None = None,
    damp: float | None = None,
    channel_axis: int | None = None,
    clip: bool | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> np.ndarray:
    """Undo a known blur, by minimising ``||psf * x - image||**2 + damp**2 ||gradient(x)||**2``.

    The picture is not taken to be periodic, and nothing is assumed of the scene beyond its edges.
    Highlights that are clipped at white are left out of the fit.

    Parameters
    ----------
    image : array_like
        Of shape (height, width) or (frames, height, width), and with one more axis if
        `channel_axis` is given. Integers are scaled to [0, 1], as in scikit-image.
    psf : array_like
        The point-spread function, centred as in ``scipy.signal.convolve(mode="same")``. Or one for
        each image row, of shape (height, rows, columns). It is not normalised.
    prior : {"gradient", "tv"}
        "tv" minimises ``||psf * x - image||**2 / 2 + damp * TV(x)`` instead. TV is a form of
        total variation that follows the direction of edges, and spares steep ones. It gives a
        sharper picture, and takes about ten times as long.
    bounds : (lower, upper), optional
        On the result, as for `solve`. Unlike `clip`, they are part of the fit.
    noise_std : float, optional
        The standard deviation of the noise, on the scale of the result. By default it is estimated.
    damp : float, optional
        The weight of the prior, in place of `noise_std`. By default it is chosen.
    channel_axis : int, optional
        The axis of the colours.
    clip : bool, optional
        Whether to clip the result to [0, 1], or to [-1, 1] if the image has negative values. By
        default integer images are clipped, and float images are not.
    workers, progress : optional
        As for `solve`.

    Returns
    -------
    numpy.ndarray
        Shaped like `image`: float32 if that is float32 or float16, and otherwise float64.

    Warns
    -----
    UserWarning
        If the scale of `psf`, or of an integer image, makes the result all but black, or if the
        image suggests that `psf` is too wide.

    Examples
    --------
    >>> import numpy as np, scipy.signal, skimage.data, tkgk
    >>> scene = skimage.data.camera()[100:228, 200:328] / 255
    >>> psf = np.ones((1, 9)) / 9
    >>> blurred = scipy.signal.convolve(scene, psf, mode="valid")
    >>> restored = tkgk.deblur(blurred, psf)
    >>> bool(np.std(restored - scene[:, 4:-4]) < 0.6 * np.std(blurred - scene[:, 4:-4]))
    True
    """
    from .restorer import Picture, Prior, Restorer

    planes, is_tv = Planes(image, channel_axis), check_choice("prior", prior, PRIORS) == "tv"
    if noise_std is not None and damp is not None:
        raise ValueError("noise_std serves to choose damp, so give only one of the two")
    workers = check_integer("workers", usable_cores() if workers is None else workers, 1)
    limits = check_constraints(bounds, 0.0, planes.given.shape, planes.dtype)
    psfs = check_psf(psf, planes.shape[0])
    check_not_a_volume(np.asarray(psf), planes.frames > 1)
    gain = gain_of(psfs)
    planes.warn_if_black(gain)
    size = _WORKING_BYTES * math.prod(planes.shape) + planes.given.size * planes.dtype.itemsize
    require_memory(size, "this picture", "deblur it in parts")
    damp = (
        chosen_damp(planes, psfs, is_tv, noise_std) if damp is None else check_number("damp", damp)
    )

    # The restorer sees a blur of gain 1, and pictures of range 1.
    unit = planes.range or 1.0
    scaled = Prior(damp / gain / (unit if is_tv else 1), is_tv)
    out = np.empty(planes.given.shape, planes.dtype)
    places = planes.places()
    with (
        _core.Team(workers) as team,
        progress_bar(len(places), "deblur", "picture", check_flag("progress", progress)) as bar,
    ):
        restorer = Restorer(planes.shape, distinct(psfs) / gain, scaled, team)
        step = 1 if is_tv or limits is not None else _GROUP
        for group in (places[start : start + step] for start in range(0, len(places), step)):
            pictures = [
                Picture(
                    functools.partial(planes.as_float, place, unit),
                    planes.clipped(place),
                    _limits_at(limits, place, gain / unit),
                )
                for place in group
            ]
            for place, x in zip(group, restorer.restore(pictures), strict=True):
                np.multiply(x, np.float64(unit / gain), out=out[place], casting="same_kind")
                bar.update()
    if planes.given.dtype.kind != "f" if clip is None else clip:
        out.clip(-1 if planes.least < 0 else 0, 1, out=out)
    return out if limits is None else out.clip(limits.lower, limits.upper, out=out)


def chosen_damp(planes: Planes, psfs: np.ndarray, is_tv: bool, noise_std: float | None) -> float:
    """The weight of the prior that `deblur` takes if it is given none."""
    from .spectrum import choose_from_spectrum

    gain, unit = gain_of(psfs), planes.range or 1.0
    noise = None if noise_std is None else check_number("noise_std", noise_std) / unit
    sample = [planes.as_float(place, unit) for place in planes.sample()]
    choice = choose_from_spectrum(sample, np.broadcast_to(distinct(psfs) / gain, psfs.shape), noise)
    if is_tv:
        return gain * unit * _TV_FACTOR * choice.damp * choice.noise**_TV_POWER
    return gain * choice.damp


def _limits_at(limits: Constraints | None, place: tuple[Any, ...], scale: float) -> Any:
    if limits is None:
        return None
    with np.errstate(over="ignore"):
        return tuple(
            np.asarray((side[place] if side.ndim else side) * np.float64(scale)).astype(np.float32)
            for side in (limits.lower, limits.upper)
        )
