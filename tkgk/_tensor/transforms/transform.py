"""What every transform along the tubes gives: its slices, their weights, and which are real."""

import copy
import functools
import math

import numpy as np

from ..._core import cached


class Transform:
    """For tubes of this `shape`, which are flat elsewhere. Equal transforms are interchangeable.

    The slices of a tensor are 2**exponent times its `forward` transform, and `backward` undoes
    that to within the factor `gain`. If `is_unitary`, the weighted squares of the slices add up to
    `gain` times the tensor's.

    In a real tensor, slice f is the conjugate of slice partners[f], so one of each pair is kept.
    With a `band`, of booleans for all slices, only those are kept, and the others count as zero.
    """

    name: str
    gain, exponent = 1.0, 0
    is_unitary, keeps_reals = True, True
    band: np.ndarray | None = None

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.n = shape, math.prod(shape)
        self.axes = tuple(range(-len(shape), 0))
        self.key: tuple[object, ...] = (self.name, shape)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Transform) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @cached
    def partners(self) -> np.ndarray:
        return np.arange(self.n)

    def first_of_each_pair(self) -> np.ndarray:
        """Which slices of a real tensor are kept."""
        return np.arange(self.n) <= self.partners

    @property
    def is_identity(self) -> bool:
        """Whether a tensor is its own one slice."""
        return self.n == 1

    @property
    def is_entrywise(self) -> bool:
        """Whether the slices hold the tensor's own entries, free of any transform's rounding."""
        return self.is_identity

    def with_band(self, band: np.ndarray | None) -> "Transform":
        """In place of any that it has."""
        other, key = copy.copy(self), self.key if self.band is None else self.key[:-1]
        other.band, other.key = band, key if band is None else (*key, np.packbits(band).tobytes())
        return other

    def forward(self, tubes: np.ndarray) -> np.ndarray:
        """All slices, for an array whose last axes have the tubes' shape. It may be overwritten."""
        return tubes

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        """Likewise. A transform with plans of its own needs neither."""
        return spectrum

    def plan(self, count: int, dtype: np.dtype, for_a_loop: bool = False) -> "Plan":
        return Plan(self, count, dtype)


class Spectrum:
    """The slices that a transform keeps of a tensor of some type. Get it from `spectrum_of`."""

    def __init__(self, transform: Transform, dtype: np.dtype) -> None:
        self._partners, complex_type = None, np.result_type(dtype, "F")
        self.kept, self.weights = np.arange(transform.n), np.ones(transform.n)
        if dtype.kind != "c":
            self._partners = transform.partners
            self.kept = self.kept[transform.first_of_each_pair()]
            self.weights = np.where(transform.partners[self.kept] == self.kept, 1.0, 2.0)
        if transform.band is not None:
            is_inside = transform.band[self.kept]
            self.kept, self.weights = self.kept[is_inside], self.weights[is_inside]
        self.count, self._n, self._gain = len(self.kept), transform.n, transform.gain
        self.is_real = (self.weights == 1) & (dtype.kind != "c")
        kinds = (np.flatnonzero(~self.is_real), complex_type), (np.flatnonzero(self.is_real), dtype)
        # The frequencies whose slices are complex, then those whose slices are real, if any.
        self.kinds = [(frequencies, kind) for frequencies, kind in kinds if len(frequencies)]

    @cached
    def isometry(self) -> tuple[np.ndarray, np.ndarray]:
        """For each slice: the factor that keeps a tensor's norm, and the one for the way back."""
        factors = np.sqrt(self.weights / self._gain).astype(complex)
        return factors, 1 / (self._gain * factors)

    def completed(self, kept: np.ndarray, axis: int) -> np.ndarray:
        """All slices, from the kept ones along an axis."""
        out = np.zeros((*kept.shape[:axis], self._n, *kept.shape[axis + 1 :]), kept.dtype)
        target, source = np.moveaxis(out, axis, 0), np.moveaxis(kept, axis, 0)
        if self._partners is not None and self.count < self._n:
            target[self._partners[self.kept]] = source.conj()
        target[self.kept] = source
        return out


spectrum_of = functools.lru_cache(maxsize=16)(Spectrum)


class Plan:
    """Takes a block of `tubes` to the kept slices in `spectrum`, or back, for one thread at a time.

    Each way destroys its source. This is scratch: no caller's array ever stands in for it.
    With `places`, the spectrum holds more slices, and the kept ones are at those indices.
    """

    places: np.ndarray | None = None

    def __init__(self, transform: Transform, count: int, dtype: np.dtype) -> None:
        self.transform, self._slices = transform, spectrum_of(transform, dtype)
        self.tubes = self.spectrum = np.zeros((count, transform.n), dtype)
        if not transform.is_identity:
            self.spectrum = np.zeros((count, self._slices.count), self._slices.kinds[0][1])

    @property
    def kept(self) -> np.ndarray | slice:
        """The index of the kept slices in the spectrum."""
        return slice(None) if self.places is None else self.places

    def execute(self, forward: bool) -> None:
        transform, is_whole = self.transform, self._slices.count == self.transform.n
        if transform.is_identity:
            return
        shaped, flat = (-1, *transform.shape), self.tubes.shape
        if forward:
            full = transform.forward(self.tubes.reshape(shaped)).reshape(flat)
            full = full if self.spectrum.dtype.kind == "c" else full.real
            self.spectrum[...] = full if is_whole else full[:, self._slices.kept]
        else:
            full = self.spectrum if is_whole else self._slices.completed(self.spectrum, 1)
            tubes = transform.backward(full.reshape(shaped)).reshape(flat)
            self.tubes[...] = tubes if self.tubes.dtype.kind == "c" else tubes.real
