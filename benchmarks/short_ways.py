"""What each short way gains: python benchmarks/short_ways.py

Each is switched off by what admits it. One stays only if it gains 1.5 times and 2 ms.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from measure import WORKERS, in_turn, ms, report
from systems import random_system

import tkgk
from tkgk._engines.direct import dense
from tkgk._solve.costs import Costs
from tkgk._support import machine


def compare(what: str, call: Callable[[], Any], module: Any, **off: float) -> None:
    def without() -> None:
        with mock.patch.multiple(module, **off):
            call()

    def with_it() -> None:  # patched too, so that both pay for that
        with mock.patch.multiple(module, **{name: getattr(module, name) for name in off}):
            call()

    ours, slow = in_turn(with_it, without)
    report(f"{what}: times faster with it", slow / ours, ms(ours, slow))


def auto(A: Any, B: np.ndarray, *_: object) -> Callable[[], Any]:
    return partial(tkgk.solve, A, B, method="auto", workers=WORKERS)


def main() -> None:
    tiny = auto(*random_system(2, 2, 1 << 16, 2))
    compare("QR in lanes", tiny, machine, TINY_WORK=0)
    large = partial(
        tkgk.solve, *random_system(2000, 2000, 1, 4)[:2], method="direct", workers=WORKERS
    )
    compare("panels of one large slice, on two workers", large, dense, _SHARED_SLICE=math.inf)
    tall = auto(*random_system(2000, 500, 16, 64))
    compare("LU on some rows", tall, Costs, suits_some_rows=False)
    A, _, X = random_system(30, 30, 16, 30)
    compare("a product by numpy's FFT", partial(tkgk.tprod, A, X), machine, SMALL_PRODUCT=0)


if __name__ == "__main__":
    main()
