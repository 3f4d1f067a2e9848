"""The margin that lets a picture's rows, which are not periodic, lie along periodic tubes.

A made-up margin is data that no blurred scene would give, and it rings into the picture. So the
margin is an unknown too, and takes the values that make the damped objective least. For one PSF,
with a margin below the picture as well, that objective is a filter: Q = penalty / (gain + penalty).
Either margin alone leaves a small Toeplitz system at each frequency along it. Those systems
precondition conjugate gradients for both together.
"""

import numpy as np
import scipy.fft

from ..._tensor.psf import squared_gains

_MOST_STEPS = 12  # enough at the slightest damping; 1% noise takes one or two
_SETTLED = 1e-3  # of the objective: a gain below this is lost in the noise


class Margin:
    """For pictures of this shape, under a blur of gain near 1."""

    def __init__(self, shape: tuple[int, int], psfs: np.ndarray, damp: float, workers: int) -> None:
        (self._height, self._width), self._workers = shape, workers
        self._tall, self.n = (
            scipy.fft.next_fast_len(side + 2 * reach + 8, real=True)
            for side, reach in zip(shape, psfs.shape[1:], strict=True)
        )
        gain, penalty = squared_gains(psfs, np.fft.fftfreq(self._tall), np.fft.rfftfreq(self.n))
        largest = gain.max()
        penalty *= largest * np.clip(damp / np.sqrt(largest), 1e-3, 1e3) ** 2
        gain += penalty + 1e-30
        self._filter = np.divide(penalty, gain, out=penalty)
        kernel = scipy.fft.irfft2(self._filter, (self._tall, self.n), workers=workers)
        self._right = _Strip(kernel[:, : self.n - self._width])
        self._below = _Strip(kernel[: self._tall - self._height].T)

    def extend(self, plane: np.ndarray) -> np.ndarray:
        """The picture with its margin, of shape (height, n)."""
        height, width = plane.shape
        padded = np.empty((self._tall, self.n))
        padded[:height, :width] = plane
        _blend(padded[:, :width], height)
        _blend(padded.T, width)
        pull = self._filtered(padded)
        objective = _dot(padded, pull)
        margins, residual = self._margins_of(padded), -self._margins_of(pull)
        del pull
        padded[:height, :width] = 0
        direction, last_excess = np.zeros_like(margins), np.inf
        for _ in range(_MOST_STEPS):
            correction = self._solve_strips(residual)
            excess = _dot(residual, correction)  # about what the objective can still fall by
            if excess <= _SETTLED * abs(objective):
                break
            direction = correction + excess / last_excess * direction
            self._place(direction, padded)
            image = self._margins_of(self._filtered(padded))
            step = excess / _dot(direction, image)
            margins += step * direction
            residual -= step * image
            objective, last_excess = objective - step * excess, excess
        self._place(margins, padded)
        padded[:height, :width] = plane
        return padded[:height]

    def _filtered(self, padded: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.rfft2(padded, workers=self._workers)
        spectrum *= self._filter
        spectrum = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True, workers=self._workers)
        return scipy.fft.irfft(spectrum, self.n, workers=self._workers)

    def _margins_of(self, padded: np.ndarray) -> np.ndarray:
        """As one vector: what is beside the picture, then all that is below."""
        return np.append(padded[: self._height, self._width :], padded[self._height :])

    def _parts(self, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        beside, below = np.split(margins, [self._height * (self.n - self._width)])
        return beside.reshape(self._height, -1), below.reshape(-1, self.n)

    def _place(self, margins: np.ndarray, padded: np.ndarray) -> None:
        padded[: self._height, self._width :], padded[self._height :] = self._parts(margins)

    def _solve_strips(self, residual: np.ndarray) -> np.ndarray:
        """The sum of each margin's own correction. Both hold the corner."""
        beside, below = self._parts(residual)
        right = self._right.solve(np.vstack([beside, below[:, self._width :]]))
        below = self._below.solve(below.T).T
        below[:, self._width :] += right[self._height :]
        return np.append(right[: self._height], below)


class _Strip:
    """Inverts a convolution on a strip that is periodic down its length, and cut off across it.

    The inverse of a Toeplitz matrix is (L L^H - M M^H) / x[0], where L and M are triangular and
    Toeplitz, and made from x, its first column (Gohberg and Semencul). So FFTs apply it.
    """

    def __init__(self, kernel: np.ndarray) -> None:
        self._length, self._across = kernel.shape
        self._padded = scipy.fft.next_fast_len(2 * self._across - 1)
        first = _first_columns_of_inverses(scipy.fft.rfft(kernel, axis=0))
        self._first = first / np.sqrt(first[:, :1].real)

    def solve(self, b: np.ndarray) -> np.ndarray:
        mirrored = np.zeros_like(self._first)
        mirrored[:, 1:] = self._first[:, :0:-1].conj()
        spectrum = scipy.fft.fft(scipy.fft.rfft(b, axis=0), self._padded)
        x = self._times_gram(self._first, spectrum) - self._times_gram(mirrored, spectrum)
        return scipy.fft.irfft(scipy.fft.ifft(x)[:, : self._across], self._length, axis=0)

    def _times_gram(self, columns: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        """Multiply by L L^H, for the triangular L with these first columns."""
        factor = scipy.fft.fft(columns, self._padded)
        half = scipy.fft.ifft(factor.conj() * spectrum, overwrite_x=True)[:, : self._across]
        return factor * scipy.fft.fft(half, self._padded)


def _first_columns_of_inverses(columns: np.ndarray) -> np.ndarray:
    """Levinson's recursion, for the Hermitian Toeplitz matrix that starts with each row given.

    SciPy's takes them one at a time, which costs more than the rest of a deblurring.
    """
    columns = columns.T.copy()
    first = np.zeros_like(columns)
    first[0] = 1 / columns[0]
    for k in range(1, len(columns)):
        miss = (columns[k:0:-1] * first[:k]).sum(axis=0)
        first[1 : k + 1] -= miss * first[k - 1 :: -1].conj()
        first[: k + 1] *= 1 / (1 - np.abs(miss) ** 2)
    return first.T.copy()


def _blend(padded: np.ndarray, filled: int) -> None:
    """Fill the rows from `filled` on, so that they lead smoothly round to the first."""
    gap = len(padded) - filled
    share = np.sin(np.pi / 2 * np.arange(1, gap + 1) / (gap + 1))[:, None] ** 2
    padded[filled:] = padded[filled - 1] + (padded[0] - padded[filled - 1]) * share


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Without BLAS, whose threads would spin on through the solve that follows."""
    return float(np.einsum("i,i", a.ravel(), b.ravel()))
