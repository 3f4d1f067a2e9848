"""What every transform along the tubes gives: its slices, their weights, and which are real."""

import abc
import functools
import math

import numpy as np

from .._support.cached import cached

_BLOCK = 1 << 15  # numbers in a block: with its transform it stays in the L2 cache
_MANY_BLOCKS = 32  # from here they are twice as large, since threads queue for the GIL at each


class Transform(abc.ABC):
    """For tubes of this `shape`, which are flat elsewhere. Equal transforms are interchangeable.

    The slices of a tensor are 2**exponent times its `forward` transform, and `backward` undoes
    that to within the factor `gain`. If `is_unitary`, the weighted squares of the slices add up to
    `gain` times the tensor's.

    In a real tensor, slice f is the conjugate of slice partners[f], so one of each pair is kept.
    """

    name: str
    gain, exponent = 1.0, 0
    is_unitary, keeps_reals = True, True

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

    @property
    def is_identity(self) -> bool:
        return self.n == 1

    @abc.abstractmethod
    def forward(self, tubes: np.ndarray) -> np.ndarray:
        """All slices, for an array whose last axes have the tubes' shape. It may be overwritten."""

    @abc.abstractmethod
    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        """Likewise."""

    def plan(self, count: int, dtype: np.dtype) -> "Plan":
        return Plan(self, count, dtype)


class Spectrum:
    """The slices that a transform keeps of a tensor of some type. Get it from `spectrum_of`."""

    def __init__(self, transform: Transform, dtype: np.dtype) -> None:
        everyone, complex_type = np.arange(transform.n), np.result_type(dtype, "F")
        partners = everyone if dtype.kind == "c" else transform.partners
        self.kept = np.flatnonzero(everyone <= partners)
        self.count = len(self.kept)
        # For each of all slices: the kept one that it is, or is the conjugate of.
        self.sources = np.searchsorted(self.kept, np.minimum(everyone, partners))
        self.is_mirrored = everyone > partners
        self.weights = np.where(partners[self.kept] == self.kept, 1.0, 2.0)
        self.is_real = (self.weights == 1) & (dtype.kind != "c")
        kinds = (np.flatnonzero(~self.is_real), complex_type), (np.flatnonzero(self.is_real), dtype)
        # The frequencies whose slices are complex, then those whose slices are real, if any.
        self.kinds = [(frequencies, kind) for frequencies, kind in kinds if len(frequencies)]

    def completed(self, kept: np.ndarray, axis: int, count: int | None = None) -> np.ndarray:
        """All slices, or the first `count`, from the kept ones along an axis."""
        out = kept.take(self.sources[:count], axis)
        return np.conjugate(
            out, out=out, where=self.is_mirrored[:count].reshape(-1, *[1] * (out.ndim - 1 - axis))
        )


spectrum_of = functools.lru_cache(maxsize=16)(Spectrum)


class Plan:
    """Takes a block of `tubes` to the kept slices in `spectrum`, or back, for one thread at a time.

    Each way destroys its source. This is scratch: no caller's array ever stands in for it.
    """

    def __init__(self, transform: Transform, count: int, dtype: np.dtype) -> None:
        self.transform, self._slices = transform, spectrum_of(transform, dtype)
        self.tubes = self.spectrum = self.zeros((count, transform.n), dtype)
        if not transform.is_identity:
            self.spectrum = self.zeros((count, self._slices.count), self.spectrum_type(dtype))

    def spectrum_type(self, dtype: np.dtype) -> np.dtype:
        return self._slices.kinds[0][1]

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        return np.zeros(shape, dtype)

    def execute(self, forward: bool) -> None:
        transform, is_whole = self.transform, self._slices.count == self.transform.n
        if transform.is_identity:
            return
        if forward:
            full = transform.forward(self.tubes.reshape(-1, *transform.shape)).reshape(
                self.tubes.shape
            )
            full = full if self.spectrum.dtype.kind == "c" else full.real
            self.spectrum[...] = full if is_whole else full[:, self._slices.kept]
        else:
            full = self.spectrum if is_whole else self._slices.completed(self.spectrum, 1)
            tubes = transform.backward(full.reshape(-1, *transform.shape)).reshape(self.tubes.shape)
            self.tubes[...] = tubes if self.tubes.dtype.kind == "c" else tubes.real


def block_tubes(n: int, tubes: int) -> int:
    """How many tubes to transform at a time, out of `tubes`: a power of two."""
    numbers = _BLOCK if tubes * n < _MANY_BLOCKS * _BLOCK else 2 * _BLOCK
    return max(2, min(1 << (tubes - 1).bit_length(), 1 << max(numbers // n, 1).bit_length() - 1))


@functools.lru_cache(maxsize=8)
def _idle_plans(transform: Transform, count: int, dtype: np.dtype) -> list[Plan]:
    return []


def borrow_plan(transform: Transform, count: int, dtype: np.dtype) -> Plan:
    """A plan that no other thread holds."""
    try:
        return _idle_plans(transform, count, dtype).pop()
    except IndexError:
        return transform.plan(count, dtype)


def return_plan(plan: Plan) -> None:
    """Keep a small plan for the next block, since planning takes longer than transforming."""
    if plan.tubes.size <= 8 * _BLOCK:
        _idle_plans(plan.transform, len(plan.tubes), plan.tubes.dtype).append(plan)
