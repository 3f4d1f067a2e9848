"""Tubes to their kept slices and back, as plain arrays with the frequencies on the last axis."""

from collections.abc import Iterator

import numpy as np

from ..._support.scaling import scale_into
from .transform import Plan, Transform, borrow_plan, return_plan, spectrum_of

_BLOCK = 1 << 15  # numbers that stay in cache with their transform


class Spectra:
    """For tubes of one type. It keeps a large plan, and so is for one thread."""

    def __init__(self, transform: Transform, dtype: np.dtype) -> None:
        self.transform, self.dtype = transform, dtype
        self.spectrum = spectrum_of(transform, dtype)
        self._kept: Plan | None = None

    def _blocks(self, tubes: int) -> Iterator[tuple[Plan, slice, int]]:
        """The plan, with the place and the count of each block of so many tubes."""
        count = max(1, min(tubes, _BLOCK // self.transform.n))
        plan = self._kept or borrow_plan(self.transform, count, self.dtype)
        for start in range(0, tubes, step := len(plan.tubes)):
            yield plan, slice(start, start + step), min(step, tubes - start)
        self._kept = None if return_plan(plan) else plan

    def forward(self, tensor: np.ndarray, exponent: int = 0) -> np.ndarray:
        """Of tensor * 2**-exponent, without the transform's own exponent."""
        tubes = tensor.reshape(-1, self.transform.n)
        out = np.empty((len(tubes), self.spectrum.count), self.spectrum.kinds[0][1])
        for plan, some, count in self._blocks(len(tubes)):
            with np.errstate(under="ignore"):
                scale_into(plan.tubes[:count], tubes[some], -exponent)
            plan.tubes[count:] = 0
            plan.execute(forward=True)
            kept = plan.spectrum[:count, _places_in(plan)]
            out[some] = kept if out.dtype.kind == "c" else kept.real
        return out.reshape(*tensor.shape[:-1], -1)

    def backward(self, spectra: np.ndarray) -> np.ndarray:
        flat = spectra.reshape(-1, self.spectrum.count)
        out = np.empty((len(flat), self.transform.n), self.dtype)
        for plan, some, count in self._blocks(len(flat)):
            plan.spectrum[:count, _places_in(plan)] = flat[some]
            plan.spectrum[count:] = 0
            plan.execute(forward=False)
            np.multiply(plan.tubes[:count], 1 / self.transform.gain, out=out[some])
        return out.reshape(*spectra.shape[:-1], -1)


def _places_in(plan: Plan) -> np.ndarray | slice:
    return slice(None) if plan.places is None else plan.places
