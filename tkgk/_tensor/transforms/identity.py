"""No transform: the frontal slices are separate systems, as spectra are."""

import numpy as np

from .transform import Transform


class Identity(Transform):
    name = "identity"

    @property
    def is_entrywise(self) -> bool:
        return self.band is None

    def forward(self, tubes: np.ndarray) -> np.ndarray:
        return tubes

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum
