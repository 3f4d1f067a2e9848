"""Names for the types of public arguments, so that an editor can help."""

from collections.abc import Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike


class SparseArray(Protocol):
    """A SciPy sparse array or matrix, named without importing SciPy."""

    def tocsr(self) -> Any: ...


TensorLike: TypeAlias = ArrayLike | SparseArray | Sequence[SparseArray]
Seed: TypeAlias = int | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None
MethodName: TypeAlias = Literal[
    "gs-tkgk", "tk", "gram-tkgk", "tri-tkgk", "takshbm", "lsqr", "direct", "auto"
]
Bounds: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]
TransformLike: TypeAlias = Literal["fft", "dct", "identity"] | ArrayLike
Strategy: TypeAlias = Literal["so", "is", "rr"] | ArrayLike
