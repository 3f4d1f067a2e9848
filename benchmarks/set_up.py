"""What a call costs before its first epoch, and relaxation: python benchmarks/set_up.py [WORD]"""

import compileall
import subprocess
import sys
from functools import partial

import numpy as np
import scipy.sparse
from measure import WORKERS, epoch, in_turn, medians, ms, report, seconds
from systems import convection_diffusion, sparse_system

import tkgk

FIRST_CALLS = {
    "solve": "tkgk.solve(A, A)",
    'solve, "auto"': "tkgk.solve(A, A, method='auto')",
    "lstsq": "tkgk.lstsq(A, A)",
}


def sparse() -> None:
    even, _, x = sparse_system(400000, 100000, 10)
    graded = scipy.sparse.csr_array(even * np.geomspace(1, 1e-9, even.shape[0])[:, None])
    scan = tkgk.problems.parallel_beam(128, 180)
    for name, A in (("400000 x 100000", even), ("with graded rows", graded), ("a scan", scan)):
        b = A @ x[: A.shape[1]]
        call = partial(tkgk.solve, A, b, rtol=0, maxiter=0, workers=WORKERS)
        times = medians(partial(seconds, call, repeats=2), epoch(tkgk.solve, A, b))
        report(f"sparse, {name}: set-up, in epochs", times[0] / times[1], ms(*times))


def first_call() -> None:
    """In a new process that has numpy, with the import of tkgk."""
    compileall.compile_dir(tkgk.__path__[0], quiet=1)  # as pip does, and has done for SciPy

    def timed(code: str) -> float:
        start = "import time, numpy as np; A = np.arange(96.0).reshape(6, 4, 4) ** 2 % 7"
        program = f"{start}; t = time.perf_counter(); {code}; print(time.perf_counter() - t)"
        return float(subprocess.check_output([sys.executable, "-c", program]))

    codes = ["import scipy.sparse.linalg", *(f"import tkgk; {c}" for c in FIRST_CALLS.values())]
    peer, *times = medians(*(partial(timed, code) for code in codes))
    for name, time in zip(FIRST_CALLS, times, strict=True):
        report(f"a first {name}, over importing SciPy's solvers", time / peer, ms(time, peer))


def mesh() -> None:
    A = convection_diffusion(44, 3)
    b = A @ np.random.default_rng(0).standard_normal(A.shape[1])
    auto = partial(tkgk.solve, A, b, method="auto", workers=WORKERS)
    times = in_turn(auto, partial(auto, relaxation=1), rounds=3)
    report('a mesh of 44^3: "auto", times faster with relaxation', times[1] / times[0], ms(*times))


if __name__ == "__main__":
    for job in (sparse, first_call, mesh):
        if all(word in job.__name__ for word in sys.argv[1:]):
            job()
