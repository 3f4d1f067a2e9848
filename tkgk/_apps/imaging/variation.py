"""The prior "tv": total variation that follows the direction of edges, and its step in ADMM.

Plain total variation takes each pixel's gradient alone, and so flattens texture. This form takes
the structure tensor, the mean of g g^T over the gradients g of 3 x 3 pixels (Lefkimmiatis, Roussos,
Maragos and Unser, "Structure tensor total variation"). Its eigenvalues are the squared slopes
across an edge and along it. Each slope s costs 2 sqrt(_KNEE * hypot(s, _FLAT)), so a steep edge
costs little more than a gentle one. That is not convex: each step puts in its place the quadratic
that touches it from above at the present picture.
"""

import numpy as np

# Slopes, in the picture's range for each pixel. Both are measured on photographs.
_KNEE = 0.015  # here the cost grows as plain total variation does
_FLAT = 0.005  # below this it is quadratic, which keeps gentle shading from turning into steps
_REACH = 2  # pixels: one for the structure tensor, and one for the tensors that a gradient is in
_STRIP, _LEAST_ROWS = 1 << 15, 16  # pixels worked on at a time, so that they stay in cache


def add_gradient(slopes: np.ndarray, x: np.ndarray) -> None:
    """Down the rows, and periodic along them."""
    slopes[0, :-1] += x[1:] - x[:-1]
    slopes[1, :, :-1] += x[:, 1:] - x[:, :-1]
    slopes[1, :, -1] += x[:, 0] - x[:, -1]


def shrink(slopes: np.ndarray, x: np.ndarray, step: float, relaxation: float) -> np.ndarray:
    """Take relaxation * prox(slopes) from the slopes, for step times the quadratic at x.

    Returns the gradient's adjoint, applied to 2 prox(slopes) - slopes as they were.
    """
    height, width = x.shape
    pull, rows = np.zeros_like(x), max(_LEAST_ROWS, _STRIP // width)
    for start in range(0, height, rows):
        stop = min(start + rows, height)
        strip = slopes[:, start:stop]
        down, mixed, along = step * curvature(x, start, stop)
        down += 1
        along += 1
        kept = np.stack([along * strip[0] - mixed * strip[1], down * strip[1] - mixed * strip[0]])
        kept /= down * along - mixed * mixed
        _add_adjoint(pull, start, 2 * kept - strip)
        strip -= relaxation * kept
    return pull


def curvature(x: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The three entries of W in the quadratic g^T W g / 2, for each pixel of these rows."""
    rows = np.arange(start - _REACH, stop + _REACH + 1).clip(0, len(x) - 1)
    patch = np.pad(x[rows], ((0, 0), (_REACH, _REACH + 1)), "wrap")
    down, along = patch[1:, :-1] - patch[:-1, :-1], patch[:-1, 1:] - patch[:-1, :-1]
    first, mixed, second = _local_mean(np.stack([down * down, down * along, along * along]))
    middle, lean = (first + second) / 2, (first - second) / 2
    radius = np.sqrt(lean * lean + mixed * mixed) + np.finfo(x.dtype).tiny
    across_edge, along_edge = _weight(middle + radius), _weight(np.maximum(middle - radius, 0))
    mean, spread = (across_edge + along_edge) / 2, (across_edge - along_edge) / (2 * radius)
    lean *= spread
    return _local_mean(np.stack([mean + lean, spread * mixed, mean - lean]))


def _weight(squared_slope: np.ndarray) -> np.ndarray:
    """The derivative of the cost, over the slope."""
    slope = np.sqrt(squared_slope + _FLAT**2)
    return _KNEE**0.5 / (slope * np.sqrt(slope))


def _local_mean(planes: np.ndarray) -> np.ndarray:
    """Over 3 x 3 pixels, so each plane loses its border."""
    rows = planes[:, :-2] + planes[:, 1:-1]
    rows += planes[:, 2:]
    out = rows[:, :, :-2] + rows[:, :, 1:-1]
    out += rows[:, :, 2:]
    out *= 1 / 9
    return out


def _add_adjoint(out: np.ndarray, start: int, slopes: np.ndarray) -> None:
    """The adjoint of `add_gradient`, for the slopes of the rows from `start` on."""
    down, along = slopes[0, : len(out) - 1 - start], slopes[1]
    out[start : start + len(down)] -= down
    out[start + 1 : start + 1 + len(down)] += down
    rows = out[start : start + len(along)]
    rows -= along
    rows[:, 1:] += along[:, :-1]
    rows[:, 0] += along[:, -1]
