"""Descent within bounds or under l1: proximal gradient steps, and Newton's steps on a face.

The first kind finds out which entries are at a bound or at zero. The second minimises over the
others, which is far faster once they are known.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._problem.part import Part
from .region import Region

_LOOK = 8  # gradient steps between two looks at the free entries
_SETTLED = 0.001  # the share of them that may still change, for a Newton step
_BOLDER, _SAFER = 0.9, 1.5  # factors on the bound on the curvature, after a good step and a bad one
_FACE_GAIN = 1e-2  # of the squared slope: conjugate gradients stop here
_STRAYED = 0.002  # or where their step would take more than this share of the entries off the face
_SHORTER = 0.3  # each trial of a Newton step is this share of the last
_TRIALS = 4

_SHIFT = 8  # eps of the Hessian's norm, which keeps a face without full rank solvable


class Quadratic:
    """(||A*x - B||^2 + damp^2 ||x||^2) / 2, of the tensor x / scales. It counts its gradients."""

    def __init__(self, part: Part, scales: np.ndarray | None = None) -> None:
        self._packing, self._normal_pass = part.packing, part.normal_pass
        part.packing.keep_plans()
        self._shift, self.scales, self.count = part.problem.damp**2, scales, 0
        self._excess_at_zero = -part.rhs
        if part.row_maps is None:  # the rows of a system have weights
            part.A.apply(None, part.b, self._excess_at_zero)
        self._excess = self._excess_at_zero.copy()
        self._packed, self._gradient = part.packing.empty(part.A.l), part.packing.empty(part.A.l)

    def gradient(self, x: np.ndarray, out: np.ndarray) -> float:
        """Write the gradient, and return twice the value."""
        self._excess[:] = self._excess_at_zero
        return self._apply(x, 1, out)

    def curvature(self, v: np.ndarray, out: np.ndarray) -> None:
        """Write the Hessian times v."""
        self._apply(v, 0, out)

    def _apply(self, x: np.ndarray, share_of_b: float, out: np.ndarray) -> float:
        self.count += 1
        packing, x = self._packing, x if self.scales is None else x * self.scales
        packing.pack_x(x, 0, self._packed)
        value = self._normal_pass(self._packed, 1, share_of_b, self._excess, self._gradient)
        packing.unpack_x(self._gradient, 0, out)
        if self._shift:  # outside the transform, as in `slope_at`
            value += self._shift * packing.kernels.dot(x, x)
            packing.kernels.combine(self._shift, x, 1, out)
        if self.scales is not None:
            out *= self.scales
        return value


@dataclass
class Point:
    x: np.ndarray
    gradient: np.ndarray
    value: float  # twice the quadratic's


class Descent:
    """`curvature` is about the Hessian's norm. Given the `hessian`, faces are factorised."""

    def __init__(
        self,
        quadratic: Quadratic,
        region: Region,
        x: np.ndarray,
        curvature: float,
        hessian: np.ndarray | None = None,
    ) -> None:
        self.quadratic, self.region, self._hessian = quadratic, region, hessian
        self._curvature, self._eps = curvature or 1.0, float(np.finfo(x.dtype).eps)
        self.slope, self._scratch = region.empty(), region.empty()
        self._accept(self._evaluate(region.shrunk(x, 0)))

    def _evaluate(self, x: np.ndarray) -> Point:
        gradient = self.region.empty()
        return Point(x, gradient, self.quadratic.gradient(x, gradient))

    def _accept(self, point: Point) -> None:
        self.point = point
        self.region.prox.steepest(point.x, point.gradient, self.slope)
        self.slope_sq = self.region.dot(self.slope, self.slope)

    def steps(self) -> Iterator[None]:
        """Yields after each product with A and its adjoint. `point` is always within the bounds."""
        wait = 1
        while True:
            free, calm = self.region.free(self.point.x), 0
            for count, _ in enumerate(self._gradient_steps(), 1):
                yield
                if count % _LOOK:
                    continue
                before, free = free, self.region.free(self.point.x)
                if np.count_nonzero(free != before) <= _SETTLED * np.count_nonzero(free):
                    calm += 1
                if calm >= wait or self._hessian is not None:
                    break
            slope_sq = self.slope_sq
            yield from self._newton_steps()
            # They have cost the gradient steps their momentum, so they must earn the next turn.
            wait = 1 if self.slope_sq < 0.01 * slope_sq else 2 * wait

    def _gradient_steps(self) -> Iterator[None]:
        """FISTA, restarted when it overshoots, with a step that follows the local curvature."""
        region, last, speed = self.region, self.point, 1.0
        while True:
            now, faster = self.point, (1 + math.sqrt(1 + 4 * speed**2)) / 2
            ahead = _beyond(last.x, now.x, (speed - 1) / faster)
            pull = _beyond(last.gradient, now.gradient, (speed - 1) / faster)
            x, move, step = ahead.copy(), self._scratch, 1 / self._curvature
            region.prox.move(ahead, -step, pull, x, move, step)
            point, length = self._evaluate(x), region.dot(move, move)
            bend = region.dot(move, np.subtract(point.gradient, pull, out=pull))
            is_rounding = length < (8 * self._eps) ** 2 * region.dot(x, x)
            if bend > self._curvature * length and not is_rounding:
                self._curvature = max(_SAFER * self._curvature, bend / length)
            else:
                overshoots = region.dot(move, np.subtract(x, now.x, out=ahead)) < 0
                last, speed = now, 1.0 if overshoots else faster
                if not is_rounding and bend < _BOLDER * self._curvature * length:
                    self._curvature *= _BOLDER
                self._accept(point)
            yield

    def _newton_steps(self) -> Iterator[None]:
        """On the present face, and then on each smaller one that a step runs into."""
        region = self.region
        free = region.free(self.point.x)
        while free.any():
            x = self.point.x
            if self._hessian is not None:
                direction = by_cholesky(self._hessian, region, x, free, self.slope)
            else:
                direction = region.zeros()
                yield from self._conjugate_steps(free, direction)
            yield from self._search(direction)
            before, free = free, region.free(self.point.x)
            if self._hessian is None or np.count_nonzero(free) >= np.count_nonzero(before):
                return

    def _conjugate_steps(self, free: np.ndarray, direction: np.ndarray) -> Iterator[None]:
        """Improve the direction, until that has gained enough or has shown the face to be wrong."""
        x, slope_sq, most = self.point.x, self.slope_sq, 2 * _LOOK + self.quadratic.count // 2
        rounds = conjugate_gradients(self.quadratic, self.region, x, free, self.slope, direction)
        for count, left in enumerate(rounds, 1):
            yield
            if left < _FACE_GAIN * slope_sq or count > most:
                return
            if count % _LOOK == 0:
                reach, _, _ = self._reach(direction)
                if np.count_nonzero(reach < 1) > _STRAYED * np.count_nonzero(free):
                    return

    def _reach(self, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The multiple of the direction at which each entry leaves the face; and its two sides."""
        region = self.region
        x, lower, upper = self.point.x, region.lower, region.upper
        if region.is_complex:
            inward, room = -(direction * x.conj()).real, np.abs(x) ** 2
        else:
            if region.has_threshold:
                zero = x.dtype.type(0)  # numpy 1 would raise two scalars to double otherwise
                lower = np.where(x > 0, np.maximum(lower, zero), lower)
                upper = np.where(x < 0, np.minimum(upper, zero), upper)
            inward, room = np.abs(direction), np.where(direction < 0, x - lower, upper - x)
        with np.errstate(all="ignore"):
            return np.where(inward > 0, room / inward, np.inf), lower, upper

    def _search(self, direction: np.ndarray) -> Iterator[None]:
        """Go along the direction, with each entry stopping at its bound or at zero."""
        region, now, x = self.region, self.point, self.point.x
        reach, lower, upper = self._reach(direction)
        first = float(reach.min())
        lengths = [_SHORTER**k for k in range(_TRIALS) if _SHORTER**k > first or region.is_complex]
        for length in [*lengths, min(first, 1)]:
            moved = x + length * direction
            if region.is_complex:
                moved[reach <= length] = 0
            else:
                sides = np.where(direction < 0, lower, upper)
                moved = np.where(reach <= length, sides, np.clip(moved, lower, upper))
            point = self._evaluate(moved)
            change = region.dot(moved - x, now.gradient + point.gradient) / 2
            is_better = change + region.penalty_change(x, moved) <= 0
            if is_better:
                self._accept(point)
            yield
            if is_better:
                return


def _beyond(last: np.ndarray, now: np.ndarray, share: float) -> np.ndarray:
    out = now - last
    out *= share
    out += now
    return out


def _bends(region: Region, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For complex x: the unit along which each entry turns, and the curvature of l1 that way."""
    sizes = np.where(x != 0, np.abs(x), np.inf).astype(x.real.dtype)
    return 1j * x / sizes, region.threshold / sizes


def conjugate_gradients(
    quadratic: Quadratic,
    region: Region,
    x: np.ndarray,
    free: np.ndarray,
    slope: np.ndarray,
    direction: np.ndarray,
) -> Iterator[float]:
    """Improve `direction` from zero, a product at a time. Yields the squared slope that is left."""
    mask = free.astype(x.real.dtype)
    turns, bends = _bends(region, x) if region.is_complex else (None, None)
    rest = -slope * mask
    along, image, left = rest.copy(), region.empty(), region.dot(rest, rest)
    flat = 0.0
    while left > 0:
        quadratic.curvature(along, image)
        if turns is not None:
            image += turns * (bends * (turns.conj() * along).real)
        image *= mask
        curvature, length = region.dot(along, image), region.dot(along, along)
        flat = max(flat, _SHIFT * float(np.finfo(x.dtype).eps) * curvature / length)
        if not curvature > flat * length:
            return
        direction += left / curvature * along
        rest -= left / curvature * image
        before, left = left, region.dot(rest, rest)
        along *= left / before
        along += rest
        yield left


def by_cholesky(
    hessian: np.ndarray, region: Region, x: np.ndarray, free: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """For one complex column. The Hessian is a real matrix, on its flat real view."""
    import scipy.linalg

    places = np.flatnonzero(free.repeat(2))
    matrix = hessian[np.ix_(places, places)]
    diagonal = np.arange(len(places))
    turns, bends = (each[free] for each in _bends(region, x))
    pairs = np.column_stack([turns.real, turns.imag])
    blocks = bends[:, None, None] * pairs[:, :, None] * pairs[:, None, :]
    matrix[diagonal.reshape(-1, 2, 1), diagonal.reshape(-1, 1, 2)] += blocks
    shift = _SHIFT * np.finfo(np.float64).eps * np.trace(hessian) + np.finfo(np.float64).tiny
    while True:
        shifted = matrix.copy()
        shifted[diagonal, diagonal] += shift
        try:
            factors = scipy.linalg.cho_factor(shifted, overwrite_a=True)
            break
        except np.linalg.LinAlgError:  # the Hessian has more rounding than that
            shift *= 100
    direction = region.zeros()
    flat_slope, flat = (each.reshape(-1).view(x.real.dtype) for each in (slope, direction))
    flat[places] = -scipy.linalg.cho_solve(factors, flat_slope[places])
    return direction
